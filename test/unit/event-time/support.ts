import { foreachBatch, memoryCheckpoint } from 'rxjs-microbatch';
import { Partition } from '../../../src/batch/partition.js';
import { emptyPartitions, planOf } from '../../../src/batch/plan.js';
import { addSource } from '../../../src/job/job.js';
import { virtualJob } from '../../support/virtual.js';

export const identity = (value) => value;

/** Values are their own timestamps, and the aggregate is their number. */
export const counting = { timestamp: identity, create: () => 1, add: (n) => n + 1, merge: (a, b) => a + b };

/** Values are their own timestamps, and the aggregate lists them. It is changed in place wherever that is allowed. */
export const listing = {
  timestamp: identity,
  create: (time) => [time],
  add: (times, time) => (times.push(time), times),
  merge: (earlier, later) => (earlier.push(...later.splice(0)), earlier),
};

export const keyed = (key, ...times) => times.map((time) => [key, time]);
export const spell = ([key, { start, end, value }]) => `${key} ${start}-${end}: ${value}`;

/**
 * A source with named partitions. Each tick of the script gives, for each partition, its records or
 * `{ records, behind }`. Its place in the script is checkpointed, and after the script it ends unless `endless`.
 */
export function scripted(job, script, { name = 'script', endless = false, periodic = false } = {}) {
  let position;
  const sliceAt = (n) => {
    position.set(n + 1);
    const tick = script[n] ?? Object.fromEntries(Object.keys(script.at(-1)).map((origin) => [origin, []]));
    const parts = Object.entries(tick).map(([origin, part]) => ({
      origin,
      behind: false,
      records: [],
      ...(Array.isArray(part) ? { records: part } : (part as object)),
    }));
    const partitions = parts.map(({ records, origin }) => Partition.of(records, origin));
    return {
      plan: planOf(name, 'source', partitions.length > 0 ? partitions : emptyPartitions(1)),
      log: n,
      records: parts.reduce((sum, { records }) => sum + records.length, 0),
      last: !endless && n >= script.length - 1,
      inputs: parts.map(({ origin, behind }) => ({ origin, behind, ...(periodic && { periodic }) })),
    };
  };
  return addSource(job, {
    operator: 'scripted',
    name,
    defaultName: name,
    open: ({ state }) => void (position = state.cell('position')),
    take: () => sliceAt(position.get() ?? 0),
    replay: sliceAt,
    close() {},
  });
}

export const behind = (records = []) => ({ records, behind: true });

/** Runs a job to its end, or for `ticks`. `output` has the records of each batch that had any, by batch id. */
export async function runJob(build, { ticks = undefined, ...options } = {}) {
  const { job, run, progress, logger, scheduler } = virtualJob(options);
  job.progress$.subscribe(() => progress.length === ticks && job.stop());
  const output = {};
  await run(build(job, scheduler).pipe(foreachBatch((batch) => (output[batch.id] = batch.collect()))));
  const total = (counter) => progress.reduce((sum, event) => sum + event[counter], 0);
  return { output, progress, late: total('late'), invalid: total('invalid'), warnings: logger.lines };
}

/** Like `runJob`, with each batch's windows as text. */
export async function runWindows(build, options?) {
  const { output, ...rest } = await runJob(build, options);
  const entries = Object.entries(output).map(([id, records]) => [id, (records as []).map(spell)]);
  return { ...rest, output: Object.fromEntries(entries) };
}

/** Runs a job whose every batch crashes it once before the commit. Gives what each attempt and each replay emitted. */
export async function runCrashing(build) {
  const checkpoint = memoryCheckpoint();
  const [attempts, replays] = [{}, {}];
  const crashed = new Set();
  for (let startAt = 0; ;) {
    const { run, job, scheduler } = virtualJob({ checkpoint, startAt });
    const crash = new Error('crash');
    const write = (batch) => {
      const first = !crashed.has(batch.id);
      crashed.add(batch.id);
      if (!batch.isEmpty()) (first ? attempts : replays)[batch.id] = batch.collect();
      if (first) throw crash;
    };
    try {
      await run(build(job).pipe(foreachBatch(write, { includeEmpty: true })));
      return { attempts, replays };
    } catch (error) {
      if (error.cause !== crash) throw error;
      startAt = scheduler.now();
    }
  }
}
