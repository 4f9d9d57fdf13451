import { batcher } from '../../clients/kafka/batcher.js';
import type { GroupMember } from '../../clients/kafka/group-member.js';
import { fromCommit, groupOffsets, isOurs } from '../../clients/kafka/group-offsets.js';
import type { Isolation, Landmark } from '../../clients/kafka/offsets.js';
import { isPosition, type Start } from '../../clients/kafka/partition-reader.js';
import { nameOf, partitionsOf, type TopicPartition } from '../../clients/kafka/topic-partition.js';
import { Check } from '../../common/check.js';
import type { Cluster } from '../../clients/kafka/cluster.js';
import type { Offsets } from '../../clients/kafka/offsets.js';
import { isPattern, type StreamSettings } from './options.js';
import type { Layout } from './topic-watch.js';

interface Topics {
  readonly cluster: Cluster;
  readonly offsets: Offsets;
  readonly layout: Layout;
}

interface Question {
  readonly partitions: readonly TopicPartition[];
  readonly readBefore: readonly string[];
}

/** Time enough for a topic that was just created to get its leaders. */
const ELECTION = 1000;

/** Offsets by partition name. One whose leader is away is left out, so that it does not hold up the others. */
export function findSoon(
  { cluster, offsets }: Topics,
  partitions: readonly TopicPartition[],
  at: Landmark,
  isolation: Isolation,
) {
  const led = partitions.every((partition) => cluster.leaderOf(partition));
  return offsets.findAll(partitions, at, isolation, led ? cluster.settings.connectTimeout : ELECTION);
}

/**
 * Where a reader with no position of its own starts: at the group's offset, or else as `startingOffsets` says. A
 * partition that is new since the group or the caller first read its topic starts at its beginning. To tell which those
 * are, and so that a crash cannot move 'latest' on, every start that is chosen here is committed at once, for other
 * members' partitions too.
 */
export class Starts {
  /** The partitions that there were when this process began to read. */
  original: ReadonlySet<string> = new Set();
  private readonly began = Date.now();
  private explained = false;

  constructor(
    private readonly settings: Pick<StreamSettings, 'operator' | 'start' | 'isolation' | 'topics'>,
    private readonly topics: Topics,
    private readonly member: GroupMember | undefined,
  ) {}

  /** By partition name. `readBefore` is the topics that the caller has positions in. */
  of(partitions: readonly TopicPartition[], readBefore: readonly string[]): Promise<ReadonlyMap<string, Start>> {
    return this.answer(undefined, { partitions, readBefore });
  }

  private readonly answer = batcher(async (questions: Question[]) => {
    const { member, settings } = this;
    const { layout } = this.topics;
    const starts = new Map<string, Start>();
    const readCommits = async () => {
      const commits = member ? await groupOffsets(member.session.coordinator, partitionsOf(layout)) : [];
      for (const commit of commits) {
        const start = fromCommit(commit);
        if (start) starts.set(nameOf(commit), start);
      }
      return commits;
    };
    const committed = await readCommits();
    const readBefore = [
      ...questions.flatMap(({ readBefore }) => readBefore),
      ...committed.filter(isOurs).map(({ topic }) => topic),
    ];
    const read = new Set(readBefore.filter((topic) => layout.has(topic)));
    if (read.size > 0 || partitionsOf(layout).some((one) => starts.has(nameOf(one)))) this.explainUnused();
    // Later answers find the starts that this one commits.
    this.explained = true;
    const isNew = (partition: TopicPartition) =>
      !this.original.has(nameOf(partition)) || (isPattern(settings.topics) ? read.size > 0 : read.has(partition.topic));

    const wanted = [...(member ? partitionsOf(layout) : []), ...questions.flatMap(({ partitions }) => partitions)];
    const missing = [...new Map(wanted.map((one) => [nameOf(one), one])).values()].filter(
      (one) => !starts.has(nameOf(one)),
    );
    const choosing = [
      this.choose(
        missing.filter((one) => !isNew(one)),
        settings.start,
      ),
      this.choose(missing.filter(isNew), 'earliest'),
    ];
    const found = (await Promise.all(choosing)).flat();
    // A partition's owner may have committed while those were looked up, and must not be set back.
    if (found.length > 0) await readCommits();
    const chosen = found.filter(([partition]) => !starts.has(nameOf(partition)));
    for (const [partition, start] of chosen) starts.set(nameOf(partition), start);
    member?.committer.commit(
      chosen.map(([{ topic, partition }, start]) => {
        if (isPosition(start)) return { topic, partition, ...start };
        return { topic, partition, offset: -1, since: typeof start === 'object' ? start.timestamp : 0 };
      }),
    );
    await member?.committer.flush();
    return starts;
  });

  /** A time or offsets in `startingOffsets` look like a wish to go back. */
  private explainUnused(): void {
    const { operator, start } = this.settings;
    if (this.explained || typeof start === 'string') return;
    const given = typeof start === 'number' ? `the time ${new Date(start).toJSON() ?? start}` : 'a list of offsets';
    this.topics.cluster.owner.logger.info(
      `${operator}: startingOffsets is ${given}, but the checkpoint or the group has positions, and the job goes on from those. ` +
        'To read from elsewhere, stop it and run `npx rxjs-microbatch rewind`. With no checkpoint, give it a new groupId.',
    );
  }

  private async choose(
    partitions: readonly TopicPartition[],
    at: StreamSettings['start'],
  ): Promise<[TopicPartition, Start][]> {
    const { operator, isolation } = this.settings;
    const landmark = typeof at === 'number' ? { timestamp: at } : at;
    const found = landmark instanceof Map ? landmark : await findSoon(this.topics, partitions, landmark, isolation);
    return partitions.map((partition) => {
      const offset = found.get(nameOf(partition));
      const topicId = this.topics.cluster.directory.topics.get(partition)?.topicId;
      if (offset !== undefined) return [partition, { offset, topicId }];
      if (landmark instanceof Map)
        return new Check(operator).refuse(`startingOffsets has no offset for ${nameOf(partition)}. Add one.`);
      // By the time that it has a leader again, its end may have moved on.
      return [partition, landmark === 'latest' ? { timestamp: this.began } : landmark];
    });
  }
}
