import type { Logger } from '../common/logger.js';
import type { Coroutine, Eventually } from '../runtime/eventually.js';
import type { StateMap } from '../state/state-map.js';
import type { StateSpace } from '../state/state-space.js';
import type { LogExtent, Stamp } from './log-extent.js';
import type { LogReader, LogVisitor, LogWriter } from './log-format.js';
import type { Owner, SavedOwner } from './owner.js';
import type { Parts } from './stored-values.js';

/** Where a job keeps its keyed state while it runs, if not in the heap. Get one from `diskState`. */
export interface StateBackend {
  /** Where it is, as it appears in messages. */
  readonly description: string;
  /** @internal It touches nothing before `load`. */
  homeOf(job: string, logger: Logger): StateHome;
  /** @internal It touches nothing before `start`. */
  scratchOf(job: string, source: string, logger: Logger): Scratch;
}

/** Maps outside the heap for one source. No checkpoint has them, and each run begins with none. */
export interface Scratch {
  start(owner: Pick<Owner, 'name' | 'operator'>): Promise<void>;
  /** The map of this name, with nothing in it. */
  emptied<K, V>(name: string): StateMap<K, V>;
  /** What has been read or changed stays in the heap until this is called. */
  flush(): void;
  close(): Promise<void>;
}

/** A checkpoint's log of state. */
export interface SavedLog {
  readonly extent: LogExtent;
  readonly stamp: Stamp;
  readonly owners: readonly SavedOwner[];
  /** A reader for the log from this part on. It may spare the visitor the rows that later ones replace. */
  reader(from: number, visitor: LogVisitor): Coroutine<LogReader>;
  /** Gives these parts to `take` one by one. */
  read(parts: Parts, take: (part: Uint8Array) => Eventually<void>): Coroutine<void>;
}

/** Holds one job's state between commits. */
export interface StateHome {
  space(owner: string, saved: boolean): StateSpace;
  /** Gives the owners their state. It is called again if the log grows before the first tick. */
  load(log: SavedLog | undefined, owners: readonly Owner[]): Coroutine<void>;
  /**
   * Goes on with the sweep that began at part `from`, for about `bytes`. Returns whether it has ended. What it writes
   * goes before the changes of the commit at hand, which have been taken.
   */
  sweep(from: number, owners: readonly Owner[], writer: LogWriter, bytes: number): boolean;
  /** These changes have been committed. */
  settle?(changes: Uint8Array, owners: readonly Owner[], stamp?: Stamp): void;
  /** The committed value of a key, at any time after `load`. */
  read?(owner: Owner, map: string, key: unknown): Eventually<unknown>;
  /** Lets other work run, in the middle of a long task. */
  pause?(): Eventually<void>;
  close?(): Eventually<void>;
}
