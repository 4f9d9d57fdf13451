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
  /** The topics whose ends are watched. */
  private readonly watched = new Set<string>();
  private readonly sizes = new Map<string, number>();
  private ends = { offsets: new Map<string, number>(), at: -Infinity };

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
    const { cluster } = this.subscription;
    const others = all.filter((other) => other !== shuffle).map(({ topic }) => topic);
    const [size = this.tasks] = (await cluster.refresh(others).catch(() => new Map<string, number>())).values();
    return ensureTopic(cluster, shuffle, Math.min(size, this.tasks));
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

  private readonly readCommits = batcher(() => groupOffsets(this.group, []));
  private commits() {
    return this.readCommits(undefined, undefined);
  }

  /** Tells a throttle how far the shuffles have been read, until nothing that it has sent is on its way. */
  follow(throttle: Throttle): void {
    this.throttles.add(throttle);
    if (!this.pollingCommits) this.background(this.pollCommits());
  }

  forget(throttle: Throttle): void {
    this.throttles.delete(throttle);
  }

  /** Where a partition of the input or of a shuffle ended a moment ago. From the first call on, its topic is watched. */
  endOf(topic: string, partition: number): number | undefined {
    if (!this.watched.has(topic) && this.watched.add(topic).size === 1) this.background(this.pollEnds());
    // No task reads a topic that has left the input.
    if (!this.subscription.layout.has(topic) && !this.sizes.has(topic)) return 0;
    const recent = performance.now() - this.ends.at < patienceFor(this.job.interval);
    return recent ? this.ends.offsets.get(nameOf({ topic, partition })) : undefined;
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

  private async pollEnds(): Promise<void> {
    const { cluster, offsets } = this.subscription;
    const { interval } = this.job;
    while (!cluster.closed) {
      const at = performance.now();
      const find = (sizes: ReadonlyMap<string, number>, isolation: StreamSettings['isolation']) => {
        const partitions = partitionsOf([...sizes].filter(([topic]) => this.watched.has(topic)));
        return offsets.findAll(partitions, 'latest', isolation, patienceFor(interval) / 3);
      };
      const [input, shuffled] = await Promise.all([
        find(this.subscription.layout, this.kafka.isolation),
        find(this.sizes, 'read-committed'),
      ]);
      this.ends = { offsets: new Map([...input, ...shuffled]), at };
      await cluster.sleep(Math.max(100, interval));
    }
  }

  private background(work: Promise<void>): void {
    work.catch((error: unknown) => this.subscription.cluster.closed || this.fail(error));
  }
}
