import { groupBy } from '../../common/group-by.js';

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

/** The offsets in `[from, until)` were written under this leader epoch. With none in it: this leader had all before them. */
export type EpochSpan = readonly [epoch: number, from: number, until: number];

/** What tells one log from another under the same name. Part of the checkpoint format. Old positions lack it. */
export interface LogIdentity {
  /** A topic that is made anew has another id (KIP-516). */
  readonly topicId?: string | undefined;
  /** The last that was read. A log that was cut and written again has another epoch there (KIP-320). */
  readonly seen?: EpochSpan | undefined;
}

/** The next offset to read, and the log that it is an offset in. */
export interface LogPosition extends LogIdentity {
  readonly offset: number;
}

export interface PartitionOffset extends TopicPartition, LogPosition {
  /** With an offset of -1: the partition had no leader to ask, and starts at its first record from this time on. */
  readonly since?: number | undefined;
}

/** A partition's name in maps and messages, as Kafka's own tools write it: `clicks-3`. */
export const nameOf = ({ topic, partition }: TopicPartition): string => `${topic}-${partition}`;

export const byTopicAndPartition = (a: TopicPartition, b: TopicPartition): number =>
  a.topic === b.topic ? a.partition - b.partition : a.topic < b.topic ? -1 : 1;

/** Every partition of topics with these numbers of partitions. */
export function partitionsOf(counts: Iterable<readonly [string, number]>): TopicPartition[] {
  return [...counts].flatMap(([topic, length]) => Array.from({ length }, (_, partition) => ({ topic, partition })));
}

/** The shape in which requests list partitions. */
export function byTopic<T extends TopicPartition, P>(
  items: Iterable<T>,
  fields: (item: T) => P,
): { name: string; partitions: P[] }[] {
  return Array.from(
    groupBy(items, (item) => item.topic),
    ([name, group]) => ({ name, partitions: group.map(fields) }),
  );
}
