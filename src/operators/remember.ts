import type { Batch } from '../batch/batch.js';
import { planOf } from '../batch/plan.js';
import { Check } from '../common/check.js';
import type { Duration } from '../common/duration.js';
import { MicroBatchError } from '../common/errors.js';
import { batchLog, spread, type LoggedBatch } from '../state/batch-log.js';
import { asKept, keep, revive, type Kept } from '../state/kept-batch.js';
import { returned, type BatchOperator } from './operator.js';
import { checkState, STATE_OPTIONS, type StateOptions } from './state-options.js';
import { stateful } from './stateful.js';

/** The past of a stream, as it stood at one tick. */
export interface History<T> {
  /** The due batch before the current one. It is empty at first. */
  readonly last: Batch<T>;
  /**
   * The records of the batches whose times are from `from` to `to`, both included, oldest first. That can include the
   * current batch. Times are in milliseconds since the epoch.
   *
   * @throws HISTORY_EXCEEDED if `from` is further back than is remembered.
   */
  slice(from: number, to: number): Batch<T>;
}

/**
 * Makes each batch from itself and the batches of the last `duration`.
 *
 *     remember('2s', (batch, history) => history.slice(batch.time - 2000, batch.time - 1000))
 *     in:   [a]  [b]  [c]    [d]
 *     out:  []   [a]  [a b]  [b c]
 */
export function remember<T, U>(
  duration: Duration,
  fn: (batch: Batch<T>, history: History<T>) => Batch<U>,
  options?: StateOptions,
): BatchOperator<T, U> {
  const check = new Check('remember');
  const span = check.duration('duration', duration);
  check.function('fn', fn);

  return stateful({
    operator: 'remember',
    saved: checkState(check, check.options(options, STATE_OPTIONS)),
    settings: () => ({ duration: span }),
    needsTime: 'for results',
    start(state) {
      const log = batchLog<T>(state);
      const saved = state.cell<Kept<T>>('last');
      return {
        next(input) {
          if (!input.due) return input as Batch<never>;
          const last = revive('history.last', saved.get());
          const kept = keep(input);
          const batch = asKept(input, kept);
          saved.set(kept);
          log.evict(batch.time - span - 1);
          const records = kept.partitions.length === 1 ? kept.partitions[0] : batch.collect();
          if (records.length > 0) log.add({ time: batch.time, records });
          return returned(fn(batch, { last, slice: slicer(batch, span, log.panes()) }), batch);
        },
      };
    },
  });
}

function slicer<T>(batch: Batch<T>, span: number, panes: readonly LoggedBatch<T>[]): History<T>['slice'] {
  const check = new Check('history.slice');
  return (from, to) => {
    if (!Number.isFinite(from)) check.fail('from', from, 'a time in milliseconds, such as batch.time - 20_000');
    if (!Number.isFinite(to) || to < from)
      check.fail('to', to, `a time in milliseconds that is not before from (${from})`);
    if (from < batch.time - span) {
      throw new MicroBatchError(
        'HISTORY_EXCEEDED',
        `history.slice asks for ${batch.time - from}ms of history, and ${span}ms are remembered. Remember at least ${batch.time - from}ms.`,
      );
    }
    const chosen = panes.filter(({ time }) => time >= from && time <= to);
    return batch.with(planOf('history.slice', 'state', spread(chosen, batch.numPartitions)));
  };
}
