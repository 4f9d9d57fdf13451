import { createHash, randomUUID } from 'node:crypto';
import { assign, type Claim, type Share } from './assignor.js';
import type { Cluster } from './cluster.js';
import { Coordinator } from './coordinator.js';
import { hasCode } from './errors.js';
import { toCommit } from './group-offsets.js';
import { decodeClaim, decodeShare, encodeClaim, encodeShare, protocolName } from './group-protocol.js';
import { Code } from './protocol/codes.js';
import { Heartbeat, JoinGroup, LeaveGroup, OffsetCommit, SyncGroup } from './protocol/group-apis.js';
import { byTopic, type PartitionOffset } from './topic-partition.js';

export interface GroupOptions {
  readonly groupId: string;
  readonly sessionTimeout: number;
  /** Lets a restarted process take its own place at once, and fences the one that had it. */
  readonly instanceId?: string;
  /**
   * Fails if the instance id has passed to another process. The group gives an id to whichever asked last, which can be
   * an older process that was frozen. With this to say whose it is, its owner takes it back, and the other leaves it alone.
   */
  readonly confirmOwner?: () => PromiseLike<void> | void;
  /** Keeps the partitions with the same number together, whatever their topic. Without it, a static member shares no topic. */
  readonly byNumber?: boolean;
}

/** What a join gives. */
export interface Outcome extends Share {
  /** The process whose place we have taken may have owed the group another round. */
  readonly unfinished?: boolean;
}

/** How long the group waits for a member that is alive, but still busy with a batch. */
const REBALANCE_TIMEOUT = 30 * 60_000;
/** An older process takes the id once at most. One that keeps taking it has a copy of the checkpoint. */
const MAX_DISPLACEMENTS = 2;
const DISPLACEMENT_WINDOW = 5 * 60_000;

const digestOf = (topics: Claim['topics']) => createHash('sha256').update(topics.toSorted().join()).digest('base64url');

/** The requests of one member of a consumer group, and the identity that they carry. */
export class GroupSession {
  readonly coordinator: Coordinator;
  memberId = '';
  generation = -1;
  /** An id that all members share, and that lasts for as long as any of them stays in the group. */
  run: string | undefined;
  /** From the start of a join until it has a share or is dropped, however many attempts that takes. */
  joining = false;
  private lastContact = -Infinity;
  /** When another process last took our instance id. */
  private displacements: number[] = [];

  constructor(
    cluster: Cluster,
    readonly options: GroupOptions,
  ) {
    this.coordinator = new Coordinator(cluster, 'group', options.groupId);
  }

  /** Whether the group is sure to count us in. A process that wakes from a long pause finds that it is not. */
  get alive(): boolean {
    return performance.now() - this.lastContact < this.options.sessionTimeout;
  }

  /** The codes which say that the group has dropped us, and that we may join again. */
  get droppedCodes(): number[] {
    const persistent =
      performance.now() - (this.displacements.at(-MAX_DISPLACEMENTS) ?? -Infinity) < DISPLACEMENT_WINDOW;
    return [Code.UNKNOWN_MEMBER_ID, ...(this.options.confirmOwner && !persistent ? [Code.FENCED_INSTANCE_ID] : [])];
  }

  /** Starts again as a stranger, after the group has dropped us. */
  forget(): void {
    [this.memberId, this.generation, this.lastContact] = ['', -1, -Infinity];
    this.run = undefined;
  }

