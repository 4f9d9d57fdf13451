import { concatAll, filter, pipe, type OperatorFunction } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import { mapBatches } from './operator.js';

function recordArrays<T>(operator: string): OperatorFunction<Batch<T>, T[]> {
  return pipe(
    mapBatches(operator, (batch: Batch<T>) =>
      batch.due && batch.meta.holds !== 'repeat' ? batch.collect() : undefined,
    ),
    filter((records) => records !== undefined),
  );
}

/**
 * Turns each due batch into a plain array, empty ones included.
 *
 *     in:   [a b]       []   (not due)   [c]
 *     out:  ['a', 'b']  []               ['c']
 */
export function collectBatches<T>(): OperatorFunction<Batch<T>, T[]> {
  return recordArrays('collectBatches');
}

/**
 * Emits each record by itself, as a plain Observable does.
 *
 *     in:   [a b]  []  [c]
 *     out:  (a b)      c
 */
export function toRecords<T>(): OperatorFunction<Batch<T>, T> {
  return pipe(recordArrays<T>('toRecords'), concatAll());
}
