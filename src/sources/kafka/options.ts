import {
  checkTopic,
  CONNECTION_OPTIONS,
  connectionSettings,
  type KafkaConnectionOptions,
} from '../../clients/kafka/options.js';
import type { Check } from '../../common/check.js';
import { type Duration, MAX_TIMER } from '../../common/duration.js';
import { isDate, isPlainObject, tagOf } from '../../common/kinds.js';
import type { KafkaDeadLetterTarget } from './dead-letters.js';
import type { KafkaDecoder, KafkaPosition } from './message.js';

/** What `kafkaStream` and `kafkaTable` have in common. */
export interface KafkaReadOptions<K extends KafkaDecoder, V extends KafkaDecoder> extends KafkaConnectionOptions {
  /** Its name in checkpoints and progress. Default: one made from the topics, so set it if they may change. */
  name?: string;
  // The function in these two gives an inline decoder's parameters their types, which the default of K or V would hide.
  /** How keys are decoded. Default `'string'`. */
  key?: K | ((bytes: Buffer, position: KafkaPosition) => never);
  /** How values are decoded. Default `'string'`. */
  value?: V | ((bytes: Buffer, position: KafkaPosition) => never);
  /** Where messages go that cannot be decoded. Default: the first one fails the job. */
  deadLetter?: KafkaDeadLetterTarget;
  /** `'read-uncommitted'` also shows open and aborted transactions. Default `'read-committed'`. */
  isolation?: 'read-committed' | 'read-uncommitted';
  /**
   * The most fetched bytes to hold ahead of the job, and so the most in one batch. Default: 32 MiB for each second of
   * the batch interval, at least 16 MiB and at most 256 MiB; in a backlog, as much more as fits the interval, in
   * temporary files.
   */
  maxBufferBytes?: number;
  /**
   * How often to look for new partitions, and for new topics that match a pattern. Default `'10s'`. A job that follows
   * event time also looks for new partitions before each batch, up to ten times a second. A new topic's first
   * records can be late unless `lateness` covers this.
   */
  discoveryInterval?: Duration;
  /**
   * Where this process runs, as the brokers' `broker.rack` names it, to fetch from a replica there. The brokers need
   * `replica.selector.class` set to their `RackAwareReplicaSelector`. After a replica fails, the leader is read for a
   * minute. Default: the leader.
   */
  rack?: string;
}

/** Where to start in a partition: at an end, at the first message stamped at or after a time, or at given offsets. */
export type KafkaStartingOffsets =
  | 'latest'
  | 'earliest'
  | Date
  | { readonly timestamp: number }
  | { readonly [topic: string]: { readonly [partition: number]: number } };

/** The options of `kafkaStream`. */
export interface KafkaStreamOptions<
  K extends KafkaDecoder = KafkaDecoder,
  V extends KafkaDecoder = KafkaDecoder,
  H extends 'string' | 'raw' = 'string' | 'raw',
> extends KafkaReadOptions<K, V> {
  /** The topics to read, or a pattern for their names. */
  topics: string | readonly string[] | RegExp;
  /**
   * The consumer group that shares out partitions and holds offsets, or `false`. Default: the job's name, if it has
   * one. With no group the stream reads every partition, and commits no offsets to Kafka.
   */
  groupId?: string | false;
  /**
   * Where to start if neither the checkpoint nor the group has a position. Offsets must be given for every partition,
   * as in `{ orders: { 0: 120, 1: 98 } }`. Default `'latest'`.
   */
  startingOffsets?: KafkaStartingOffsets;
  /** `'end'` completes the stream at the end offsets that it saw when it started. Default: it never completes. */
  until?: 'end';
  /** `'raw'` gives headers as a list of names and bytes. Default `'string'`: an object of text by name. */
  headers?: H;
  /** What to do when records were deleted before they were read. Default `'fail'`; `'skip'` warns and goes on. */
  onDataLoss?: 'fail' | 'skip';
  /** The most records a second to take from each partition. Default: no fixed limit. */
  maxRatePerPartition?: number;
  /** Whether to size each batch by how long the last ones took. Default `true`. */
  adaptiveRate?: boolean;
  /** Records a second over all partitions for the first batch. Default: what `maxRatePerPartition` allows, else 5,000. */
  initialRate?: number;
  /**
   * How long the group waits for a silent process before it gives its partitions to others.
   * Default: three batch intervals, at least 10 seconds and at most 5 minutes.
   */
  sessionTimeout?: Duration;
}

export const READ_OPTIONS = [
  ...CONNECTION_OPTIONS,
  ...(['name', 'key', 'value', 'deadLetter', 'isolation', 'maxBufferBytes', 'discoveryInterval', 'rack'] as const),
];

const STREAM_OPTIONS = [
  ...READ_OPTIONS,
  ...(['topics', 'groupId', 'startingOffsets', 'until', 'headers', 'onDataLoss', 'sessionTimeout'] as const),
  ...(['maxRatePerPartition', 'adaptiveRate', 'initialRate'] as const),
];

export type ReadSettings = ReturnType<typeof readSettings>;
export type StreamSettings = ReturnType<typeof streamSettings>;

