import type { Cluster } from './cluster.js';
import { hasCode } from './errors.js';
import type { GroupSession } from './group-session.js';
import { Code } from './protocol/codes.js';
import { nameOf, type PartitionOffset } from './topic-partition.js';

const HANDLED = [
  Code.REBALANCE_IN_PROGRESS,
  Code.ILLEGAL_GENERATION,
  Code.GROUP_ID_NOT_FOUND,
  Code.UNKNOWN_TOPIC_OR_PARTITION,
];

/** Tells a group of offsets in the background, so that no batch waits for it. Only the newest of each is sent. */
export class Committer {
  private readonly pending = new Map<string, PartitionOffset>();
  private sending: Promise<void> | undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly session: GroupSession,
    private readonly onError: (error: unknown) => void,
  ) {}

  commit(offsets: readonly PartitionOffset[]): void {
    for (const offset of offsets) this.pending.set(nameOf(offset), offset);
    if (this.pending.size > 0) this.sending ??= this.drain();
  }

  /** Resolves when the group has every offset so far, or will not take it. */
  async flush(): Promise<void> {
    await this.sending;
  }

  private async drain(): Promise<void> {
    try {
      while (this.pending.size > 0) {
        const offsets = [...this.pending.values()];
        await this.send(offsets);
        for (const sent of offsets) if (this.pending.get(nameOf(sent)) === sent) this.pending.delete(nameOf(sent));
      }
    } catch (error) {
      this.onError(error);
    }
    this.sending = undefined;
  }

  private async send(offsets: PartitionOffset[]): Promise<void> {
    const { cluster, session } = this;
    const { groupId } = session.options;
    for (let asStranger = false; ;) {
      // The commit and the join go by different connections, so either reply may come first.
      const { generation, joining } = session;
      // Whether we may take our instance id back is for the heartbeat to find.
      const dropped = [Code.UNKNOWN_MEMBER_ID, ...(session.options.confirmOwner ? [Code.FENCED_INSTANCE_ID] : [])];
      const handled = [...HANDLED, ...dropped];
      try {
        const doing = `commit offsets to the group '${groupId}'`;
        return await cluster.retry(doing, () => session.commit(offsets, { asStranger }), handled);
      } catch (error) {
        if (!hasCode(error, ...handled)) throw error;
        // The broker has taken the offsets of the topics that still exist.
        if (hasCode(error, Code.UNKNOWN_TOPIC_OR_PARTITION)) return;
        if (asStranger) break;
        const between = joining || session.joining || session.generation !== generation;
        if (between && !hasCode(error, ...dropped)) await cluster.sleep(20);
        else asStranger = true;
      }
    }
    cluster.owner.logger.warn(
      `${cluster.owner.name}: the group '${groupId}' went on without this process and refused its offsets. With no ` +
        'checkpoint, the last batch may be processed again. If a batch blocks the process for long, raise sessionTimeout.',
    );
  }
}
