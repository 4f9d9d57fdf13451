import type { Logger } from '../common/logger.js';
import type { Eventually } from '../runtime/eventually.js';

/**
 * Where jobs keep their checkpoints. Get one from `directoryCheckpoint`, `postgresCheckpoint` or the like, or write your
 * own and test it with `checkStore`.
 */
export interface CheckpointStore {
  /** Which store it is, as it appears in messages. It holds no password. */
  readonly description: string;
  /**
   * Takes over the checkpoint of the job with this name: from now on, every earlier session of it is fenced.
   * One store serves many jobs, and holds no connection or file while none is open.
   */
  open(job: string, context?: StoreContext): Eventually<StoreSession>;
  /**
   * Reads checkpoints without fencing their jobs, and without creating anything. The `rxjs-microbatch` command needs it.
   */
  read?(): Eventually<StoreReader>;
}

/** A store's checkpoints, whose jobs may be running. Each call sees every write that was finished before it. */
export interface StoreReader {
  /** The names of the jobs that have been opened, in any order. */
  jobs(): Eventually<string[]>;
  /** `undefined` if there is no such job, or no such key. */
  get(job: string, key: string): Eventually<Uint8Array | undefined>;
  /** Closes what `read` opened. */
  close(): Eventually<void>;
}

/** What a job gives to the `open` of its store. */
export interface StoreContext {
  /** The job's logger. */
  readonly logger: Logger;
  /** Aborts when the job has ended. */
  readonly signal: AbortSignal;
  /** Says what `open` is waiting on, for the warning about a call that has been blocked for long. */
  waitingOn(describe: () => string | undefined): void;
}

/**
 * Checks that the sinks still hold the batch that is being committed. A store that reconnects by itself calls this
 * before it writes on the new connection, and writes nothing if it fails: the outage may have hit the sinks too.
 */
export type AfterOutage = () => Promise<unknown>;

/** One job's checkpoint, as a few values of at most a few megabytes each. Keys are short ASCII. */
export interface StoreSession {
  /** The keys that have a value, in any order. */
  keys(): Eventually<string[]>;
  /** `undefined` if the key has no value. */
  get(key: string): Eventually<Uint8Array | undefined>;
  /**
   * Applies all the changes or none, and returns once they would survive a crash. `undefined` deletes a key.
   * With no changes, it only confirms that the session's earlier writes are there.
   * @throws A `MicroBatchError` with the code `FENCED` if the job has been opened again since this session began. Nothing is written then.
   */
  write(changes: ReadonlyMap<string, Uint8Array | undefined>, afterOutage?: AfterOutage): Eventually<void>;
  /** Completes the sentence "It is waiting on …", for the warning about a call that has been blocked for long. */
  waitingOn?(): string | undefined;
  /** Closes what `open` opened. The checkpoint stays, and earlier sessions stay fenced. */
  close(): Eventually<void>;
}
