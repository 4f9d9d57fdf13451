/**
 * Kafka as a source, a table and a sink.
 *
 * @module rxjs-microbatch/kafka
 */
export type { KafkaCompression } from './clients/kafka/compression.js';
export type { KafkaConnectionOptions } from './clients/kafka/options.js';
export { isCopy } from './common/is-copy.js';
export {
  runPartitioned,
  type PartitionedOptions,
  type PartitionedRun,
  type TaskContext,
} from './partitioned/run-partitioned.js';
export type { ShuffleByKeyOptions } from './partitioned/shuffle/options.js';
export { shuffleByKey } from './partitioned/shuffle/shuffle-by-key.js';
export { kafkaSink, type KafkaSinkOptions } from './sinks/kafka/kafka-sink.js';
export type { KafkaBytes, KafkaEncoder, KafkaOutgoingMessage } from './sinks/kafka/outgoing.js';
export { avroOf, type AvroOptions } from './sources/kafka/avro-of.js';
export type { KafkaDeadLetterTarget } from './sources/kafka/dead-letters.js';
export { jsonOf } from './sources/kafka/json-of.js';
export { kafkaStream } from './sources/kafka/kafka-stream.js';
export { kafkaTable, type KafkaTableOptions } from './sources/kafka/kafka-table.js';
export {
  type Decoded,
  type JsonOf,
  type KafkaDeadLetter,
  type KafkaDecoder,
  type KafkaHeaders,
  type KafkaMessage,
  type KafkaPosition,
  type KafkaRawHeaders,
} from './sources/kafka/message.js';
export type { KafkaReadOptions, KafkaStartingOffsets, KafkaStreamOptions } from './sources/kafka/options.js';
