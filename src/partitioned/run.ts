import type { JobGroup } from '../job/job.js';

/** A call of `runPartitioned` at work, in one process or in several. */
export interface Run {
  readonly group: JobGroup;
  /** Settles when every task has ended and the group has been left. */
  readonly done: Promise<void>;
  /** A timeout holds even if an earlier call gave none. */
  stop(timeout?: number): void;
}
