// Where a rewind puts each partition.
import type { Landmark } from '../clients/kafka/offsets.js';
import { byTopicAndPartition, nameOf, partitionsOf } from '../clients/kafka/topic-partition.js';
import { MicroBatchError } from '../common/errors.js';
import { howToReach, type Clusters, type KafkaLogs } from './kafka-logs.js';
import type { SavedJob } from './saved-job.js';
import { topicsOf, type KafkaSourceState, type Survey } from './survey.js';

/** One partition that a rewind sets. */
export interface RewindMove {
  /** The partition of the task of `runPartitioned` that reads it. */
  readonly task: number | undefined;
  readonly source: string;
  readonly topic: string;
  readonly partition: number;
  /** The next offset to read, before the rewind. Missing if the job had none in this topic. */
  readonly from: number | undefined;
  /** The next offset to read, after the rewind. */
  readonly to: number;
}

/** Offsets by partition name, or what to look up. */
export type Target = Landmark | Map<string, number>;

type Candidate = Omit<RewindMove, 'to'>;

export async function movesOf(
  job: SavedJob,
  clusters: Clusters,
  surveys: readonly Survey[],
  target: Target,
  only?: string,
) {
  const sources = surveys.flatMap(({ sources, snapshot }) =>
    sources.map((source) => ({ ...source, task: snapshot.task })),
  );
  const names = [...new Set(sources.map(({ name }) => name))];
  if (names.length === 0)
    job.check.refuse(`job '${job.name}' has no position in Kafka, and only Kafka sources can be rewound.`);
  if (only !== undefined) job.check.oneOf('source', only, names);

  const moves: RewindMove[] = [];
  for (const name of only === undefined ? names : [only]) {
    const own = sources.filter((source) => source.name === name);
    const logs = clusters.of(own[0].whereabouts);
    if (!logs && !(target instanceof Map))
      job.check.refuse(`Kafka has to say which offsets that is, so ${howToReach(own[0].whereabouts)}.`);
    if (!logs)
      job.notes.push(`The offsets were not checked against the topics. For that, ${howToReach(own[0].whereabouts)}.`);
    const candidates = await partitionsRead(job, own, logs);
    moves.push(
      ...(await locate(
        job,
        candidates.filter((at) => !(target instanceof Map) || target.has(nameOf(at))),
        target,
        logs,
      )),
    );
  }
  const unknown =
    target instanceof Map && [...target.keys()].find((name) => !moves.some((move) => nameOf(move) === name));
  if (unknown) {
    const topics = topicsOf(sources.flatMap(({ places }) => places));
    job.check.refuse(
      `job '${job.name}' does not read ${unknown}. Name partitions that it reads, of: ${topics.join(', ')}.`,
    );
  }
  if (moves.length === 0)
    throw new MicroBatchError(
      'NOT_FOUND',
      `rewind: this Kafka has no topic that job '${job.name}' has read. Check its address.`,
    );
  return moves.sort(byTopicAndPartition);
}

/** Those that the checkpoints have a place in, and those that have been added to their topics since. */
async function partitionsRead(
  job: SavedJob,
  sources: readonly (KafkaSourceState & { task: number | undefined })[],
  logs: KafkaLogs | undefined,
): Promise<Candidate[]> {
  const [{ name: source }] = sources;
  const saved = sources.flatMap(({ task, places }) => places.map((place) => ({ ...place, task })));
  if (!logs)
    return saved.map(({ task, topic, partition, offset }) => ({ task, source, topic, partition, from: offset }));

  const counts = await logs.counts(topicsOf(saved));
  for (const topic of topicsOf(saved))
    if (!counts.has(topic)) job.notes.push(`The topic '${topic}' is not in this Kafka, and is left as it is.`);
  const places = new Map(saved.map((place) => [nameOf(place), place]));
  return partitionsOf(counts).flatMap((at) => {
    const reader = sources.find(({ task }) => task === undefined || task === at.partition);
    if (!reader) {
      if (sources.length > 1)
        job.notes.push(`Task ${at.partition} has no checkpoint, so it starts where the group says.`);
      return [];
    }
    const { offset, topicId } = places.get(nameOf(at)) ?? {};
    const isOther = topicId !== undefined && topicId !== logs.topicId(at);
    if (isOther)
      job.notes.push(
        `The topic '${at.topic}' is not the one that the job read: it has been made anew, or this is another Kafka.`,
      );
    return { task: reader.task, source, ...at, from: isOther ? undefined : offset };
  });
}

async function locate(job: SavedJob, partitions: readonly Candidate[], target: Target, logs: KafkaLogs | undefined) {
  const found = target instanceof Map ? target : await logs!.find(partitions, target);
  const moves = partitions.map((at): RewindMove => ({ ...at, to: found.get(nameOf(at))! }));
  if (!logs || target === 'latest') return moves;

  const [starts, ends] = await Promise.all([logs.find(partitions, 'earliest'), logs.find(partitions, 'latest')]);
  for (const move of moves) {
    const [start, end] = [starts.get(nameOf(move))!, ends.get(nameOf(move))!];
    if (move.to < start || move.to > end)
      job.check.refuse(`${nameOf(move)} has no offset ${move.to}. Use one from ${start} to ${end}.`);
    if (start > 0 && move.to === start && !(target instanceof Map))
      job.notes.push(
        `Kafka has deleted the oldest records of '${move.topic}', so the job reads from the first that is left.`,
      );
  }
  return moves;
}
