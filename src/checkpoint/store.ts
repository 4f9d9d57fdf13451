import type { Logger } from '../common/logger.js';
import type { Eventually } from '../runtime/eventually.js';

/** Where jobs keep their checkpoints. Get one from `directoryCheckpoint`, `postgresCheckpoint` or the like. */
export interface CheckpointStore {
  /** Which store it is, as it appears in messages. It holds no password. */
  readonly description: string;
  /**
   * @internal
   * Takes over the checkpoint of the job with this name: from now on, every earlier session of it is fenced.
   * One store serves many jobs, and holds no connection or file while none is open.
   */
  open(job: string, context?: StoreContext): Eventually<StoreSession>;
  /**
   * @internal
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
  close(): Eventually<void>;
}

export interface StoreContext {
  readonly logger: Logger;
  /** Aborts when the job has ended, and wants the session no more. */
  readonly signal: AbortSignal;
  /** Takes the place of the session's `waitingOn` until it is open. */
  waitingOn(describe: () => string | undefined): void;
}

/** A store whose server may have crashed since its last write calls this first, and writes nothing if it fails. */
export type AfterOutage = () => Promise<unknown>;

/** One job's checkpoint, as a few values of at most a few megabytes each. Keys are short ASCII. */
export interface StoreSession {
  keys(): Eventually<string[]>;
  get(key: string): Eventually<Uint8Array | undefined>;
  /**
   * Applies all the changes or none, and returns once they would survive a crash. `undefined` deletes a key.
   * With no changes, it only confirms that the session's earlier writes are there.
   * @throws FENCED if the job has been opened again since this session began. Nothing is written then.
   */
  write(changes: ReadonlyMap<string, Uint8Array | undefined>, afterOutage?: AfterOutage): Eventually<void>;
  /** Completes the sentence "It is waiting on …", for the warning about a call that has been blocked for long. */
  waitingOn?(): string | undefined;
  close(): Eventually<void>;
}