export function readSettings(check: Check, options: KafkaReadOptions<KafkaDecoder, KafkaDecoder>, topics: Topics) {
  const decoder = (option: string, value: unknown = 'string'): KafkaDecoder =>
    typeof value === 'function' || ['string', 'json', 'buffer'].includes(value as string)
      ? (value as KafkaDecoder)
      : check.fail(option, value, "'string', 'json', 'buffer' or a function");
  const { deadLetter, isolation = 'read-committed', maxBufferBytes, discoveryInterval = '10s' } = options;
  if (deadLetter !== undefined && typeof deadLetter !== 'function') {
    const topic = checkTopic(check, 'deadLetter.topic', check.options(deadLetter, ['topic'], 'deadLetter').topic);
    if (includes(topics, topic)) check.fail('deadLetter.topic', topic, 'a topic that this source does not read');
  }
  return {
    operator: check.owner,
    name: check.name(options.name),
    connection: connectionSettings(check, options),
    topics,
    key: decoder('key', options.key),
    value: decoder('value', options.value),
    deadLetter,
    isolation: check.oneOf('isolation', isolation, ['read-committed', 'read-uncommitted']),
    maxBufferBytes:
      maxBufferBytes === undefined ? undefined : check.integer('maxBufferBytes', maxBufferBytes, { min: 1024 }),
    rack: options.rack === undefined ? undefined : check.string('rack', options.rack),
    discoveryInterval: Math.min(MAX_TIMER, check.duration('discoveryInterval', discoveryInterval)),
  };
}

export function streamSettings(check: Check, given: KafkaStreamOptions) {
  const options = check.options(given, STREAM_OPTIONS);
  const { groupId, until, headers = 'string', onDataLoss = 'fail', sessionTimeout } = options;
  const rate = (option: string, value: unknown) =>
    value === undefined || (typeof value === 'number' && value > 0 && value < Infinity)
      ? value
      : check.fail(option, value, 'a number of records a second above zero, or leave it out');
  const topics = topicsOf(check, options.topics);
  return {
    ...readSettings(check, options, topics),
    groupId: groupId === undefined || groupId === false ? groupId : check.string('groupId', groupId),
    start: startOf(check, options.startingOffsets ?? 'latest', topics),
    bounded: until !== undefined && check.oneOf('until', until, ['end']) === 'end',
    headers: check.oneOf('headers', headers, ['string', 'raw']),
    onDataLoss: check.oneOf('onDataLoss', onDataLoss, ['fail', 'skip']),
    sessionTimeout: sessionTimeout === undefined ? undefined : check.duration('sessionTimeout', sessionTimeout),
    rate: {
      adaptive: check.boolean('adaptiveRate', options.adaptiveRate ?? true),
      maxRatePerPartition: rate('maxRatePerPartition', options.maxRatePerPartition),
      initialRate: rate('initialRate', options.initialRate),
    },
  };
}

/** A batch may block the process, and so its heartbeats, for most of an interval. */
export function sessionTimeoutOf({ sessionTimeout }: StreamSettings, interval: number): number {
  return Math.min(MAX_TIMER, sessionTimeout ?? Math.min(300_000, Math.max(10_000, 3 * interval)));
}

export type Topics = readonly string[] | RegExp;

export const isPattern = (topics: unknown): topics is RegExp => tagOf(topics) === 'RegExp';

/** `search` ignores the position that a pattern with the `g` flag remembers. */
export const includes = (topics: Topics, topic: string): boolean =>
  isPattern(topics) ? topic.search(topics) >= 0 : topics.includes(topic);

function topicsOf(check: Check, topics: unknown): Topics {
  if (isPattern(topics)) return topics;
  const list = typeof topics === 'string' ? [topics] : topics;
  if (!Array.isArray(list) || list.length === 0) check.fail('topics', topics, 'a list of names, or a RegExp');
  return [...new Set(list.map((topic) => checkTopic(check, 'an entry of topics', topic)))].sort();
}

/** An end, a time, or offsets by partition name. */
export function startOf(
  check: Check,
  start: unknown,
  topics: Topics,
  option = 'startingOffsets',
): 'earliest' | 'latest' | number | Map<string, number> {
  if (start === 'earliest' || start === 'latest') return start;
  if (isDate(start)) return check.integer(`the time of ${option}`, start.getTime(), { min: 0 });
  const wanted = "'latest', 'earliest', a Date, { timestamp } or offsets such as { clicks: { 0: 120, 1: 98 } }";
  if (!isPlainObject(start)) check.fail(option, start, wanted);
  if ('timestamp' in start && !isPlainObject(start.timestamp)) {
    return check.integer(`${option}.timestamp`, start.timestamp, { min: 0 });
  }
  const offsets = new Map<string, number>();
  for (const [topic, partitions] of Object.entries(start)) {
    if (typeof partitions !== 'object' || partitions === null) check.fail(option, start, wanted);
    if (!includes(topics, topic)) check.fail(`a topic of ${option}`, topic, 'one of topics');
    for (const [partition, offset] of Object.entries(partitions)) {
      offsets.set(`${topic}-${partition}`, check.integer(`${option}.${topic}[${partition}]`, offset, { min: 0 }));
    }
  }
  return offsets;
}
