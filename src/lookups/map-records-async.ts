import type { AnyRecord } from '../batch/types.js';
import { Check } from '../common/check.js';
import { asyncStep } from '../operators/async-step.js';
import type { BatchOperator } from '../operators/operator.js';
import {
  CALL_OPTIONS,
  callAll,
  callSettings,
  unrepeatable,
  type AsyncResult,
  type CallContext,
  type CallOptions,
} from './calls.js';
import { ReadBatch } from './read-batch.js';

/**
 * Like `mapRecords`, with a function that may return a Promise or an Observable. Records keep their order and their
 * partitions, and the watermark is not affected. A batch that is replayed after a crash makes its calls again.
 *
 *     mapRecordsAsync((id, { signal }) => fetchUser(id, signal), { concurrency: 20 })
 *     in:   [1 2]      []  [3]
 *     out:  [ann bob]  []  [cy]
 */
export function mapRecordsAsync<T, U extends AnyRecord>(
  fn: (record: T, context: CallContext) => AsyncResult<U>,
  options?: CallOptions,
): BatchOperator<T, U> {
  const check = new Check('mapRecordsAsync');
  const call = check.function('fn', fn);
  const settings = callSettings(check, check.options(options, CALL_OPTIONS));

  return asyncStep({
    operator: check.owner,
    open: () => ({
      run(batch, context) {
        const read = new ReadBatch(batch);
        const results = callAll(read.records, { ...settings, call, where: (n) => read.locate(n) }, context);
        return results.then((values) => unrepeatable(read.replacedBy(check.owner, values)));
      },
    }),
  });
}
