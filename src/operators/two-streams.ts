// Operators on two streams. Each pairs the batches of the same tick; see docs/joins.md.
import type { Observable } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import { checkShuffle } from '../batch/options.js';
import type { Pair, ShuffleOptions } from '../batch/types.js';
import { Check } from '../common/check.js';
import { checkStream, lineUp } from './line-up.js';
import { returned, type BatchOperator } from './operator.js';

/**
 * The records of this stream, and then those of the others.
 *
 *     in:     [a]    []
 *     other:  [x]    [y]
 *     out:    [a x]  [y]
 */
export function union<T, U = T>(...others: Observable<Batch<U>>[]): BatchOperator<T, T | U> {
  for (const other of others) checkStream(new Check('union'), other);
  return lineUp('union', others, ([mine, ...theirs]) => mine.union(...theirs));
}

/**
 * Combines the two streams' batches with any function. It is called on every due tick, even if both are empty.
 *
 *     transformWith(table$, (events, table) => table.join(events))
 */
export function transformWith<T, O, U>(
  other: Observable<Batch<O>>,
  fn: (mine: Batch<T>, theirs: Batch<O>) => Batch<U>,
): BatchOperator<T, U> {
  const check = new Check('transformWith');
  checkStream(check, other);
  check.function('fn', fn);
  return lineUp('transformWith', [other], ([mine, theirs]) => returned(fn(mine, theirs), mine));
}

/**
 * Every pairing of a value with a value of the same key in the other stream's batch.
 *
 *     in:     [a:1 a:2 b:3]
 *     other:  [a:x c:y]
 *     out:    [a:[1, x] a:[2, x]]
 */
export function join<K, V, W>(
  other: Observable<Batch<Pair<K, W>>>,
  options?: ShuffleOptions,
): BatchOperator<Pair<K, V>, Pair<K, Pair<V, W>>> {
  return byKey('join', other, options, (mine, theirs) => mine.join(theirs, options));
}

/**
 * Like `join`, and keeps the pairs of this stream that have no match.
 *
 *     in:     [a:1 b:3]
 *     other:  [a:x c:y]
 *     out:    [a:[1, x] b:[3, undefined]]
 */
export function leftOuterJoin<K, V, W>(
  other: Observable<Batch<Pair<K, W>>>,
  options?: ShuffleOptions,
): BatchOperator<Pair<K, V>, Pair<K, Pair<V, W | undefined>>> {
  return byKey('leftOuterJoin', other, options, (mine, theirs) => mine.leftOuterJoin(theirs, options));
}

/**
 * Like `join`, and keeps the pairs of the other stream that have no match.
 *
 *     in:     [a:1 b:3]
 *     other:  [a:x c:y]
 *     out:    [a:[1, x] c:[undefined, y]]
 */
export function rightOuterJoin<K, V, W>(
  other: Observable<Batch<Pair<K, W>>>,
  options?: ShuffleOptions,
): BatchOperator<Pair<K, V>, Pair<K, Pair<V | undefined, W>>> {
  return byKey('rightOuterJoin', other, options, (mine, theirs) => mine.rightOuterJoin(theirs, options));
}

/**
 * Like `join`, and keeps the pairs of both streams that have no match.
 *
 *     in:     [a:1 b:3]
 *     other:  [a:x c:y]
 *     out:    [a:[1, x] b:[3, undefined] c:[undefined, y]]
 */
export function fullOuterJoin<K, V, W>(
  other: Observable<Batch<Pair<K, W>>>,
  options?: ShuffleOptions,
): BatchOperator<Pair<K, V>, Pair<K, Pair<V | undefined, W | undefined>>> {
  return byKey('fullOuterJoin', other, options, (mine, theirs) => mine.fullOuterJoin(theirs, options));
}

/**
 * For each key of either batch, its values in this stream and its values in the other.
 *
 *     in:     [a:1 a:2]
 *     other:  [a:x c:y]
 *     out:    [a:[[1, 2], [x]] c:[[], [y]]]
 */
export function cogroup<K, V, W>(
  other: Observable<Batch<Pair<K, W>>>,
  options?: ShuffleOptions,
): BatchOperator<Pair<K, V>, Pair<K, Pair<V[], W[]>>> {
  return byKey('cogroup', other, options, (mine, theirs) => mine.cogroup(theirs, options));
}

/**
 * Drops the pairs whose key the other stream's batch has.
 *
 *     in:     [a:1 b:3]
 *     other:  [a:x]
 *     out:    [b:3]
 */
export function subtractByKey<K, V>(
  other: Observable<Batch<Pair<K, unknown>>>,
  options?: ShuffleOptions,
): BatchOperator<Pair<K, V>, Pair<K, V>> {
  return byKey('subtractByKey', other, options, (mine, theirs) => mine.subtractByKey(theirs, options));
}

function byKey<T, O, U>(
  operator: string,
  other: Observable<Batch<O>>,
  options: ShuffleOptions | undefined,
  fn: (mine: Batch<T>, theirs: Batch<O>) => Batch<U>,
): BatchOperator<T, U> {
  const check = new Check(operator);
  checkStream(check, other);
  checkShuffle(check, options);
  return lineUp(operator, [other], ([mine, theirs]) => fn(mine, theirs));
}
