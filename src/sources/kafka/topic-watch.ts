import type { Cluster } from '../../clients/kafka/cluster.js';
import { Gate } from '../../runtime/eventually.js';
import { includes, isPattern, type ReadSettings } from './options.js';

/** The number of partitions of each topic. */
export type Layout = ReadonlyMap<string, number>;

export async function lookUpTopics(cluster: Cluster, { topics }: ReadSettings): Promise<Layout> {
  if (!isPattern(topics)) return cluster.requireTopics(topics);
  return cluster.retry('list the topics', () => cluster.refresh((topic) => includes(topics, topic)));
}

/** However short the batches, `isComplete` asks no more often than this. */
const GLANCE_EVERY = 100;

/** Follows the layout of a subscription's topics. Only a pattern loses a topic that was deleted. */
export class TopicWatch {
  /** Partitions have been seen that `run` has yet to look up. */
  private sighted = false;
  private adopting = false;
  /** Cuts short the wait for the next look. */
  private due = new Gate();
  private glance: Promise<void> | undefined;
  private glancedAt = -Infinity;

  /** @param even The topics need the same number of partitions. They grow one by one, so that is given time. */
  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ReadSettings,
    private known: Layout,
    private readonly even = false,
  ) {}

  /** Reports each change, until the cluster is closed. */
  async run(changed: (layout: Layout) => Promise<void>): Promise<void> {
    const { cluster, settings } = this;
    for (;;) {
      await cluster.within(settings.discoveryInterval, Promise.resolve(this.due));
      if (cluster.closed) return;
      [this.adopting, this.sighted, this.due] = [this.sighted, false, new Gate()];
      const { known } = this;
      const next = await this.lookUp();
      if (next.size !== known.size || [...next].some(([topic, count]) => known.get(topic) !== count)) {
        this.adopting = true;
        await changed((this.known = next));
      }
      this.adopting = false;
    }
  }

  /** Whether every partition that the topics have now has been reported. A slower answer serves the next call. */
  async isComplete(within: number): Promise<boolean> {
    if (!this.glance && performance.now() - this.glancedAt >= GLANCE_EVERY) {
      this.glancedAt = performance.now();
      // An outage is for `run` and the fetcher to report.
      this.glance = this.lookForMore()
        .catch(() => {})
        .finally(() => (this.glance = undefined));
    }
    if (this.glance) await this.cluster.within(within, this.glance);
    return !this.sighted && !this.adopting;
  }

  private async lookForMore(): Promise<void> {
    const seen = await this.cluster.refresh([...this.known.keys()]);
    if (![...seen].some(([topic, count]) => count > (this.known.get(topic) ?? Infinity))) return;
    this.sighted = true;
    if (!this.even || new Set(seen.values()).size === 1) this.due.resolve();
  }

  private async lookUp(): Promise<Layout> {
    const { cluster, settings, known } = this;
    const { topics } = settings;
    const seen = isPattern(topics)
      ? await lookUpTopics(cluster, settings)
      : new Map([...known, ...(await cluster.retry('look for new partitions', () => cluster.refresh(topics)))]);
    // A broker that is behind may not know of the newest partitions yet. Only an id tells that from a topic made anew.
    const atLeast = (topic: string) =>
      cluster.directory.topics.get({ topic, partition: 0 })?.topicId ? 0 : (known.get(topic) ?? 0);
    return new Map([...seen].map(([topic, count]) => [topic, Math.max(count, atLeast(topic))]));
  }
}
