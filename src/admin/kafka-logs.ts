// What the commands ask Kafka. They only read: the checkpoint is the truth, and the job tells its group at its next commit.
import { Cluster } from '../clients/kafka/cluster.js';
import { Fetcher } from '../clients/kafka/fetcher.js';
import { Offsets, type Isolation, type Landmark } from '../clients/kafka/offsets.js';
import { CONNECTION_OPTIONS, connectionSettings, type ConnectionSettings } from '../clients/kafka/options.js';
import { cursorOf } from '../clients/kafka/record-span.js';
import type { TopicPartition } from '../clients/kafka/topic-partition.js';
import type { Check } from '../common/check.js';
import { defaultLogger } from '../common/logger.js';
import { readUntil } from '../sources/kafka/read-range.js';
import type { Whereabouts } from '../sources/kafka/whereabouts.js';
import type { KafkaAccess } from './options.js';

const BUFFER = 8 * 2 ** 20;
/** Someone is waiting at a terminal. */
const RETRY_TIMEOUT = '15s';

export class KafkaLogs {
  private readonly cluster: Cluster;
  private readonly offsets: Offsets;

  constructor(
    name: string,
    settings: ConnectionSettings,
    private readonly isolation: Isolation,
  ) {
    this.cluster = new Cluster(settings, { name, failure: 'SOURCE_FAILED', logger: defaultLogger });
    this.offsets = new Offsets(this.cluster);
  }

  /** The number of partitions of those topics that exist. */
  counts(topics: readonly string[]): Promise<Map<string, number>> {
    return this.cluster.retry(`look up ${topics.join(', ')}`, () => this.cluster.refresh(topics));
  }

  /** As of the last `counts`. Old brokers have none. */
  topicId(at: TopicPartition): string | undefined {
    return this.cluster.directory.topics.get(at)?.topicId;
  }

  /** By partition name. */
  find(partitions: readonly TopicPartition[], landmark: Landmark): Promise<Map<string, number>> {
    return this.offsets.findAll(partitions, landmark, this.isolation);
  }

  /** Calls `visit` with the key of each message in `[from, until)`. The bytes last only for the call. */
  async keys(at: TopicPartition, from: number, until: number, visit: (key: Buffer | null, offset: number) => void) {
    if (from >= until) return;
    const { isolation } = this;
    const fetcher = new Fetcher(this.cluster, this.offsets, {
      isolation,
      rack: undefined,
      maxBufferBytes: BUFFER,
      linger: 0,
    });
    const reader = fetcher.add({ ...at, start: { offset: from }, stopAt: until, onLoss() {} });
    try {
      for await (const spans of readUntil(fetcher, reader, until, new AbortController().signal, BUFFER)) {
        for (const span of spans) {
          for (const cursor = cursorOf(span); cursor.next() && cursor.offset < span.until;) {
            const { bytes, keyStart, keyLength, offset } = cursor;
            if (offset >= span.from)
              visit(keyLength < 0 ? null : bytes.subarray(keyStart, keyStart + keyLength), offset);
          }
        }
      }
    } finally {
      fetcher.remove(reader);
    }
  }

  async close(): Promise<void> {
    await this.cluster.closeAfter(undefined);
  }
}

/** The clusters that one command reads. */
export class Clusters {
  private readonly open = new Map<string, KafkaLogs>();
  private readonly given: ConnectionSettings | undefined;

  private constructor(
    private readonly check: Check,
    { kafka }: KafkaAccess,
  ) {
    if (kafka !== undefined) this.given = this.settings(check.options(kafka, CONNECTION_OPTIONS, 'kafka'));
  }

  static async use<T>(check: Check, access: KafkaAccess, work: (clusters: Clusters) => Promise<T>): Promise<T> {
    const clusters = new Clusters(check, access);
    try {
      return await work(clusters);
    } finally {
      await Promise.all([...clusters.open.values()].map((logs) => logs.close()));
    }
  }

  /** Nothing, if neither the caller nor the checkpoint says how to reach it. */
  of(saved: Whereabouts | undefined, isolation = saved?.isolation ?? 'read-committed'): KafkaLogs | undefined {
    const settings = this.given ?? (saved && !saved.secured ? this.settings({ brokers: saved.brokers }) : undefined);
    if (!settings) return undefined;
    const id = JSON.stringify([settings.seeds, isolation]);
    if (!this.open.has(id)) this.open.set(id, new KafkaLogs(this.check.owner, settings, isolation));
    return this.open.get(id);
  }

  private settings(options: NonNullable<KafkaAccess['kafka']>): ConnectionSettings {
    return connectionSettings(this.check, { retryTimeout: RETRY_TIMEOUT, ...options });
  }
}

/** Completes a sentence about what needs Kafka. */
export const howToReach = (saved: Whereabouts | undefined): string =>
  saved?.secured ? 'give its brokers, ssl and sasl with --kafka-config' : 'give its address with --brokers';
