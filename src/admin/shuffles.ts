// A job with a shuffle has part of its work in the shuffle's topic, between the checkpoints of two tasks.
import type { Head } from '../checkpoint/checkpoint.js';
import type { LogWriter } from '../checkpoint/log-format.js';
import { nameOf, partitionsOf } from '../clients/kafka/topic-partition.js';
import { MicroBatchError } from '../common/errors.js';
import { howToReach, type Clusters } from './kafka-logs.js';
import { roleOf } from '../checkpoint/layouts.js';
import { quoted, type SavedJob } from './saved-job.js';
import type { Survey } from './survey.js';

export const shufflesIn = (all: readonly { head: Head }[]): string[] => [
  ...new Set(
    all.flatMap(({ head }) => head.owners.filter((owner) => roleOf(owner) === 'shuffle').map(({ name }) => name)),
  ),
];

/** Writes what a rewind changes in one task's shuffles. */
export type ShuffleEnds = (survey: Survey, log: LogWriter) => void;

/**
 * Pairs that are on their way belong with the state. If that is kept, they arrive as if nothing had happened. If it is
 * cleared they are passed over, or those whose records are read again would count twice.
 */
export async function emptiedShuffles(
  job: SavedJob,
  clusters: Clusters,
  surveys: readonly Survey[],
  { clearsAll, clearsSome }: { clearsAll: boolean; clearsSome: boolean },
): Promise<ShuffleEnds> {
  const names = shufflesIn(surveys.map(({ snapshot }) => snapshot));
  if (names.length === 0) return () => {};
  if (surveys[0].snapshot.task === undefined)
    job.check.refuse(
      `'${job.name}' is one task of a job with a shuffle. Name the job, to rewind all its tasks together.`,
    );
  if (!clearsSome && !clearsAll) return () => {};
  if (!clearsAll) {
    throw new MicroBatchError(
      'CHECKPOINT_MISMATCH',
      `rewind: pairs may be on their way through shuffleByKey ${quoted(names)}, and they would be right either for the state ` +
        'that is kept or for the state that is cleared. Use --state clear, or --state keep with no --clear.',
    );
  }

  const { whereabouts } = surveys[0].sources[0];
  // The end has to lie past every transaction, also one that a broker has yet to mark.
  const logs =
    clusters.of(whereabouts, 'read-uncommitted') ??
    job.check.refuse(`Kafka has to say where the shuffles end, so ${howToReach(whereabouts)}.`);
  const places = surveys.flatMap((survey) =>
    survey.snapshot.head.owners.flatMap((owner) => {
      const topic = roleOf(owner) === 'shuffle' && survey.cell<string>(owner, 'topic');
      return topic ? [{ survey, name: owner.name, topic, partition: survey.snapshot.task! }] : [];
    }),
  );
  const counts = await logs.counts([...new Set(places.map(({ topic }) => topic))]);
  const ends = await logs.find(partitionsOf(counts), 'latest');
  const placed = new Set(places.map(nameOf));
  const unread = partitionsOf(counts).find((at) => !placed.has(nameOf(at)) && ends.get(nameOf(at))! > 0);
  if (unread) {
    throw new MicroBatchError(
      'CHECKPOINT_MISMATCH',
      `rewind: task ${unread.partition} has yet to start on '${unread.topic}', so the pairs that wait there for it cannot ` +
        'be dropped, and would count twice. Run the job until every task has had a batch, and then rewind.',
    );
  }
  job.notes.push(`The pairs that are on their way through shuffleByKey ${quoted(names)} are dropped with the state.`);

  return (survey, log) => {
    for (const place of places.filter((place) => place.survey === survey)) {
      const until = ends.get(nameOf(place));
      if (until === undefined) log.delete(place.name, 'cells', 'position');
      else log.put(place.name, 'cells', 'position', { until, left: new Map(), topicId: logs.topicId(place) });
      log.clear(place.name, 'reports');
      log.clear(place.name, 'times');
    }
  };
}
