import { deleteRecords } from '../../clients/kafka/admin.js';
import type { Cluster } from '../../clients/kafka/cluster.js';
import { isRetriable } from '../../clients/kafka/errors.js';
import { nameOf, type PartitionOffset } from '../../clients/kafka/topic-partition.js';
import { messageOf } from '../../common/errors.js';

/** A checkpoint's store can lose its last writes as it fails over, so messages outlive their commit by at least this. */
const GRACE = 5000;

/** Deletes the messages that the checkpoints of this process's tasks have passed. No other task needs them. */
export class Cleaner {
  private readonly committed = new Map<string, PartitionOffset>();
  private running = false;

  constructor(private readonly cluster: Cluster) {}

  passed(position: PartitionOffset): void {
    if (position.offset === 0) return;
    this.committed.set(nameOf(position), position);
    if (!this.running) void this.run();
  }

  /** Deletes all that has been passed, with no more delay. */
  flush(): Promise<void> {
    return this.delete([...this.committed.values()]);
  }

  private async run(): Promise<void> {
    this.running = true;
    while (this.committed.size > 0 && !this.cluster.closed) {
      const due = [...this.committed.values()];
      await this.cluster.sleep(GRACE);
      await this.delete(due);
    }
    this.running = false;
  }

  private async delete(positions: readonly PartitionOffset[]): Promise<void> {
    const { cluster, committed } = this;
    // An offset in a topic that has been made anew would delete what nobody has read.
    const ours = positions.filter((position) => cluster.directory.topics.get(position)?.topicId === position.topicId);
    try {
      await deleteRecords(cluster, ours);
    } catch (error) {
      if (cluster.closed) return;
      const topics = [...new Set(ours.map(({ topic }) => topic))];
      if (isRetriable(error)) return void (await cluster.refresh(topics).catch(() => {}));
      cluster.notices.warn(
        'shuffle deletion',
        `could not delete what shuffleByKey has read from '${topics.join("', '")}', so it stays until retention takes it: ` +
          `${messageOf(error)}. Give the Kafka user the right Delete on the topic, and keep its cleanup.policy at delete.`,
      );
    }
    for (const position of positions)
      if (committed.get(nameOf(position)) === position) committed.delete(nameOf(position));
  }
}
