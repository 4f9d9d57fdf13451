import { createHash } from 'node:crypto';
import { COMPRESSIONS, type KafkaCompression } from '../../clients/kafka/compression.js';
import { checkTopic } from '../../clients/kafka/options.js';
import type { Check } from '../../common/check.js';
import { type Duration, MAX_TIMER } from '../../common/duration.js';
import { DEFAULT_PREFIX } from '../../sinks/kafka/receipts.js';

/** Options of {@link shuffleByKey}. Only `runPartitioned` uses them. */
export interface ShuffleByKeyOptions {
  /** Its name in the checkpoint, in progress and in its topic's name. Required under `runPartitioned`. */
  name?: string;
  /** A topic for this shuffle alone, with as many partitions as the input. Default `GROUP-shuffle-NAME`. It is created if it is missing. */
  topic?: string;
  /** Default `'none'`. */
  compression?: KafkaCompression;
  /** How long sending one batch may take. Default `'1m'`. */
  transactionTimeout?: Duration;
  /** What its transactional ids and their groups start with, to fit the brokers' access rules. Default `'microbatch.'`. */
  transactionalIdPrefix?: string;
}

export type ShuffleSettings = ReturnType<typeof shuffleSettings>;

export function shuffleSettings(check: Check, options: ShuffleByKeyOptions | undefined) {
  const given = check.options(options, ['name', 'topic', 'compression', 'transactionTimeout', 'transactionalIdPrefix']);
  return {
    name: check.name(given.name),
    topic: given.topic === undefined ? undefined : checkTopic(check, 'topic', given.topic),
    compression: check.oneOf('compression', given.compression ?? 'none', COMPRESSIONS),
    timeout: Math.min(MAX_TIMER, check.duration('transactionTimeout', given.transactionTimeout ?? '1m')),
    prefix: check.string('transactionalIdPrefix', given.transactionalIdPrefix ?? DEFAULT_PREFIX),
  };
}

/** One shuffle of one job. */
export interface Shuffle extends ShuffleSettings {
  readonly name: string;
  readonly topic: string;
  /** For messages. */
  readonly label: string;
  /** Marks its messages, so that another shuffle's are never taken for them. */
  readonly id: string;
}

export function shuffleIn(groupId: string, settings: ShuffleSettings & { name: string }): Shuffle {
  const { name, topic = defaultTopic(groupId, name) } = settings;
  return { ...settings, topic, label: `shuffleByKey '${name}'`, id: `${groupId}/${name}` };
}

/** Pairs wait in it between runs, so it cannot change. A name that Kafka would refuse is mended, and kept apart by a hash. */
function defaultTopic(groupId: string, name: string): string {
  const topic = `${groupId}-shuffle-${name}`;
  if (/^[\w.-]{1,249}$/.test(topic)) return topic;
  const hash = createHash('sha256').update(topic).digest('hex').slice(0, 12);
  return `${topic.replace(/[^\w.-]/g, '_').slice(0, 200)}-${hash}`;
}
