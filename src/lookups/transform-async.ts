import type { Batch } from '../batch/batch.js';
import { isKnownEmpty } from '../batch/plan.js';
import { Check } from '../common/check.js';
import { MicroBatchError } from '../common/errors.js';
import { asyncStep } from '../operators/async-step.js';
import { returned, type BatchOperator } from '../operators/operator.js';
import { checkIncludeEmpty, type EmptyBatchOptions } from '../operators/transform.js';
import { callOnce, unrepeatable, type AsyncResult, type CallContext } from './calls.js';

/**
 * Like `transform`, with a function that may return a Promise or an Observable. A batch that is known to be empty is
 * passed on without a call, unless `includeEmpty` is set.
 *
 *     transformAsync(async (batch, { signal }) => Batch.of(await scoreAll(batch.collect(), signal)))
 *     in:   [a b]  []
 *     out:  [7 3]  []
 */
export function transformAsync<T, U>(
  fn: (batch: Batch<T>, context: CallContext) => AsyncResult<Batch<U>>,
  options?: EmptyBatchOptions,
): BatchOperator<T, U> {
  const check = new Check('transformAsync');
  check.function('fn', fn);
  const includeEmpty = checkIncludeEmpty(check, options);

  return asyncStep<T, U>({
    operator: check.owner,
    open: () => ({
      run(batch, context) {
        if (isKnownEmpty(batch.plan) && !includeEmpty) return batch as Batch<never>;
        return callOnce((given) => fn(batch, given), context.signal, context, { onExtra }).then((result) =>
          unrepeatable(returned(result, batch)),
        );
      },
    }),
  });
}

function onExtra(): never {
  throw new MicroBatchError(
    'NOT_A_BATCH',
    'The Observable gave several batches. Make one of them, with toArray() and Batch.of.',
  );
}
