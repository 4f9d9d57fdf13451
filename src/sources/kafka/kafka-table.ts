import type { Observable } from 'rxjs';
import type { Batch } from '../../batch/batch.js';
import type { Pair } from '../../batch/types.js';
import { checkTopic } from '../../clients/kafka/options.js';
import { Check } from '../../common/check.js';
import { addSource, checkJob, type Job } from '../../job/job.js';
import type { Decoded, KafkaDecoder } from './message.js';
import { type KafkaReadOptions, READ_OPTIONS, readSettings } from './options.js';
import { TableSource } from './table-source.js';

/** The options of `kafkaTable`. */
export interface KafkaTableOptions<
  K extends KafkaDecoder = KafkaDecoder,
  V extends KafkaDecoder = KafkaDecoder,
> extends KafkaReadOptions<K, V> {
  /** The topic, which is best compacted. */
  topic: string;
}

/**
 * Keeps the last value of each key of a topic, as a table to join with: in the heap, or on disk if the job has
 * `diskState`. It has read the whole topic before the first batch, and from then on reads only what changes. A
 * tombstone deletes its key.
 *
 *     orders.pipe(join(kafkaTable(job, { brokers, topic: 'customers', value: 'json' })))
 */
export function kafkaTable<K extends KafkaDecoder = 'string', V extends KafkaDecoder = 'string'>(
  job: Job,
  options: KafkaTableOptions<K, V>,
): Observable<Batch<Pair<Decoded<K>, Decoded<V>>>> {
  const check = new Check('kafkaTable');
  checkJob(check, job);
  const known = check.options(options, [...READ_OPTIONS, 'topic']);
  const topic = checkTopic(check, 'topic', known.topic);
  return addSource(job, new TableSource(topic, readSettings(check, known, [topic]))) as Observable<Batch<never>>;
}
