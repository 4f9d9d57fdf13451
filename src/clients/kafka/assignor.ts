import { groupBy } from '../../common/group-by.js';
import { nameOf, partitionsOf, type TopicPartition } from './topic-partition.js';

/** What a member tells the leader of its group. */
export interface Claim {
  /** The topics that it reads, each with the number of partitions that it knows of. */
  readonly topics: readonly (readonly [string, number])[];
  /** What it is processing now, and the generation of the group that gave it that. */
  readonly owned: readonly TopicPartition[];
  readonly generation: number;
  /** Its positions are in a checkpoint of its own, so it cannot share a topic. */
  readonly exclusive: boolean;
  /** The run of the group that it has been part of. */
  readonly run?: string | undefined;
}

export interface Share {
  readonly partitions: TopicPartition[];
  /** More is on its way, once the present owner has let go. */
  pending: boolean;
  /** It asked for a whole topic that another member holds. */
  refused: boolean;
}

/**
 * Shares partitions out evenly, moving as few as it can. A partition that has to move goes to nobody in this round:
 * its owner finishes with it and rejoins, and the next round hands it over. So no two members ever hold it at once.
 *
 * @param byNumber Keeps the partitions with the same number together, whatever their topic.
 */
export function assign(members: readonly Claim[], byNumber: boolean): Share[] {
  const counts = new Map<string, number>();
  for (const [topic, count] of members.flatMap(({ topics }) => topics)) {
    counts.set(topic, Math.max(count, counts.get(topic) ?? 0));
  }
  const unitOf = (partition: TopicPartition) => (byNumber ? partition.partition : nameOf(partition));
  const holders = new Map<unknown, Claim>();
  for (const member of [...members].sort((a, b) => a.generation - b.generation)) {
    for (const partition of member.owned) holders.set(unitOf(partition), member);
  }

  const reads = (member: Claim, topic: string) => member.topics.some(([name]) => name === topic);
  const shares = new Map(
    members.map((member) => [member, { partitions: [], pending: false, refused: false } as Share]),
  );
  const readersOf = new Map<string, Claim[]>();
  for (const topic of counts.keys()) {
    const readers = members.filter((member) => reads(member, topic));
    const exclusive = readers.filter((member) => member.exclusive);
    const winner = exclusive.find(({ owned }) => owned.some((held) => held.topic === topic)) ?? exclusive[0];
    for (const member of exclusive) if (member !== winner) shares.get(member)!.refused = true;
    readersOf.set(topic, winner ? [winner] : readers);
  }

  const load = new Map(members.map((member) => [member, 0]));
  const units = Array.from(groupBy(partitionsOf(counts), unitOf), ([key, partitions]) => ({
    partitions,
    eligible: [...new Set(partitions.flatMap(({ topic }) => readersOf.get(topic)!))],
    holder: holders.get(key),
    owner: undefined as Claim | undefined,
  }));
  type Unit = (typeof units)[number];
  const lightest = ({ eligible }: Unit) => eligible.reduce((a, b) => (load.get(b)! < load.get(a)! ? b : a));
  const give = (unit: Unit, member: Claim) => {
    if (unit.owner) load.set(unit.owner, load.get(unit.owner)! - 1);
    load.set((unit.owner = member), load.get(member)! + 1);
  };

  for (const unit of units) if (unit.holder && unit.eligible.includes(unit.holder)) give(unit, unit.holder);
  for (const unit of units) if (!unit.owner) give(unit, lightest(unit));
  for (;;) {
    const movable = units.filter((unit) => load.get(unit.owner!)! > load.get(lightest(unit))! + 1);
    if (movable.length === 0) break;
    const unit = movable.reduce((a, b) => (load.get(b.owner!)! >= load.get(a.owner!)! ? b : a));
    give(unit, lightest(unit));
  }

  for (const { partitions, holder, owner } of units) {
    const share = shares.get(owner!)!;
    if (holder && holder !== owner) share.pending = true;
    else share.partitions.push(...partitions.filter(({ topic }) => reads(owner!, topic)));
  }
  return [...shares.values()];
}
