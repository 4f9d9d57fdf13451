import type { SchedulerLike } from 'rxjs';
import type { InputStatus } from '../batch/meta.js';
import type { Plan } from '../batch/plan.js';
import type { OffsetRange } from '../batch/types.js';
import type { Scratch } from '../checkpoint/state-home.js';
import type { BatchRef } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { Eventually } from '../runtime/eventually.js';
import type { Counter, WaitingOn } from '../runtime/scope.js';
import type { StateSpace } from '../state/state-space.js';
import type { PartitionLag } from './progress.js';

/**
 * Where a job's records come from. Add one with `addSource(job, source)`. The job calls, never two at a time:
 *
 *     open, [replay, committed], (take, committed)*, [stop, take, committed], close
 *
 * Between calls a source reads ahead into a buffer that is bounded in bytes. Only `stop` and `close` can interrupt.
 *
 * @typeParam L What is logged for a slice, in values that `encodeValue` takes. It is part of the checkpoint format.
 */
export interface Source<T, L = unknown> {
  /** The function that made it, for messages. */
  readonly operator: string;
  /** The user's name for it in checkpoints and progress. */
  readonly name: string | undefined;
  /** Its name otherwise, from what it reads, such as `kafka:clicks`. A repeated one gets `#2`, `#3` and so on. */
  readonly defaultName: string;
  /** It gives the whole table on every tick, and does not keep the job running after the other sources have ended. */
  readonly table?: boolean;
  /** It records its progress outside the checkpoint, so a job with unsaved state would lose records. */
  readonly commitsOffsets?: boolean;
  /** Sources of one consumer group wait for each other as they join it, so they are opened together. */
  readonly group?: string | undefined;
  /** It has no state and would miss records if it waited, so it is opened as `job.run` is called, before the checkpoint. */
  readonly eager?: boolean;
  /** It reads what the job's own earlier stage has sent, so the streams of other sources end without waiting for it. */
  readonly relay?: boolean;
  /** Read after `open`: it gave its last slice before the job was restarted. */
  readonly exhausted?: boolean;

  /** No tick runs before this has finished. What it puts in `context.state` is saved before the first tick. */
  open(context: SourceContext): Eventually<void>;
  /** Chooses the next records and moves its position, in `context.state`, past them. It should not wait for records. */
  take(tick: BatchRef): Eventually<Slice<T, L>>;
  /** Gives the same records in the same partitions as the `take` that returned `log`, and moves its position likewise. */
  replay(log: L, tick: BatchRef): Eventually<Slice<T, L>>;
  /** Says where record number `index` of a slice came from, for an error: "topic 'a' partition 0 offset 57". */
  locate?(record: T, index: number, log: L): string | undefined;
  /** Every output has emitted the last slice, and the checkpoint has it. */
  committed?(feedback: TickFeedback): Eventually<void>;
  /** The job is stopping. Stop reading, and say whether records would be lost without one more `take`. */
  stop?(): boolean;
  /** Called once if `open` was, even if that failed or has not finished. `context.signal` is aborted by then. */
  close(): Eventually<void>;
}

export interface SourceContext {
  readonly jobName: string;
  /** The source's name, which no other source of the job has. */
  readonly name: string;
  readonly interval: number;
  readonly scheduler: SchedulerLike;
  readonly logger: Logger;
  /** Aborts when the job has run its last tick, or has failed. */
  readonly signal: AbortSignal;
  /** Saved at each commit if `state.saved`. Change it only in `open`, `take` and `replay`. */
  readonly state: StateSpace;
  /** Makes room on disk for what is not saved, if the job keeps its state there. The source starts and closes it. */
  scratch(): Scratch | undefined;
  /** `replay` is the next call after `open`, so reading ahead from the saved position would be in vain. */
  readonly willReplay: boolean;
  /** Some operator of the job has a watermark, or may have: that shows only in the first tick. */
  followsEventTime(): boolean;
  /** Fails with `FENCED` if a newer run has taken over the job's checkpoint. */
  confirmOwner(): Eventually<void>;
  /** The next `take` will be the last. When that holds for all sources, the job takes without waiting for the clock. */
  end(): void;
  /** Fails the job after it has committed the batch at hand, and whatever `stop` says is left. */
  fail(error: unknown): void;
  /** Fails the job at once. The batch at hand is not committed. */
  abort(error: unknown): void;
  /** Says what the source waits on, for the warning that the job gives when a call has been blocked for long. */
  waitingOn(describe: WaitingOn): void;
  /** Adds to the progress of the tick at hand, or of the next. */
  count(counter: Counter, records: number): void;
}

/** One source's share of a tick. */
export interface Slice<T, L = unknown> {
  /** `planOf(operator, 'source', partitions)`, or `table.plan()`. It has at least one partition, and never changes. */
  readonly plan: Plan<T>;
  readonly log: L;
  /** How many records it holds; for a table, 0. */
  readonly records: number;
  /** The source has nothing after this. */
  readonly last?: boolean;
  readonly offsetRanges?: readonly OffsetRange[];
  /** One for each `origin` of its partitions, for event time. The job logs these itself. */
  readonly inputs?: readonly InputStatus[];
  /** With `offsetRanges`, in the order of `inputs`. The job dates records by it. */
  readonly lag?: readonly PartitionLag[];
  /** The most records a second that the source allows itself now. */
  readonly rateLimit?: number;
  /** A problem that the source is living with, such as a table that could not be refreshed. */
  readonly warning?: string;
}

/** How a tick went, in milliseconds, for a source that controls its rate. */
export interface TickFeedback {
  /** From the start of planning to the end of the commit. */
  readonly processingTime: number;
  /** How long after its time the tick started. */
  readonly schedulingDelay: number;
  /** How long a server's quota held it up. */
  readonly throttled?: number;
}
