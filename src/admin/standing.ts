// Whether a job is running.
import { setTimeout as pause } from 'node:timers/promises';
import { isAlive } from '../checkpoint/process-id.js';
import { isStopped } from '../checkpoint/run-mark.js';
import { MicroBatchError } from '../common/errors.js';
import type { WriteOptions } from './options.js';
import type { SavedJob, Slot } from './saved-job.js';

/**
 * `'running'` is a job that has started and has not stopped, so also one that has crashed on another machine.
 * `'unknown'` is a checkpoint of release 0.1.0, which did not record this.
 */
export type JobStanding = 'running' | 'stopped' | 'crashed' | 'unknown';

/** How late a tick may be in a job that is idle. */
const SLACK = 2000;
const MAX_WATCH = 10_000;
const POLL = 50;

const CRASHED = 'If it has crashed and nothing will restart it, add --force.';

export function standingOf({ mark, head, sealedHead }: Slot): JobStanding {
  if (mark?.state === 'running') return isAlive(mark.process) === false ? 'crashed' : 'running';
  if (!head || mark?.state === 'changing' || mark?.state === 'split') return 'stopped';
  return isStopped(mark, sealedHead!) ? 'stopped' : 'unknown';
}

export const jobRunning = (problem: string): MicroBatchError => new MicroBatchError('JOB_RUNNING', problem);

/** Refuses a job that is running, or may be. A dry run only says so, and returns `false`. */
export async function requireStopped(
  job: SavedJob,
  slots: readonly Slot[],
  options: WriteOptions,
  why = '',
): Promise<boolean> {
  const doubtful = slots.filter((slot) => ['running', 'unknown'].includes(standingOf(slot)));
  const objection = options.force ? undefined : doubtful.map(objectionTo).find((text) => text !== undefined);
  const problem = objection ?? (await watch(job, doubtful, options.force ?? false));
  if (problem === undefined) return true;
  if (!options.dryRun) throw jobRunning(why + problem);
  job.notes.push(`Without --dry-run this is refused. ${why}${problem}`);
  return false;
}

/** How long it is until a running job would have written again. */
const untilNextWrite = ({ head }: Slot): number =>
  head ? Math.max(0, (head.committed?.clock.time ?? Date.now()) + head.interval - Date.now()) + SLACK : 0;

function objectionTo(slot: Slot): string | undefined {
  const { name, mark, head } = slot;
  if (mark?.state === 'running') {
    const where = mark.process ? ` as process ${mark.process.pid} on ${mark.process.host}` : '';
    return `Job '${name}' started at ${new Date(mark.since).toJSON()}${where}, and has not stopped. Stop it first. ${CRASHED}`;
  }
  const old = `Job '${name}' was last run by a release that does not say when it stops`;
  if (head!.planParts > 0) return `${old}, and is in the middle of a batch. Stop it first. ${CRASHED}`;
  const left = untilNextWrite(slot);
  if (left <= MAX_WATCH) return undefined;
  return `${old}, and may be waiting for its next batch. Try again after ${new Date(Date.now() + left).toJSON()}. If it is stopped, add --force.`;
}

/** A job writes at every tick, even an empty one. */
async function watch(job: SavedJob, slots: readonly Slot[], briefly: boolean): Promise<string | undefined> {
  const span = (slot: Slot) => (briefly ? Math.min(SLACK, 2 * (slot.head?.interval ?? 0) + 200) : untilNextWrite(slot));
  const total = Math.max(0, ...slots.map(span));
  const start = performance.now();
  for (let done = 0; done < total;) {
    await job.progress('Watching for a running job', Math.round(done), total);
    await pause(POLL);
    done = performance.now() - start;
    for (const { name, sealedHead } of slots) {
      if (!sealedHead || Buffer.compare(sealedHead, (await job.get(name, 'head')) ?? sealedHead) === 0) continue;
      return `Job '${name}' is running: it has just written to its checkpoint. Stop it first.`;
    }
  }
  return undefined;
}
