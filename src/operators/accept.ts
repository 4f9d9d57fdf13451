// What becomes of the values that a user's own RxJS steps hand to an operator.
import { Batch } from '../batch/batch.js';
import type { Meta } from '../batch/meta.js';
import { isKnownEmpty } from '../batch/plan.js';
import { describe } from '../common/describe.js';
import { FROM_ANOTHER_COPY, MicroBatchError } from '../common/errors.js';
import { isPromiseLike } from '../common/kinds.js';
import type { Reader } from '../runtime/reader.js';
import type { JobScope } from '../runtime/scope.js';
import { commonMeta } from './common-meta.js';

/** The advice for a value that is no batch, where a stream of batches is upstream. */
export function afterRxjsStep(value: unknown): string {
  return isPromiseLike(value)
    ? "RxJS's map does not wait for a Promise. Use mapRecordsAsync or transformAsync."
    : "RxJS's map and filter are given whole batches. To work on each record, use mapRecords or filterRecords.";
}

export function asBatch<T>(operator: string, value: Batch<T>, { senders }: Reader): Batch<T> {
  if (value instanceof Batch) return value;
  if ((value as Partial<Batch<T>> | undefined)?.plan?.lineage)
    throw new MicroBatchError('NOT_A_BATCH', `${operator} got a batch that ${FROM_ANOTHER_COPY}`);
  const cut = "put microBatch('1s') before it, or read the input with job.stream(input).";
  const fix = senders.size > 0 ? afterRxjsStep(value) : `If this is a record, ${cut} ${afterRxjsStep(value)}`;
  throw new MicroBatchError('NOT_A_BATCH', `${operator} works on batches, but got ${describe(value)}. ${fix}`);
}

/** Says so if a lasting part of a job's pipeline has worked on this batch without the job's checkpoint. */
export function outOfSight({ outsideJob }: Meta, job: JobScope): string | undefined {
  if (!outsideJob || !job.checkpointed || outsideJob.since > job.tickBeganAt) return undefined;
  return (
    `has a ${outsideJob.operator} that the checkpoint cannot reach: it was subscribed to late, behind RxJS's share and a ` +
    'new Batch.of. Use cache() in place of share, or make the batch in transform or transformAsync.'
  );
}

/** Gives a batch that the user made the time and the provenance of the batch that it was made from. */
export function adopt<T>(batch: Batch<T>, { senders }: Reader, job: JobScope): Batch<T> {
  const fault = outOfSight(batch.meta, job);
  if (fault) throw new MicroBatchError('INVALID_JOB', `The stream ${fault}`);
  const sent = [...senders.values()].filter((meta): meta is Meta => meta?.timeline === job && meta.id === job.tick.id);
  // Behind RxJS's share only the first subscriber can see upstream, and the others take its word.
  const firstSaw = job.once(batch, [], () => (sent.length > 0 ? sent : [job.tick]));
  return Batch.from(batch.plan, metaFor(batch, sent.length > 0 ? sent : firstSaw));
}

function metaFor(batch: Batch<unknown>, sent: readonly Meta[]): Meta {
  // The user's step may emit records on any tick, whatever the slide of a window before it.
  const meta = { ...commonMeta(sent), slide: sent[0].interval, ...(sent[0].formatOne && { inputs: [], fed: [] }) };
  return meta.holds === 'nothing' && !isKnownEmpty(batch.plan) ? { ...meta, holds: 'records' } : meta;
}
