import type { Batch } from '../batch/batch.js';
import { isKnownEmpty } from '../batch/plan.js';
import { Check } from '../common/check.js';
import { perBatch, returned, type BatchOperator } from './operator.js';

/** Options of the operators that hand a function one whole batch. */
export interface EmptyBatchOptions {
  /** Call the function for empty batches too, as Spark does. Default `false`. */
  includeEmpty?: boolean;
}

export function checkIncludeEmpty(check: Check, options: EmptyBatchOptions | undefined): boolean {
  return check.boolean('includeEmpty', check.options(options, ['includeEmpty']).includeEmpty ?? false);
}

/**
 * Replaces each batch with any other, which takes its id and time. A batch that is known to be empty is passed on
 * without a call, unless `includeEmpty` is set.
 *
 *     transform((batch) => Batch.of(batch.collect().sort().slice(0, 2)))
 *     in:   [c a b]  []
 *     out:  [a b]    []
 */
export function transform<T, U>(fn: (batch: Batch<T>) => Batch<U>, options?: EmptyBatchOptions): BatchOperator<T, U> {
  const check = new Check('transform');
  check.function('fn', fn);
  const includeEmpty = checkIncludeEmpty(check, options);
  return perBatch('transform', (batch) =>
    isKnownEmpty(batch.plan) && !includeEmpty ? (batch as Batch<never>) : returned(fn(batch), batch),
  );
}
