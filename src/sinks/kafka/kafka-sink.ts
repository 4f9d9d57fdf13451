import type { Batch } from '../../batch/batch.js';
import { Cluster } from '../../clients/kafka/cluster.js';
import { COMPRESSIONS, type KafkaCompression } from '../../clients/kafka/compression.js';
import {
  checkTopic,
  CONNECTION_OPTIONS,
  connectionSettings,
  type KafkaConnectionOptions,
} from '../../clients/kafka/options.js';
import { DEFAULT_BATCH_BYTES, Producer } from '../../clients/kafka/producer.js';
import { Check } from '../../common/check.js';
import { type Duration, MAX_TIMER } from '../../common/duration.js';
import type { BatchOperator } from '../../operators/operator.js';
import { sink, type Writer } from '../../operators/sink.js';
import { BatchRecord } from '../batch-record.js';
import { type KafkaEncoder, type KafkaOutgoingMessage, toRecord } from './outgoing.js';
import { DEFAULT_PREFIX, Receipts, transactionalIdOf } from './receipts.js';

/** The options of `kafkaSink`. */
export interface KafkaSinkOptions<T, K = unknown, V = unknown> extends KafkaConnectionOptions {
  /** Its name in the checkpoint and in its transactional id. Required under a checkpoint. */
  name?: string;
  /** The topic for messages that name none. It must exist. */
  topic?: string;
  /** Makes the message for a record. */
  message: (record: T) => KafkaOutgoingMessage<K, V>;
  /** How keys are encoded. Default `'string'`. */
  key?: KafkaEncoder<K>;
  /** How values are encoded. Default `'string'`. */
  value?: KafkaEncoder<V>;
  /** Default `'none'`. */
  compression?: KafkaCompression;
  /** The size of a record batch before compression. Keep it under the topic's `max.message.bytes`. Default 256 KiB. */
  maxRecordBatchBytes?: number;
  /** How long writing one batch may take under a checkpoint, and so how long a crash holds readers up. Default `'1m'`. */
  transactionTimeout?: Duration;
  /** What its transactional id and its group start with, to fit the brokers' access rules. Default `'microbatch.'`. */
  transactionalIdPrefix?: string;
}

const OPTIONS = [
  ...CONNECTION_OPTIONS,
  ...([
    'name',
    'topic',
    'message',
    'key',
    'value',
    'compression',
    'maxRecordBatchBytes',
    'transactionTimeout',
    'transactionalIdPrefix',
  ] as const),
];

/** The batch was read from a topic that it is written to. */
function warnOfLoop(
  { notices, directory }: Cluster,
  written: Iterable<string>,
  { offsetRanges }: Batch<unknown>,
): void {
  for (const topic of written) {
    if (!directory.isRead(topic) || !offsetRanges.some((range) => range.topic === topic)) continue;
    const advice = "Unless that is meant, leave it out of the stream's topics.";
    notices.warn(
      `loop ${topic}`,
      `its stream also reads '${topic}', so a record written there comes round again. ${advice}`,
    );
  }
}

/**
 * Writes each record to Kafka, and waits until all in-sync replicas have it. Under a checkpoint each batch is one
 * transaction that also stores the batch's id, so read-committed consumers see it exactly once.
 *
 *     counts.pipe(kafkaSink({ brokers, name: 'counts', topic: 'counts', message: ([key, n]) => ({ key, value: `${n}` }) }))
 */
export function kafkaSink<T, K = unknown, V = unknown>(options: KafkaSinkOptions<T, K, V>): BatchOperator<T, T> {
  const check = new Check('kafkaSink');
  const given = check.options(options, OPTIONS);
  const { topic, compression = 'none', maxRecordBatchBytes = DEFAULT_BATCH_BYTES, transactionTimeout = '1m' } = given;
  const encoder = (option: string, value: unknown = 'string') =>
    typeof value === 'function' || ['string', 'json', 'buffer'].includes(value as string)
      ? (value as KafkaEncoder<unknown>)
      : check.fail(option, value, "'string', 'json', 'buffer' or a function");
  const connection = connectionSettings(check, given);
  const message = check.function('message', given.message);
  const encoding = {
    topic: topic === undefined ? undefined : checkTopic(check, 'topic', topic),
    key: encoder('key', given.key),
    value: encoder('value', given.value),
  };
  const batching = {
    compression: check.oneOf('compression', compression, COMPRESSIONS),
    maxBatchBytes: check.integer('maxRecordBatchBytes', maxRecordBatchBytes),
  };
  const timeout = Math.min(MAX_TIMER, check.duration('transactionTimeout', transactionTimeout));
  const prefix = check.string('transactionalIdPrefix', given.transactionalIdPrefix ?? DEFAULT_PREFIX);

  function* recordsOf(batch: Batch<T>, signal: AbortSignal) {
    const now = Date.now();
    for (const record of batch) {
      signal.throwIfAborted();
      yield toRecord(message(record), encoding, now);
    }
  }

  function open(): Writer<T> {
    let cluster: Cluster | undefined;
    let producer: Producer | undefined;
    let receipts: Receipts | undefined;
    return {
      async write(batch, context) {
        const { identity, logger, signal, state } = context;
        cluster ??= new Cluster(connection, { name: check.owner, failure: 'SINK_FAILED', logger });
        const transaction = identity && { id: transactionalIdOf(prefix, identity), timeout };
        producer ??= new Producer(cluster, { ...batching, transaction });
        receipts ??= transaction && new Receipts(cluster, transaction.id);
        const { notices } = cluster;
        context.waitingOn(() => notices.waitingOn);
        await producer.write(() => recordsOf(batch, signal), receipts?.for(BatchRecord.of(batch, context)!, state));
        context.job?.count('throttled', notices.takeThrottled());
        warnOfLoop(cluster, producer.topics, batch);
      },
      close: async () => void (await cluster?.closeAfter(producer?.abort())),
    };
  }
  return sink({ operator: check.owner, name: check.name(given.name), exactlyOnce: true, open });
}
