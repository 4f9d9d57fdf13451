import { MicroBatchError } from '../../common/errors.js';
import type { Cluster } from './cluster.js';
import { Committer } from './committer.js';
import { type GroupOptions, GroupSession, type Outcome } from './group-session.js';
import { nameOf, type TopicPartition } from './topic-partition.js';

/** Is told of changes one at a time. Heartbeats go on while it works. */
export interface AssignmentListener {
  /** These are ours, besides those that were already. */
  assigned(partitions: readonly TopicPartition[]): Promise<void>;
  /** Nobody else gets these until the promise resolves and the offsets committed by then have been sent. */
  revoked(partitions: readonly TopicPartition[], why: 'moved' | 'dropped'): Promise<void>;
  failed(error: unknown): void;
}

const MAX_HEARTBEAT_INTERVAL = 1000;
/** Brokers hold a new group's first join for 3 seconds by default. */
const SLOW_JOIN = 5000;

/** Keeps a place in a consumer group. A rebalance disturbs only the partitions that move. */
export class GroupMember {
  readonly committer: Committer;
  /** No partition is on its way to us or from us. */
  settled = false;
  readonly session: GroupSession;
  private owned: readonly TopicPartition[] = [];
  private topics: ReadonlyMap<string, number> = new Map();
  private mustJoin = true;
  private dropped = false;
  /** Another process has joined under our instance id. */
  private fenced = false;
  private leaving = false;
  private beating = false;
  private rebalancing: Promise<void> | undefined;

  constructor(
    private readonly cluster: Cluster,
    options: GroupOptions,
    private readonly listener: AssignmentListener,
  ) {
    this.session = new GroupSession(cluster, options);
    this.committer = new Committer(cluster, this.session, this.fail);
  }

  /** Whether the partitions that we hold are sure to be ours still. */
  get active(): boolean {
    return this.session.alive && !this.dropped && !this.fenced;
  }

  /** Joins, or joins again, for topics with these numbers of partitions. Resolves once the listener has its share. */
  subscribe(topics: ReadonlyMap<string, number>): Promise<void> {
    this.topics = topics;
    return this.rejoin();
  }

  /**
   * Sends the last offsets and leaves. The listener hears nothing more. A static member that keeps its place just falls
   * silent, and the group holds its partitions for it until the session runs out (KIP-345).
   */
  async leave({ keepPlace = false } = {}): Promise<void> {
    this.leaving = true;
    await this.committer.flush();
    if (!keepPlace) await this.session.leave();
  }

  private readonly fail = (error: unknown): void => {
    this.fenced ||= error instanceof MicroBatchError && error.code === 'FENCED';
    if (!this.leaving) this.listener.failed(error);
  };

  private rejoin(): Promise<void> {
    this.mustJoin = true;
    this.settled = false;
    return (this.rebalancing ??= this.rebalance());
  }

  private async rebalance(): Promise<void> {
    // `rejoin` has to store this promise before the `finally` below clears it.
    await Promise.resolve();
    try {
      while (this.mustJoin && !this.leaving) {
        if (this.dropped) {
          await this.release(this.owned, 'dropped');
          await this.session.options.confirmOwner?.();
          if (this.leaving) return;
          this.session.forget();
          this.dropped = false;
        }
        this.mustJoin = false;
        const share = await this.join();
        if (share === 'dropped') this.dropped = true;
        if (!share || share === 'dropped') this.mustJoin = true;
        else if (!this.leaving) await this.adopt(share);
      }
    } finally {
      this.rebalancing = undefined;
    }
  }

  private async join(): Promise<Outcome | 'dropped' | undefined> {
    const join = () => this.session.join({ topics: [...this.topics], owned: this.owned });
    const { name, logger } = this.cluster.owner;
    const waiting = `${name}: waiting for ${this.label}. A member that crashed holds it up until its sessionTimeout.`;
    const notice = setTimeout(() => logger.info(waiting), SLOW_JOIN);
    try {
      return await this.cluster.retry(`join ${this.label}`, join);
    } finally {
      clearTimeout(notice);
    }
  }

  private async adopt({ partitions, pending, refused, unfinished }: Outcome): Promise<void> {
    if (refused) {
      throw new MicroBatchError(
        'INVALID_JOB',
        `${this.cluster.owner.name}: a job with another checkpoint is reading these topics in ${this.label}. ` +
          'Use runPartitioned to share the work between processes, or give this job a groupId of its own.',
      );
    }
    if (!this.beating) this.beat().catch(this.fail);
    const [before, after] = [new Set(this.owned.map(nameOf)), new Set(partitions.map(nameOf))];
    const moved = this.owned.filter((partition) => !after.has(nameOf(partition)));
    const gained = partitions.filter((partition) => !before.has(nameOf(partition)));
    await this.release(moved, 'moved');
    this.owned = partitions;
    if (gained.length > 0 && !this.leaving) await this.listener.assigned(gained);
    if (moved.length > 0 || unfinished) this.mustJoin = true;
    this.settled = !pending && !this.mustJoin;
  }

  private async release(partitions: readonly TopicPartition[], why: 'moved' | 'dropped'): Promise<void> {
    if (partitions.length === 0) return;
    await this.listener.revoked(partitions, why);
    await this.committer.flush();
    this.owned = this.owned.filter((partition) => !partitions.includes(partition));
  }

  private async beat(): Promise<void> {
    this.beating = true;
    const { cluster, session } = this;
    const heartbeat = async () => (session.generation < 0 || this.dropped ? 'stable' : session.heartbeat());
    for (;;) {
      await cluster.sleep(Math.min(MAX_HEARTBEAT_INTERVAL, session.options.sessionTimeout / 4));
      if (cluster.closed) return;
      const state = await cluster.retry(`reach ${this.label}`, heartbeat);
      if (state === 'dropped') this.dropped = true;
      if (state !== 'stable') this.rejoin().catch(this.fail);
    }
  }

  private get label(): string {
    return `the group '${this.session.options.groupId}'`;
  }
}
