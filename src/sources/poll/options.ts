import { checkPartitions } from '../../batch/options.js';
import type { Check } from '../../common/check.js';
import type { Logger } from '../../common/logger.js';
import type { AsyncResult, CallContext } from '../../lookups/calls.js';
import { CONNECTOR_OPTIONS, connectorSettings, type ConnectorOptions } from '../../lookups/connector-calls.js';

/** What `poll` is given besides the position. */
export interface PollContext {
  /** The most records to give. It grows until a batch takes most of its interval, and is at least 1. */
  readonly limit: number;
  /** Aborts when the job stops or fails, or the call has timed out. */
  readonly signal: AbortSignal;
  /** The job's logger. */
  readonly logger: Logger;
}

/** What `poll` gives. */
export interface PollResult<T, P> {
  /** The records after the position that `poll` was given. There may be none. */
  readonly records: readonly T[];
  /** The position after the last of them. */
  readonly position: P;
  /** These are the last, so the stream completes. A later run of the job polls again from `position`. */
  readonly end?: boolean;
  /** More records are waiting, so event time and timeouts wait for them. Default: whether there are `limit` records. */
  readonly behind?: boolean;
}

/** The options of {@link pollSource} that a connector built on it can pass on from its own users. */
export interface PollOptions extends ConnectorOptions {
  /** Its name in checkpoints and progress. Required under a checkpoint. */
  name?: string;
  /** How many contiguous, even partitions each batch has. Default 1. */
  partitions?: number;
  /** The highest `limit`, and so the largest batch. Default: no fixed limit. */
  maxRecords?: number;
  /** `limit` keeps a batch to about this much memory, going by the size of earlier records. Default 32 MiB. */
  maxBufferBytes?: number;
  /** What to do when `replay` gives another number of records than `poll` did. Default `'fail'`; `'skip'` warns and goes on. */
  onDataLoss?: 'fail' | 'skip';
}

/** Options of {@link pollSource}. A position is plain data. */
export interface PollSourceOptions<T, P> extends PollOptions {
  /** The first position, or a function that finds it. It is not used if the checkpoint has one. */
  start: P | ((context: CallContext) => AsyncResult<P>);
  /** Reads what comes after `position`, without removing it. The tick waits for it, so it should not wait for records. */
  poll: (position: P, context: PollContext) => AsyncResult<PollResult<T, P>>;
  /** Gives again, in order, the records that one `poll` gave. With it the checkpoint logs positions and not records. */
  replay?: (from: P, until: P, context: CallContext) => AsyncResult<readonly T[]>;
  /**
   * Called when the records up to `position` are committed, and so can be acknowledged or deleted. It may be called
   * twice for one position.
   */
  committed?: (position: P, context: CallContext) => unknown;
  /** Called once when the job ends, if it had opened the source. */
  close?: () => unknown;
}

const OPTIONS = [
  ...(['name', 'start', 'poll', 'replay', 'committed', 'close'] as const),
  ...(['partitions', 'maxRecords', 'maxBufferBytes', 'onDataLoss'] as const),
  ...CONNECTOR_OPTIONS,
];

export function pollSettings<T, P>(check: Check, given: PollSourceOptions<T, P>) {
  const options = check.options(given, OPTIONS);
  check.function('poll', options.poll);
  for (const name of ['replay', 'committed', 'close'] as const)
    if (options[name] !== undefined) check.function(name, options[name]);
  return {
    name: check.name(options.name),
    partitions: checkPartitions(check, options.partitions ?? 1),
    maxRecords: check.integer('maxRecords', options.maxRecords ?? Infinity, { max: Infinity }),
    maxBytes: check.integer('maxBufferBytes', options.maxBufferBytes ?? 32 * 2 ** 20),
    onDataLoss: check.oneOf('onDataLoss', options.onDataLoss ?? 'fail', ['fail', 'skip']),
    calls: connectorSettings(check, options, 'SOURCE_FAILED'),
  };
}
