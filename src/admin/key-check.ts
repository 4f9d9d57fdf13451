// After a split, a key's records reach the task of their Kafka partition, and its state is where partitionForKey says.
// Those agree if the state's keys are the messages' keys, and the producers partition as Kafka's Java client does.
import { murmur2, partitionOf } from '../batch/partitioner.js';
import { nameOf, type TopicPartition } from '../clients/kafka/topic-partition.js';
import { isBytes } from '../common/kinds.js';
import type { KafkaLogs } from './kafka-logs.js';
import type { SavedJob } from './saved-job.js';

/** The most messages to look at that the job has read, and that it has yet to read. */
const MAX_READ = 1_000_000;
const MAX_UNREAD = 100_000;
/** With four bits for a key, a million keys are taken for another once in twenty million times. */
const BITS = 2 ** 28;

/** The keys of a topic's latest messages, as a Bloom filter. */
export class MessageKeys {
  messages = 0;
  /** It has seen every message that the job can have read. */
  whole = true;
  /** The first message that is not where `partitionForKey` puts its key. */
  stray: string | undefined;
  private readonly bits = new Uint8Array(BITS / 8);

  static async of(
    job: SavedJob,
    logs: KafkaLogs,
    positions: readonly (TopicPartition & { offset?: number })[],
    count: number,
  ) {
    const keys = new MessageKeys();
    const [starts, ends] = await Promise.all([logs.find(positions, 'earliest'), logs.find(positions, 'latest')]);
    const share = (limit: number) => Math.ceil(limit / positions.length);
    for (const [n, { topic, partition, offset }] of positions.entries()) {
      await job.progress("Reading the messages' keys", n, positions.length);
      const at = { topic, partition };
      const [start, end] = [starts.get(nameOf(at))!, ends.get(nameOf(at))!];
      const position = Math.min(end, offset ?? start);
      const from = Math.max(start, position - share(MAX_READ));
      if (from > 0) keys.whole = false;
      await logs.keys(at, from, Math.min(end, Math.max(from, position) + share(MAX_UNREAD)), (key, offset) => {
        keys.messages++;
        if (key) keys.probe(key, (byte, bit) => ((keys.bits[byte] |= bit), true));
        if (keys.stray !== undefined || (key && partitionOf(key, count) === partition)) return;
        const fault = key
          ? `has a key that partitionForKey gives to partition ${partitionOf(key, count)}`
          : 'has no key';
        keys.stray = `offset ${offset} of ${nameOf(at)} ${fault}`;
      });
    }
    return keys;
  }

  /** Only text and bytes are partitioned as a message's key is. */
  has(key: unknown): boolean {
    const bytes = typeof key === 'string' ? Buffer.from(key) : key;
    return isBytes(bytes) && this.probe(bytes, (byte, bit) => (this.bits[byte] & bit) !== 0);
  }

  private probe(key: Uint8Array, each: (byte: number, bit: number) => boolean): boolean {
    const first = murmur2(key);
    let step = 0x811c9dc5;
    for (let i = 0; i < key.length; i++) step = Math.imul(step ^ key[i], 0x01000193);
    for (let n = 0; n < 4; n++) {
      const at = (first + Math.imul(n, step | 1)) & (BITS - 1);
      if (!each(at >>> 3, 1 << (at & 7))) return false;
    }
    return true;
  }
}