  /** One round of joining. It gives nothing if another round is needed. */
  async join(claim: Pick<Claim, 'topics' | 'owned'>): Promise<Outcome | 'dropped' | undefined> {
    const { sessionTimeout, instanceId, byNumber = false } = this.options;
    const exclusive = !!instanceId && !byNumber;
    const subject = digestOf(claim.topics);
    const request = `${subject} ${randomUUID()}`;
    const metadata = encodeClaim({ ...claim, generation: this.generation, run: this.run, exclusive, request });
    const protocol = { protocolType: 'consumer', protocolName: protocolName(byNumber) };
    const waiting = { held: REBALANCE_TIMEOUT, apart: true };
    this.joining = true;
    try {
      const joined = await this.coordinator.ask(
        JoinGroup,
        {
          ...this.identity,
          ...protocol,
          protocols: [{ name: protocol.protocolName, metadata }],
          sessionTimeoutMs: sessionTimeout,
          rebalanceTimeoutMs: REBALANCE_TIMEOUT,
        },
        { ...waiting, accept: ({ errorCode }) => errorCode === Code.MEMBER_ID_REQUIRED },
      );
      this.memberId = joined.memberId;
      if (joined.errorCode !== 0) return undefined;
      this.generation = joined.generationId;

      const members = joined.leader === joined.memberId && !joined.skipAssignment ? joined.members : [];
      const claims = members.map((member) => decodeClaim(member.metadata));
      const shares = assign(claims, byNumber);
      const final = !shares.some(({ pending }) => pending);
      const run = claims.toSorted((a, b) => b.generation - a.generation).find(({ run }) => run)?.run ?? randomUUID();
      const assignments = shares.map((share, n) => ({
        memberId: members[n].memberId,
        assignment: encodeShare({ ...share, request: claims[n].request, final, run }),
      }));
      const sent = performance.now();
      const synced = await this.coordinator.ask(SyncGroup, { ...this.identity, ...protocol, assignments }, waiting);
      [this.lastContact, this.joining] = [sent, false];
      const share = decodeShare(synced.assignment);
      this.run = share?.run ?? this.run;
      if (share?.request === request) return share;
      // A process that takes its own old place is handed the old share, with no rebalance. It holds for the same topics.
      if (exclusive || !share?.request.startsWith(subject)) return undefined;
      return { ...share, unfinished: !share.final };
    } catch (error) {
      if (hasCode(error, Code.REBALANCE_IN_PROGRESS, Code.ILLEGAL_GENERATION)) return undefined;
      if (!hasCode(error, ...this.droppedCodes)) throw error;
      this.joining = false;
      return this.dropped(error);
    }
  }

  /** Says whether all is well, the group wants us to join again, or it has dropped us. */
  async heartbeat(): Promise<'stable' | 'rejoin' | 'dropped'> {
    const { memberId, generation, joining } = this;
    const sent = performance.now();
    try {
      await this.coordinator.ask(Heartbeat, this.identity, { apart: true });
      this.lastContact = Math.max(this.lastContact, sent);
      return 'stable';
    } catch (error) {
      // We have joined anew since it was sent, and so fenced our own earlier id.
      if (hasCode(error, Code.FENCED_INSTANCE_ID) && memberId !== this.memberId) return 'stable';
      if (hasCode(error, Code.REBALANCE_IN_PROGRESS)) this.lastContact = Math.max(this.lastContact, sent);
      else if (!hasCode(error, Code.ILLEGAL_GENERATION, ...this.droppedCodes)) throw error;
      if (joining || this.joining || memberId !== this.memberId || generation !== this.generation) return 'stable';
      return hasCode(error, ...this.droppedCodes) ? this.dropped(error) : 'rejoin';
    }
  }

  /** As a stranger, a commit is accepted only while the group has no members. */
  async commit(offsets: Iterable<PartitionOffset>, { asStranger = false } = {}): Promise<void> {
    const member = asStranger ? {} : { ...this.identity, generationIdOrMemberEpoch: this.generation };
    await this.coordinator.ask(OffsetCommit, {
      ...member,
      groupId: this.options.groupId,
      topics: byTopic(offsets, toCommit),
    });
  }

  /** If the group does not hear this, it drops us when the session runs out. */
  async leave(): Promise<void> {
    const { identity } = this;
    if (this.memberId !== '')
      await this.coordinator.ask(LeaveGroup, { ...identity, members: [identity] }).catch(() => {});
  }

  private dropped(error: unknown): 'dropped' {
    if (hasCode(error, Code.FENCED_INSTANCE_ID))
      this.displacements = [...this.displacements, performance.now()].slice(-MAX_DISPLACEMENTS);
    return 'dropped';
  }

  private get identity() {
    const { groupId, instanceId } = this.options;
    return { groupId, memberId: this.memberId, groupInstanceId: instanceId, generationId: this.generation };
  }
}
