import type { Batch } from '../batch/batch.js';
import type { Pair } from '../batch/types.js';
import { Check } from '../common/check.js';
import { asKept, keep, revive, type Kept } from '../state/kept-batch.js';
import { returned, type BatchOperator } from './operator.js';
import { checkState, STATE_OPTIONS, type StateOptions } from './state-options.js';
import { stateful } from './stateful.js';

/** Options of {@link lastBatch}. */
export interface LastBatchOptions extends StateOptions {
  /** Whether `last` is the batch that came in before, or the one that `fn` returned for it. Default `'input'`. */
  keep?: 'input' | 'output';
}

/** `T`, with `[K, V]` read as the `Pair<K, V>` that keyed operations return. */
export type AsPair<T> = T extends Pair<infer K, infer V> ? Pair<K, V> : T;

/**
 * Makes each batch from itself and the due batch before it. `last` is empty at first.
 *
 *     lastBatch((batch, last) => batch.subtractByKey(last), { keep })
 *     in:                [a:1]  [a:2]  [a:3]
 *     keep: 'input'      [a:1]  []     []
 *     keep: 'output'     [a:1]  []     [a:3]
 */
export function lastBatch<T, U = T>(
  fn: (batch: Batch<T>, last: Batch<T>) => Batch<U>,
  options?: LastBatchOptions & { keep?: 'input' },
): BatchOperator<T, U>;
export function lastBatch<T>(
  fn: (batch: Batch<T>, last: Batch<AsPair<T>>) => Batch<AsPair<T>>,
  options: LastBatchOptions,
): BatchOperator<T, AsPair<T>>;
export function lastBatch<T, U>(
  fn: (batch: Batch<T>, last: Batch<U>) => Batch<U>,
  options: LastBatchOptions & { keep: 'output' },
): BatchOperator<T, U>;
export function lastBatch(
  fn: (batch: Batch<unknown>, last: Batch<unknown>) => Batch<unknown>,
  options?: LastBatchOptions,
): BatchOperator<unknown, unknown> {
  const check = new Check('lastBatch');
  check.function('fn', fn);
  const given = check.options(options, ['keep', ...STATE_OPTIONS]);
  const side = check.oneOf('keep', given.keep ?? 'input', ['input', 'output']);

  return stateful({
    operator: 'lastBatch',
    saved: checkState(check, given),
    settings: () => ({ keep: side }),
    start(state) {
      const saved = state.cell<Kept<unknown>>('last');
      const save = (batch: Batch<unknown>) => {
        const kept = keep(batch);
        saved.set(kept);
        return asKept(batch, kept);
      };
      return {
        next(batch) {
          if (!batch.due) return batch;
          const last = revive('lastBatch', saved.get());
          return side === 'input' ? returned(fn(save(batch), last), batch) : save(returned(fn(batch, last), batch));
        },
      };
    },
  });
}
