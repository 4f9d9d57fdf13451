import type { Lineage } from '../batch/lineage.js';
import type { OffsetRange } from '../batch/types.js';
import type { PoolStats } from '../runtime/pool.js';

/** What `job.progress$` reports after each commit. Times are in milliseconds. */
export interface BatchProgress {
  /** The job's name. */
  readonly job: string;
  /** The batch's id. */
  readonly id: number;
  /** The batch's time. */
  readonly time: number;
  /** The job's batch interval. */
  readonly interval: number;
  /** Records taken from all sources. Those that come out of a shuffle are not counted again. */
  readonly records: number;
  /** No source or shuffle had a record. */
  readonly empty: boolean;
  /** The batch was planned before a restart, and has now been run again. */
  readonly replayed: boolean;
  /** How long after its time the batch started. It grows while the job is falling behind. */
  readonly schedulingDelay: number;
  /** From the start of planning to the end of the commit. */
  readonly processingTime: number;
  /** Records that a full buffer refused since the last report, under `overflow: 'drop'`. */
  readonly dropped: number;
  /** Records that came after the watermark had passed them. */
  readonly late: number;
  /** Records whose event time was unusable. */
  readonly invalid: number;
  /** Records that could not be decoded, and went to a dead-letter handler or topic. */
  readonly dead: number;
  /** How long Kafka's quotas have told the job's sources and sinks to hold off since the last report. A job always sets it. */
  readonly throttled?: number;
  /** Each source that an output reads, and each shuffle under `runPartitioned`. */
  readonly sources: readonly SourceProgress[];
  /** Each output, in the order given to `job.run`. */
  readonly outputs: readonly OutputProgress[];
  /** Each stateful operator. */
  readonly state: readonly StateProgress[];
  /** Each pool that a sink has used. */
  readonly pools: readonly PoolProgress[];
}

/** One source's share of a batch. */
export interface SourceProgress {
  /** The source's `name`, or one made from what it reads. */
  readonly name: string;
  /** Records that the batch took from it. */
  readonly records: number;
  /** The Kafka offsets that the batch covers. */
  readonly offsetRanges: readonly OffsetRange[];
  /** What is left to read in each Kafka partition. */
  readonly lag: readonly PartitionLag[];
  /** The most records a second that the source allows itself now, if it has a limit. */
  readonly rateLimit: number | undefined;
  /** A problem that has not stopped the source, such as a table that could not be refreshed. */
  readonly warning: string | undefined;
}

/** How far a job is behind in one Kafka partition. */
export interface PartitionLag {
  readonly topic: string;
  readonly partition: number;
  /** Offsets between the end of the batch and the end of the partition. */
  readonly lag: number;
}

/** One output's share of a batch. */
export interface OutputProgress {
  /** Its position and its last sink, such as `output 2 (redisSink 'totals')`. */
  readonly name: string;
  /** From when the output was handed the batch until it emitted it, less any time that it was blocked by others. */
  readonly processingTime: number;
  /** @internal */
  readonly lineage: Lineage | undefined;
}

/** The size of one operator's state. */
export interface StateProgress {
  /** The operator's `name`, or else the operator. */
  readonly name: string;
  /** The function that made it, such as `mapWithState`. */
  readonly operator: string;
  /** Keys, panes and open windows held. */
  readonly entries: number;
}

/** The use of one pool. `borrowed` and `waiting` are the most seen during the batch. */
export interface PoolProgress extends PoolStats {
  /** The sink that first used it. */
  readonly name: string;
}
