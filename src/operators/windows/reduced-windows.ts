// Windows that keep totals in place of records. A slide costs the same however long the window is.
import type { Batch } from '../../batch/batch.js';
import { checkShuffle } from '../../batch/options.js';
import { Partition } from '../../batch/partition.js';
import { combine, identity, tally, toBuckets, type Aggregates } from '../../batch/shuffle.js';
import type { Pair, Reducer, ShuffleOptions } from '../../batch/types.js';
import { Check } from '../../common/check.js';
import type { BatchOperator } from '../operator.js';
import { pairKey } from '../own-keys.js';
import { reducedPanes } from './reduced-panes.js';
import { WINDOW_OPTIONS, windowed, type WindowOptions } from './windowed.js';

const add = (a: number, b: number) => a + b;

/**
 * Counts the records in the window.
 *
 *     countByWindow({ length: '2s' })
 *     in:   [a]  [b c]  []   []
 *     out:  [1]  [3]    [2]  [0]
 */
export function countByWindow<T>(options: WindowOptions): BatchOperator<T, number> {
  const check = new Check('countByWindow');
  const panes = reducedPanes({
    prepare(batch: Batch<T>) {
      const count = batch.count();
      return count === 0 ? { keys: [], values: [] } : { keys: [null], values: [count] };
    },
    reduce: add,
    finish: ({ values }) => ({ partitions: [Partition.of([values[0] ?? 0])] }),
  });
  return windowed(check, check.options(options, WINDOW_OPTIONS), panes);
}

/**
 * Merges the records in the window into one, in order.
 *
 *     reduceByWindow((a, b) => a + b, { length: '2s' })
 *     in:   [1]  [2 3]  []   []
 *     out:  [1]  [6]    [5]  []
 *
 * @param reduce Must be associative, and must not change its arguments: later windows read them again.
 */
export function reduceByWindow<T>(reduce: Reducer<T>, options: WindowOptions): BatchOperator<T, T> {
  const check = new Check('reduceByWindow');
  const panes = reducedPanes({
    prepare: (batch: Batch<T>) => combine(batch.keyBy(() => null).plan, { create: identity, add: reduce }),
    reduce: check.function('reduce', reduce),
    finish: ({ values }) => ({ partitions: [Partition.of(values)] }),
  });
  return windowed(check, check.options(options, WINDOW_OPTIONS), panes);
}

/**
 * Pairs each distinct record in the window with the number of times that it occurs.
 *
 *     countByValueAndWindow({ length: '2s' })
 *     in:   [a]    [a b]      []
 *     out:  [a:1]  [a:2 b:1]  [a:1 b:1]
 */
export function countByValueAndWindow<T>(options: WindowOptions & ShuffleOptions): BatchOperator<T, Pair<T, number>> {
  return keyed(new Check('countByValueAndWindow'), options, add, (batch: Batch<T>) => tally(batch.plan), identity);
}

/**
 * Merges the values of each key over the window, in order. A key is dropped when its last record has left the window.
 *
 *     reduceByKeyAndWindow((a, b) => a + b, { length: '2s' })
 *     in:   [a:1]  [a:2 b:5]  []         []
 *     out:  [a:1]  [a:3 b:5]  [a:2 b:5]  []
 *
 * @param reduce Must be associative, and must not change its arguments: later windows read them again. It need not be
 * commutative. To build up a value in place, use `slidingWindow` and then `combineByKey`.
 */
export function reduceByKeyAndWindow<K, V>(
  reduce: Reducer<V>,
  options: WindowOptions & ShuffleOptions,
): BatchOperator<Pair<K, V>, Pair<K, V>> {
  const check = new Check('reduceByKeyAndWindow');
  const prepare = (batch: Batch<Pair<K, V>>) => combine(batch.plan, { create: identity, add: reduce });
  return keyed(check, options, check.function('reduce', reduce), prepare, pairKey);
}

function keyed<T, K, V>(
  check: Check,
  options: WindowOptions & ShuffleOptions,
  reduce: Reducer<V>,
  prepare: (batch: Batch<T>) => Aggregates<K, V>,
  keyOf: (record: T) => unknown,
): BatchOperator<T, Pair<K, V>> {
  const given = check.options(options, [...WINDOW_OPTIONS, 'partitions']);
  const chosen = checkShuffle(check, { partitions: given.partitions });
  const finish = (totals: Aggregates<K, V>, partitions: number) => ({
    partitions: toBuckets(totals, chosen ?? partitions).map((part) => Partition.of(part)),
    hashed: true,
  });
  return windowed(check, given, reducedPanes({ prepare, reduce, finish }), keyOf);
}
