// Which parts the log of state has, and when it is compacted. A *sweep* copies every entry that is still wanted to the
// end of the log, a few with each commit. When it has ended, the parts from before its start are garbage.
import type { Parts } from './stored-values.js';

/** Part of the checkpoint format. */
export interface LogExtent extends Weight {
  readonly parts: Parts;
  /** Version 2: the sweep that is under way, and what the parts weigh from its first on. */
  readonly sweep?: (Weight & { readonly from: number }) | undefined;
  /** Version 2: the parts from this one up to the first of the log are yet to be deleted. */
  readonly garbage?: { readonly from: number; readonly bytes: number } | undefined;
  /** Version 2: the latest runs of the job, each with the first part that it wrote. */
  readonly runs?: readonly { readonly id: string; readonly from: number }[] | undefined;
}

interface Weight {
  /** What the last sweep copied. */
  readonly snapshotBytes: number;
  /** All else. */
  readonly changeBytes: number;
  readonly operations: number;
}

/** Stands for the state as it was when a run had written the parts before `to`. */
export interface Stamp {
  readonly run: string;
  readonly to: number;
}

/** What has been written at the end of a log. */
export interface Addition {
  /** The number after its last part. */
  readonly to: number;
  readonly bytes: number;
  readonly operations: number;
  /** How many of the bytes a sweep copied. */
  readonly swept?: number;
}

const NOTHING: Weight = { snapshotBytes: 0, changeBytes: 0, operations: 0 };
export const EMPTY_LOG: LogExtent = { parts: [0, 0], ...NOTHING };

/** Each crash before a folder has taken a commit uses up one. */
const MAX_RUNS = 16;
const MIN_LOG_BYTES = 256 * 1024;
const MIN_OPERATIONS = 4096;
const MIN_DELETED_BYTES = 4 * 2 ** 20;
const MAX_DELETED_PARTS = 1000;

/** A part costs a store something besides its bytes. Counting that keeps the parts of any log to a few thousand. */
const partCost = ({ snapshotBytes }: Weight): number => Math.max(1024, Math.ceil(snapshotBytes / 4096));

export function withAddition(log: LogExtent, { to, bytes, operations, swept = 0 }: Addition): LogExtent {
  const changed = bytes - swept + (to - log.parts[1]) * partCost(log);
  const plus = (weight: Weight): Weight => ({
    snapshotBytes: weight.snapshotBytes + swept,
    changeBytes: weight.changeBytes + changed,
    operations: weight.operations + operations,
  });
  return { ...log, ...plus(log), parts: [log.parts[0], to], sweep: log.sweep && { ...log.sweep, ...plus(log.sweep) } };
}

/**
 * The log after something other than its job has changed, copied or moved it. No folder matches it. A sweep starts
 * again, since a put with no order means the same only for as long as all that came before it is there.
 */
export const edited = (log: LogExtent): LogExtent => ({ ...log, sweep: undefined, runs: undefined });

export function inRun(log: LogExtent, id: string): LogExtent {
  const { runs = [], parts } = log;
  return runs.at(-1)?.id === id ? log : { ...log, runs: [...runs, { id, from: parts[1] }].slice(-MAX_RUNS) };
}

/** Whether the state that has this stamp becomes that of the log by taking in the parts after it. */
export function leadsTo({ run, to }: Stamp, { runs = [], parts }: LogExtent): boolean {
  const n = runs.findIndex(({ id }) => id === run);
  return n >= 0 && parts[0] <= to && to <= (runs[n + 1]?.from ?? parts[1]);
}

/** Starts a sweep when changes have outgrown the state, or when most of its keys have gone. */
export function sweptIfStale(log: LogExtent, entries: number): LogExtent {
  // A log with about one operation for each key has mostly grown, though a few large values may have been rewritten.
  const allowed = (log.operations < 1.25 * entries ? 4 : 1.5) * log.snapshotBytes;
  const stale = log.changeBytes > Math.max(allowed, MIN_LOG_BYTES) || log.operations > 4 * entries + MIN_OPERATIONS;
  return stale && !log.sweep ? { ...log, sweep: { ...NOTHING, from: log.parts[1] } } : log;
}

export function afterSweep(log: LogExtent): LogExtent {
  const { from, ...weight } = log.sweep!;
  const { parts, garbage = { from: parts[0], bytes: 0 } } = log;
  const dropped = log.snapshotBytes + log.changeBytes - weight.snapshotBytes - weight.changeBytes;
  return {
    ...log,
    ...weight,
    parts: [from, parts[1]],
    sweep: undefined,
    garbage: { from: garbage.from, bytes: garbage.bytes + dropped },
  };
}

/** Picks the garbage that goes with a commit of this size: enough to keep ahead, and not so much as to hold it up. */
export function collectGarbage(log: LogExtent, written: number): { log: LogExtent; deleted: Parts } {
  const { garbage, parts } = log;
  if (!garbage) return { log, deleted: [0, 0] };
  const count = parts[0] - garbage.from;
  const share = Math.min(1, Math.max(4 * written, MIN_DELETED_BYTES) / garbage.bytes);
  const from = garbage.from + Math.min(MAX_DELETED_PARTS, Math.ceil(count * share));
  const left = from < parts[0] ? { from, bytes: Math.ceil((garbage.bytes * (parts[0] - from)) / count) } : undefined;
  return { log: { ...log, garbage: left }, deleted: [garbage.from, from] };
}
