import v8 from 'node:v8';
import { Cluster } from '../../clients/kafka/cluster.js';
import { loadFastCrc } from '../../clients/kafka/crc.js';
import { Fetcher } from '../../clients/kafka/fetcher.js';
import { type AssignmentListener, GroupMember } from '../../clients/kafka/group-member.js';
import type { GroupOptions } from '../../clients/kafka/group-session.js';
import { Offsets } from '../../clients/kafka/offsets.js';
import {
  nameOf,
  type PartitionOffset,
  partitionsOf,
  type TopicPartition,
} from '../../clients/kafka/topic-partition.js';
import { measureHeap } from '../../common/heap.js';
import type { Logger } from '../../common/logger.js';
import { ReadAhead } from '../read-ahead.js';
import type { ReadSettings, StreamSettings } from './options.js';
import { findSoon, Starts } from './starts.js';
import { type Layout, lookUpTopics, TopicWatch } from './topic-watch.js';

export type SubscriptionSettings = ReadSettings & Pick<StreamSettings, 'start' | 'bounded'>;

export interface SubscriptionOptions {
  readonly logger: Logger;
  /** The batch interval. */
  readonly interval: number;
  /** With no group, every partition is ours. */
  readonly group: GroupOptions | undefined;
  readonly listener: AssignmentListener;
}

const defaultBufferBytes = (interval: number) => Math.min(256, Math.max(16, (32 * interval) / 1000)) * 2 ** 20;
/** The batch at hand holds as much again, and the one before it may not have been collected yet. */
const IN_MEMORY = 48 * 2 ** 20;

/**
 * What a process has once for a set of topics, however many jobs read them: the connections, the fetcher, the place in
 * the group, and the watch for new partitions. It tells its listener which partitions to read.
 */
export class Subscription {
  readonly cluster: Cluster;
  readonly fetcher: Fetcher;
  readonly readAhead: ReadAhead;
  readonly offsets: Offsets;
  readonly starts: Starts;
  /** The most bytes, once decompressed, to hold as messages at one time. */
  readonly maxDecoded: number;
  layout: Layout = new Map();
  private readonly member: GroupMember | undefined;
  private watch: TopicWatch | undefined;
  private ends: Map<string, number> | undefined;

  constructor(
    private readonly settings: SubscriptionSettings,
    private readonly options: SubscriptionOptions,
  ) {
    const { logger, interval, group, listener } = options;
    const { operator, connection, isolation, rack, maxBufferBytes = defaultBufferBytes(interval) } = settings;
    loadFastCrc(logger);
    this.cluster = new Cluster(connection, { name: operator, failure: 'SOURCE_FAILED', logger });
    this.offsets = new Offsets(this.cluster);
    this.readAhead = new ReadAhead({
      interval,
      fixed: settings.maxBufferBytes,
      least: maxBufferBytes,
      inMemory: IN_MEMORY,
      warn: (message) => logger.warn(`${operator}: ${message}`),
    });
    const linger = Math.min(50, interval / 10);
    this.fetcher = new Fetcher(this.cluster, this.offsets, { isolation, rack, maxBufferBytes, linger }, this.readAhead);
    this.member = group && new GroupMember(this.cluster, group, listener);
    this.starts = new Starts(settings, this, this.member);
    this.maxDecoded = Math.min(maxBufferBytes, measureHeap(v8).limit / 16);
  }

  /** Whether the partitions that the listener was given are sure to be ours still. */
  get active(): boolean {
    return this.member?.active ?? true;
  }

  /** Names this run of the group. It is the same in all its processes. */
  get run(): string | undefined {
    return this.member?.session.run;
  }

  get waitingOn(): string | undefined {
    const { trouble } = this.fetcher;
    return trouble === undefined ? this.cluster.notices.waitingOn : `Kafka (${trouble})`;
  }

  /** No partition is on its way to us or from us. */
  get settled(): boolean {
    return this.member?.settled ?? true;
  }

  /** Resolves when the listener has its first partitions. `accept` sees each layout first, and may throw. */
  async start(accept: (layout: Layout) => void = () => {}): Promise<void> {
    const { cluster, settings, options } = this;
    const layout = await lookUpTopics(cluster, settings);
    if (layout.size === 0)
      options.logger.info(`${settings.operator}: no topic matches ${String(settings.topics)} yet.`);
    const partitions = partitionsOf(layout);
    this.starts.original = new Set(partitions.map(nameOf));
    if (settings.bounded) this.ends = await findSoon(this, partitions, 'latest', settings.isolation);

    const adopt = async (next: Layout) => {
      accept(next);
      const [before, after] = [this.layout, (this.layout = next)];
      if (this.member) return this.member.subscribe(after);
      const beyond = (one: Layout, other: Layout) =>
        partitionsOf(one).filter(({ topic, partition }) => partition >= (other.get(topic) ?? 0));
      await options.listener.revoked(beyond(before, after), 'moved');
      await options.listener.assigned(beyond(after, before));
    };
    await adopt(layout);
    if (settings.bounded) return;
    this.watch = new TopicWatch(cluster, settings, layout, options.group?.byNumber);
    this.watch.run(adopt).catch((error) => cluster.closed || options.listener.failed(error));
  }

  /** Asks the brokers, without waiting long, whether the group has every partition that the topics have now. */
  hasAllPartitions(): Promise<boolean> | boolean {
    return this.watch?.isComplete(this.fetcher.options.linger) ?? true;
  }

  /** Where `until: 'end'` stops in a partition. */
  stopOf(partition: TopicPartition): number | 'latest' | undefined {
    if (!this.ends) return undefined;
    return this.ends.get(nameOf(partition)) ?? (this.starts.original.has(nameOf(partition)) ? 'latest' : 0);
  }

  /** Tells the group, in the background. */
  commit(offsets: readonly PartitionOffset[]): void {
    this.member?.committer.commit(offsets);
  }

  async close(within?: number, { keepPlace = false } = {}): Promise<void> {
    if (await this.cluster.closeAfter(this.member?.leave({ keepPlace }), within)) return;
    const { operator } = this.settings;
    this.options.logger.warn(`${operator}: could not reach Kafka on closing, so the group may lack the last offsets.`);
  }
}
