import { batcher } from '../../clients/kafka/batcher.js';
import { Coordinator } from '../../clients/kafka/coordinator.js';
import { Fetcher } from '../../clients/kafka/fetcher.js';
import { fromCommit, groupOffsets } from '../../clients/kafka/group-offsets.js';
import { isPosition } from '../../clients/kafka/partition-reader.js';
import { nameOf, partitionsOf, type LogPosition, type TopicPartition } from '../../clients/kafka/topic-partition.js';
import type { JobSettings } from '../../job/options.js';
import type { StreamSettings } from '../../sources/kafka/options.js';
import type { Subscription } from '../../sources/kafka/subscription.js';
import { SharedRate } from '../shared-rate.js';
import { Cleaner } from './cleaner.js';
import type { Shuffle } from './options.js';
import { patienceFor } from './senders.js';
import { ensureTopic } from './shuffle-topic.js';
import type { Throttle } from './throttle.js';

/** Where a partition ends, if that is known. */
export type Ends = (topic: string, partition: number) => number | undefined;

/** What the shuffles of all a process's tasks share. It does nothing until a pipeline has one. */
export class ShuffleHost {
  /** Apart from the input's, whose read-ahead must not crowd out what lets the input go on. */
  readonly fetcher: Fetcher;
  readonly cleaner: Cleaner;
  /** The sources that share the fetcher. */
  readonly readers = new Set<object>();
  private readonly group: Coordinator;
  private readonly rates = new Map<string, SharedRate>();
  private readonly throttles = new Set<Throttle>();
  private pollingCommits = false;
  private readonly sizes = new Map<string, number>();
  private readonly ends = new Map<string, { askedAt: number; found: ReturnType<ShuffleHost['findEnds']> }>();

  constructor(
    readonly job: JobSettings,
    readonly kafka: StreamSettings,
    readonly subscription: Subscription,
    readonly groupId: string,
    private readonly fail: (error: unknown) => void,
  ) {
    const { cluster, offsets, fetcher } = subscription;
    this.fetcher = new Fetcher(cluster, offsets, { ...fetcher.options, isolation: 'read-committed' });
    this.cleaner = new Cleaner(cluster);
    this.group = new Coordinator(cluster, 'group', groupId);
  }

  /** How many tasks there are, in all processes. */
  get tasks(): number {
    return Math.max(0, ...this.subscription.layout.values());
  }

  /** The limit on what this process takes from one shuffle. */
  rateOf({ name }: Shuffle): SharedRate {
    const { adaptive, initialRate } = this.kafka.rate;
    const { interval, scheduler } = this.job;
    if (!this.rates.has(name))
      this.rates.set(name, new SharedRate({ interval, adaptive, initialRate }, () => scheduler.now()));
    return this.rates.get(name)!;
  }

  /** Gives the number of partitions of a shuffle's topic. One that is missing is made like the job's others. */
  async prepare(shuffle: Shuffle, all: readonly Shuffle[]): Promise<number> {
    const size = await this.ensure(shuffle.topic, { shuffle, all });
    this.sizes.set(shuffle.topic, size);
    return size;
  }

  private readonly ensure = batcher(async ([{ shuffle, all }]: { shuffle: Shuffle; all: readonly Shuffle[] }[]) => {
    const { cluster, layout } = this.subscription;
    const others = all.filter((other) => other !== shuffle).map(({ topic }) => topic);
    const [size = this.tasks] = (await cluster.refresh(others).catch(() => new Map<string, number>())).values();
    return ensureTopic(cluster, shuffle, Math.min(size, this.tasks), [...layout.keys()]);
  });

  /** Where a task with no position of its own starts: after what an earlier checkpoint of this group has read. */
  async startOf(at: TopicPartition): Promise<LogPosition> {
    const { cluster, offsets } = this.subscription;
    const [commits, found] = await Promise.all([this.commits(), offsets.findAll([at], 'earliest', 'read-committed')]);
    const topicId = cluster.directory.topics.get(at)?.topicId;
    const commit = commits.find((commit) => nameOf(commit) === nameOf(at));
    const group = commit && fromCommit(commit);
    const passed = group && isPosition(group) && group.topicId === topicId ? group.offset : 0;
    return { offset: Math.max(passed, found.get(nameOf(at))!), topicId };
  }

  /**
   * Whether any task has written to a shuffle's topic. Its first report goes to every partition. The group's offsets
   * would not do: they expire even while it runs, since its members do not subscribe to the topic (KIP-496).
   */
  async isUsed(topic: string): Promise<boolean> {
    const at = { topic, partition: 0 };
    return (await this.subscription.offsets.findAll([at], 'latest', 'read-uncommitted')).get(nameOf(at))! > 0;
  }

  private readonly readCommits = batcher(() => groupOffsets(this.group, []));
  private commits() {
    return this.readCommits(undefined, undefined);
  }

  /** Tells a throttle how far the shuffles have been read, until nothing that it has sent is on its way. */
  follow(throttle: Throttle): void {
    this.throttles.add(throttle);
    if (!this.pollingCommits) this.pollCommits().catch((error) => this.subscription.cluster.closed || this.fail(error));
  }

  forget(throttle: Throttle): void {
    this.throttles.delete(throttle);
  }

  /** Where the partitions of these topics end, as of this time or later. The tasks share one look-up for each topic. */
  async endsSince(time: number, topics: Iterable<string>): Promise<Ends> {
    const lookUp = async (topic: string) => {
      if ((this.ends.get(topic)?.askedAt ?? -Infinity) < time)
        this.ends.set(topic, { askedAt: this.job.scheduler.now(), found: this.findEnds(topic) });
      return [topic, await this.ends.get(topic)!.found] as const;
    };
    const found = new Map(await Promise.all(Array.from(topics, lookUp)));
    return (topic, partition) => found.get(topic)?.(partition);
  }

  /** Call it when every task has ended. */
  async close(within: number): Promise<void> {
    const { cluster } = this.subscription;
    await cluster.within(Math.min(within, cluster.settings.connectTimeout), this.cleaner.flush());
  }

  private async pollCommits(): Promise<void> {
    const { cluster } = this.subscription;
    this.pollingCommits = true;
    while (this.throttles.size > 0) {
      await cluster.sleep(Math.min(1000, Math.max(25, this.job.interval / 4)));
      const committed = new Map((await this.commits()).map((commit) => [nameOf(commit), commit.offset]));
      for (const throttle of this.throttles) {
        throttle.acknowledge(committed);
        if (!throttle.waiting) this.throttles.delete(throttle);
      }
    }
    this.pollingCommits = false;
  }

  private async findEnds(topic: string): Promise<(partition: number) => number | undefined> {
    const { offsets, layout } = this.subscription;
    const size = layout.get(topic) ?? this.sizes.get(topic);
    // No task reads a topic that has left the input.
    if (size === undefined) return () => 0;
    const isolation = layout.has(topic) ? this.kafka.isolation : 'read-committed';
    const within = patienceFor(this.job.interval) / 3;
    const found = await offsets.findAll(partitionsOf([[topic, size]]), 'latest', isolation, within);
    const ends = Array.from({ length: size }, (_, partition) => found.get(nameOf({ topic, partition })));
    return (partition) => ends[partition];
  }
}
