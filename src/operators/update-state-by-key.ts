import type { Batch } from '../batch/batch.js';
import { notAPromise } from '../batch/records.js';
import { RowIndex } from '../batch/row-index.js';
import type { AnyRecord, Pair } from '../batch/types.js';
import { Check } from '../common/check.js';
import { KEYED_STATE_OPTIONS, KeyedState, type KeyedStateOptions } from './keyed-state.js';
import type { BatchOperator } from './operator.js';
import { pairKey } from './own-keys.js';
import { stateful } from './stateful.js';

/**
 * Keeps a state for each key, and emits all the states on every batch. `update` is called for every key that has a
 * state or a value, so with many keys `mapWithState` is faster.
 *
 *     updateStateByKey((values, sum: number = 0) => values.reduce((a, b) => a + b, sum))
 *     in:   [a:1]  [a:2 b:5]  []
 *     out:  [a:1]  [a:3 b:5]  [a:3 b:5]
 *
 * @param update Returns the new state, or `undefined` to remove the key.
 */
export function updateStateByKey<K, V, S extends AnyRecord = V>(
  update: (values: V[], state: S | undefined, context: { key: K; time: number }) => S | undefined,
  options?: KeyedStateOptions<K, S>,
): BatchOperator<Pair<K, V>, Pair<K, S>> {
  const check = new Check('updateStateByKey');
  check.function('update', update);
  const keyed = new KeyedState(check, check.options(options, KEYED_STATE_OPTIONS));

  return stateful<Pair<K, V>, Pair<K, S>>({
    operator: check.owner,
    saved: keyed.saved,
    accumulates: true,
    keyOf: pairKey,
    start(space) {
      const states = keyed.open(space, 0);
      return {
        next(batch) {
          if (!batch.due) return batch as Batch<never>;
          const { time } = batch;
          const arrived = new RowIndex<K, V>();
          for (const partition of batch.plan.partitions) {
            partition.forEach((pair) => {
              arrived.add(pair);
              if (!states.entry(pair[0])) states.set(pair[0], undefined as S);
            });
          }
          for (const entry of states) {
            const { key, value: before } = entry;
            const after = notAPromise(update([...arrived.get(key)], before, { key, time }), 'the new state');
            if (after === undefined) states.delete(key);
            // An object that looks the same may have been changed in place.
            else if (typeof after === 'object' || !Object.is(after, before)) states.set(key, after);
          }
          return keyed.snapshot(batch, states);
        },
      };
    },
  });
}
