/**
 * Batches, operators and jobs. This entry point also runs in a browser.
 * @module rxjs-microbatch
 */
export { Batch, type BatchOptions } from './batch/batch.js';
export { partitionForKey } from './batch/partitioner.js';
export type { AnyRecord, Combiner, OffsetRange, Pair, Reducer, ShuffleOptions } from './batch/types.js';
export type { Duration } from './common/duration.js';
export { MicroBatchError, type BatchRef, type ErrorCode } from './common/errors.js';
export type { Logger } from './common/logger.js';

export type { BatchOperator } from './operators/operator.js';
export { microBatch, type MicroBatchOptions } from './operators/micro-batch.js';
export { collectBatches, toRecords } from './operators/unbatch.js';
export { skipEmpty } from './operators/skip-empty.js';
export { filterRecords, flatMapRecords, flatMapValues, keyBy, mapRecords, mapValues } from './operators/records.js';
export { glom, mapPartitions, repartition } from './operators/partitions.js';
export {
  combineByKey,
  countByValue,
  countRecords,
  groupByKey,
  reduceByKey,
  reduceRecords,
} from './operators/aggregates.js';
export { agg, type Aggregators } from './batch/aggregate/agg.js';
export type { AggregateFields, AggregateResult, Aggregator } from './batch/aggregate/aggregator.js';
export { aggregateByKey } from './operators/aggregate-by-key.js';
export { topRecords } from './operators/top-records.js';
export { transform, type EmptyBatchOptions } from './operators/transform.js';
export type { AsyncResult, CallContext, CallOptions } from './lookups/calls.js';
export { mapRecordsAsync } from './lookups/map-records-async.js';
export { lookup, type LookupOptions } from './lookups/lookup.js';
export { transformAsync } from './lookups/transform-async.js';
export { cache } from './operators/cache.js';
export {
  cogroup,
  fullOuterJoin,
  join,
  leftOuterJoin,
  rightOuterJoin,
  subtractByKey,
  transformWith,
  union,
} from './operators/two-streams.js';

export type { StateOptions } from './operators/state-options.js';
export type { WindowOptions } from './operators/windows/windowed.js';
export { groupByKeyAndWindow, slidingWindow } from './operators/windows/record-windows.js';
export {
  countByValueAndWindow,
  countByWindow,
  reduceByKeyAndWindow,
  reduceByWindow,
} from './operators/windows/reduced-windows.js';
export { aggregateByKeyAndWindow } from './operators/windows/aggregate-window.js';
export { lastBatch, type AsPair, type LastBatchOptions } from './operators/last-batch.js';
export { remember, type History } from './operators/remember.js';
export type { KeyedStateOptions } from './operators/keyed-state.js';
export { updateStateByKey } from './operators/update-state-by-key.js';
export { mapWithState, type KeyState, type MapWithStateOptions } from './operators/map-with-state.js';
export { processByKey, type ProcessByKeyOptions } from './operators/process/process-by-key.js';
export type { KeyContext } from './operators/process/key-context.js';

export { print } from './sinks/print.js';
export { foreachBatch, foreachRecord } from './sinks/foreach.js';
export {
  foreachPartition,
  type ForeachPartitionContext,
  type ForeachPartitionOptions,
  type PartitionContext,
} from './sinks/foreach-partition.js';
export {
  transactionalSink,
  type MarkContext,
  type TransactionalSinkOptions,
  type WriteContext,
} from './sinks/transactional-sink.js';
export type { Pool, PoolStats } from './runtime/pool.js';

export { createJob, type Job, type JobGroup } from './job/job.js';
export type { JobOptions } from './job/options.js';
export type { StopOptions } from './job/stop-timeout.js';
export type { BufferOptions } from './job/buffered-source.js';
export type { StreamOptions } from './job/input-source.js';
export type {
  BatchProgress,
  OutputProgress,
  PartitionLag,
  PoolProgress,
  SourceProgress,
  StateProgress,
} from './job/progress.js';
export { tableStream, type TableOptions, type TableRows } from './sources/table-stream.js';
export { pollSource } from './sources/poll/poll-source.js';
export type { PollContext, PollOptions, PollResult, PollSourceOptions } from './sources/poll/options.js';
export type { ConnectorOptions } from './lookups/connector-calls.js';
export { memoryCheckpoint } from './checkpoint/memory.js';
export type { StateBackend } from './checkpoint/state-home.js';
export type { StateReader } from './job/state-reads.js';
export type { CheckpointStore, StoreContext, StoreReader, StoreSession } from './checkpoint/store.js';

export type { Windowed } from './state/event-time/types.js';
export type { LateContext, WatermarkOptions } from './operators/event-time/options.js';
export type { AggregateWindowOptions, KeyedWindowOptions } from './operators/event-time/keyed-windows.js';
export type { CalendarWindowOptions, FixedWindowOptions } from './operators/event-time/window-layout.js';
export { eventTimeWindow, type EventTimeWindowOptions } from './operators/event-time/event-time-window.js';
export { sessionWindow, type SessionWindowOptions } from './operators/event-time/session-window.js';
export { intervalJoin, type IntervalJoinOptions } from './operators/event-time/interval-join.js';
export { dropDuplicates, type DropDuplicatesOptions } from './operators/event-time/drop-duplicates.js';
