// What operators and sinks ask of the job that they run in. `Wiring` is how they find it.
import type { SchedulerLike } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import type { Meta, Timeline } from '../batch/meta.js';
import type { Logger } from '../common/logger.js';
import type { StateSpace } from '../state/state-space.js';
import type { Pool } from './pool.js';
import type { SinkLink } from './sink-link.js';
import type { TaskScope } from './task-scope.js';

/** Records that left the stream other than through an output. */
export type Counter = 'dropped' | 'late' | 'invalid' | 'dead' | 'throttled';

/** Makes a value of the present version from one that was saved at an earlier. */
export type Migrate = (state: unknown, from: number) => unknown;

/** One use of a stateful operator. The object's identity tells it apart from the others. */
export interface StateClaim {
  readonly operator: string;
  readonly name: string | undefined;
  readonly version?: number | undefined;
  readonly migrate?: Migrate | undefined;
  /** What the saved state depends on, such as a window's length. A checkpoint with other settings is refused. */
  readonly settings: (interval: number) => Readonly<Record<string, string | number>>;
}

/** One use of a sink. */
export interface SinkClaim {
  readonly operator: string;
  readonly name: string | undefined;
  /** It stores batch ids under its name, so a checkpoint requires that it has one. */
  readonly exactlyOnce: boolean;
}

/** Completes the sentence "It is waiting on …". */
export type WaitingOn = () => string | undefined;

/** Where an error arose. It is `'fatal'` if it ended a sink that leads to no output, and `'unfinished'` for any other sink, or state. */
export type FailureKind = 'fatal' | 'unfinished' | 'in an output' | 'elsewhere';

export interface ExpectedSink {
  reached(tick: number): void;
  unsubscribe(): void;
}

/** Finds the step that changes a record in place. */
export interface MutationCheck {
  /** Computes the batch, and returns one that holds those very records, which are watched until the tick ends. */
  watch<T>(batch: Batch<T>, operator: string): Batch<T>;
  /** Fails if a watched record has changed since the last call. */
  verify(culprit: string): void;
}

/** What a job offers to the operators that run in it. */
export interface JobScope extends Timeline {
  readonly name: string;
  readonly scheduler: SchedulerLike;
  readonly logger: Logger;
  readonly checkpointed: boolean;
  /** Present under `runPartitioned`. */
  readonly task: TaskScope | undefined;
  /** Random, and kept for the life of the checkpoint. It is known from the first tick on. */
  readonly checkpointId: string | undefined;
  readonly sinkLink: SinkLink | undefined;
  /** The tick at hand, with what all the job's sources say of it. */
  readonly tick: Meta;
  /** The `moment` at which it began. */
  readonly tickBeganAt: number;
  /** The id of the last tick that the job has stopped waiting for. */
  readonly finishedTick: number;
  /** Present under `detectMutation`. */
  readonly mutations: MutationCheck | undefined;
  /** A window is letting out what it holds, because something before it has completed. */
  readonly flushing: boolean;
  /** The job has run its last tick. */
  readonly closing: boolean;
  /** Set by each operator that has a watermark. */
  followsEventTime: boolean;

  /** The same claim always gets the same state, which is restored before the first tick. */
  claimState(claim: StateClaim): StateSpace;
  /** Likewise. Only the state of an exactly-once sink is saved. */
  claimSink(claim: SinkClaim): StateSpace;
  /** Computes once in each tick for each owner and inputs, however many outputs the stream feeds. */
  once<T>(owner: object, inputs: readonly unknown[], compute: () => T): T;
  /** Says that an operator holds records which need one more tick if the input ends with this one. */
  hold(): void;
  /** Says that an operator lets out what it holds because its stream has completed. The job waits for the sinks. */
  flush(): void;
  /**
   * Says that a step is at work until the function returned is called. That is no stall, and the tick waits for it.
   * `waitingOn` is asked if it takes long, once for all the outputs that wait for one `owner`.
   */
  work(label: string, waitingOn: WaitingOn, owner: object): () => void;
  /** Under a checkpoint, makes each tick wait until it has reached this sink, even if no output leads there. */
  expectSink(label: string): ExpectedSink;
  /**
   * Notes an error on its way out of an operator, which RxJS's `retry` or a stray subscriber could hide from the job.
   * After one that is `fatal`, the tick is not committed.
   */
  noteFailure(error: unknown, kind: FailureKind): void;
  /** Adds to this tick's progress. */
  count(counter: Counter, records: number): void;
  /** Shows a pool's use in the job's progress. */
  watchPool(label: string, pool: Pool<unknown>): void;
  /** Makes `job.run` wait for something that is closing. */
  awaitClose(label: string, closing: PromiseLike<unknown>): void;
}
