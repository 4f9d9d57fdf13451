// Aggregation within each batch.
import { checkCombiner, checkShuffle } from '../batch/options.js';
import { Partition } from '../batch/partition.js';
import { planOf } from '../batch/plan.js';
import type { Combiner, Pair, Reducer, ShuffleOptions } from '../batch/types.js';
import { Check } from '../common/check.js';
import { perBatch, type BatchOperator } from './operator.js';

/**
 * Counts the records of each batch. An empty batch counts 0, unless `skipEmpty()` comes first.
 *
 *     in:   [a b]  []
 *     out:  [2]    [0]
 */
export function countRecords<T>(): BatchOperator<T, number> {
  return perBatch('countRecords', (batch) =>
    batch.with(planOf('countRecords', 'shuffle', [Partition.lazy(() => [batch.count()], 1)], [batch.plan])),
  );
}

/**
 * Merges the records of each batch into one, in order.
 *
 *     reduceRecords((a, b) => a + b)
 *     in:   [1 2 3]  []
 *     out:  [6]      []
 *
 * @param reduce Must be associative, and must not change its arguments.
 */
export function reduceRecords<T>(reduce: Reducer<T>): BatchOperator<T, T> {
  new Check('reduceRecords').function('reduce', reduce);
  return perBatch('reduceRecords', (batch) => {
    const { partitions } = batch
      .keyBy(() => null)
      .reduceByKey(reduce, { partitions: 1 })
      .values().plan;
    return batch.with(planOf('reduceRecords', 'shuffle', partitions, [batch.plan]));
  });
}

/**
 * Pairs each distinct record of a batch with the number of times that it occurs.
 *
 *     in:   [a b a]    []
 *     out:  [a:2 b:1]  []
 */
export function countByValue<T>(options?: ShuffleOptions): BatchOperator<T, Pair<T, number>> {
  checkShuffle(new Check('countByValue'), options);
  return perBatch('countByValue', (batch) => batch.countByValue(options));
}

/**
 * Merges the values of each key within a batch, in order.
 *
 *     in:   [a:1 b:1 a:2]  []  [b:5]
 *     out:  [a:3 b:1]      []  [b:5]
 *
 * @param reduce Must be associative, and must not change its arguments: they may be read again. To build up a value
 * in place, use `combineByKey`.
 */
export function reduceByKey<K, V>(reduce: Reducer<V>, options?: ShuffleOptions): BatchOperator<Pair<K, V>, Pair<K, V>> {
  const check = new Check('reduceByKey');
  check.function('reduce', reduce);
  checkShuffle(check, options);
  return perBatch('reduceByKey', (batch) => batch.reduceByKey(reduce, options));
}

/**
 * Collects the values of each key within a batch, in order.
 *
 *     in:   [a:1 b:1 a:2]
 *     out:  [a:[1, 2] b:[1]]
 */
export function groupByKey<K, V>(options?: ShuffleOptions): BatchOperator<Pair<K, V>, Pair<K, V[]>> {
  checkShuffle(new Check('groupByKey'), options);
  return perBatch('groupByKey', (batch) => batch.groupByKey(options));
}

/**
 * Folds the values of each key within a batch into an aggregate. `create` makes a new aggregate each time, so `add`
 * may change it in place.
 *
 *     combineByKey({ create: (v) => new Set([v]), add: (set, v) => set.add(v), merge: (a, b) => new Set([...a, ...b]) })
 *     in:   [a:1 a:2 a:1]
 *     out:  [a:{1, 2}]
 */
export function combineByKey<K, V, A>(
  combiner: Combiner<V, A> & ShuffleOptions,
): BatchOperator<Pair<K, V>, Pair<K, A>> {
  checkCombiner(new Check('combineByKey'), combiner);
  return perBatch('combineByKey', (batch) => batch.combineByKey(combiner));
}
