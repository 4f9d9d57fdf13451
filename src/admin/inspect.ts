import type { SavedOwner } from '../checkpoint/owner.js';
import { nameOf } from '../clients/kafka/topic-partition.js';
import { Check } from '../common/check.js';
import { describe } from '../common/describe.js';
import { messageOf } from '../common/errors.js';
import { Clusters, howToReach } from './kafka-logs.js';
import { KeyFinder, type KeyEntry } from './key-finder.js';
import { roleOf } from '../checkpoint/layouts.js';
import type { CommandOptions, CommandReport, KafkaAccess } from './options.js';
import { SavedJob, type Snapshot } from './saved-job.js';
import { Sizes } from './sizes.js';
import { standingOf, type JobStanding } from './standing.js';
import type { StoreLocation } from './stores.js';
import { sinksOf, summaryOf, type CheckpointSummary } from './summary.js';
import { Survey, topicsOf, type KafkaSourceState } from './survey.js';

/** Options of {@link inspect}. */
export interface InspectOptions extends CommandOptions, KafkaAccess {
  /** A key whose state to look up in every keyed operator. It is compared by value. */
  key?: unknown;
}

/** A source's position in one Kafka partition. */
export interface InspectedPosition {
  readonly source: string;
  readonly topic: string;
  readonly partition: number;
  /** The next offset to read. Missing if the partition has had no leader yet. */
  readonly offset: number | undefined;
  /** How many offsets lie between that and the partition's end. Missing if Kafka could not be asked. */
  readonly lag: number | undefined;
}

/** An operator, or a source other than `kafkaStream`, that has saved state. */
export interface InspectedState {
  readonly name: string;
  readonly operator: string;
  readonly settings: Readonly<Record<string, string | number>>;
  /** Keys, or panes, sessions and records. Missing after an upgrade or a split, until the job has committed. */
  readonly entries: number | undefined;
  /** The size of its entries in the store, with the changes that have yet to be compacted. */
  readonly bytes: number;
  /** The event time that it has reached. */
  readonly watermark: number | undefined;
  /** The position of a `pollSource`. */
  readonly position?: unknown;
}

/** The checkpoint of a job or of one task. */
export interface InspectedCheckpoint extends CheckpointSummary {
  readonly standing: JobStanding;
  readonly interval: number;
  /** The size of its state in the store, with the changes that have yet to be compacted. */
  readonly bytes: number;
  readonly positions: readonly InspectedPosition[];
  readonly operators: readonly InspectedState[];
  /** Its exactly-once sinks. */
  readonly sinks: readonly { readonly name: string; readonly operator: string }[];
  /** What it holds for the `key` option. */
  readonly keyState: readonly KeyEntry[] | undefined;
}

/** What {@link inspect} found. */
export interface InspectReport extends CommandReport {
  readonly checkpoints: readonly InspectedCheckpoint[];
}

/** Reads a job's checkpoint, or those of all its tasks. The job may be running, and is not disturbed. */
export async function inspect(store: StoreLocation, job: string, options?: InspectOptions): Promise<InspectReport> {
  const check = new Check('inspect');
  const given = check.options(options, ['key', 'kafka', 'onProgress']);

  return Clusters.use(check, given, (clusters) =>
    SavedJob.use(check, store, job, given, async (saved) => {
      const found = [];
      for (const one of await saved.current())
        found.push(await saved.follow(one, (now) => read(saved, now, given.key)));
      const lags = await lagsOf(
        saved,
        clusters,
        found.flatMap(({ sources }) => sources),
      );
      const checkpoints = found.map(({ sources, ...rest }) => ({
        ...rest,
        positions: sources.flatMap(({ name: source, places }) =>
          places.map((place) => ({
            source,
            topic: place.topic,
            partition: place.partition,
            offset: place.offset,
            lag: lags.get(place),
          })),
        ),
      }));
      if (given.key !== undefined && checkpoints.every(({ keyState }) => keyState!.length === 0))
        saved.notes.push(
          `No operator has state for the key ${describe(given.key)}. Keys compare by type too: 7 is not '7'.`,
        );
      return { ...saved.report, checkpoints };
    }),
  );
}

async function read(job: SavedJob, snapshot: Snapshot, key: unknown) {
  const { head } = snapshot;
  const finder = key === undefined ? undefined : new KeyFinder(key);
  const sizes = new Sizes();
  const survey = await Survey.of(job, snapshot, (owner, map) => sizes.visit(owner, finder?.visit(owner, map)));

  const describeState = (owner: SavedOwner): InspectedState => {
    const watermark = survey.cell<{ value: number }>(owner, 'watermark')?.value;
    const { name, operator, settings, entries } = owner;
    return {
      ...{ name, operator, settings, entries, bytes: sizes.of(owner) },
      watermark: Number.isFinite(watermark) ? watermark : undefined,
      ...(roleOf(owner) === 'source' && { position: survey.cell(owner, 'position') }),
    };
  };
  return {
    ...summaryOf(snapshot),
    standing: standingOf(snapshot),
    interval: head.interval,
    bytes: survey.bytes,
    sources: survey.sources,
    operators: head.owners.filter((owner) => !['sink', 'kafka'].includes(roleOf(owner))).map(describeState),
    sinks: sinksOf(snapshot),
    keyState: finder?.entries,
  };
}

/** The rest of the report is worth having without Kafka. */
async function lagsOf(job: SavedJob, clusters: Clusters, sources: readonly KafkaSourceState[]) {
  const lags = new Map<unknown, number>();
  for (const name of new Set(sources.map(({ name }) => name))) {
    const own = sources.filter((source) => source.name === name);
    const [{ whereabouts }, places] = [own[0], own.flatMap(({ places }) => places)];
    const logs = clusters.of(whereabouts);
    if (!logs) {
      job.notes.push(`To see the lag in Kafka, ${howToReach(whereabouts)}.`);
      continue;
    }
    try {
      const counts = await logs.counts(topicsOf(places));
      const same = places.filter(
        (at) => at.partition < (counts.get(at.topic) ?? 0) && (at.topicId ?? logs.topicId(at)) === logs.topicId(at),
      );
      for (const topic of topicsOf(places.filter((at) => !same.includes(at))))
        job.notes.push(
          `The topic '${topic}' that the job read is not in this Kafka, or has been made anew, so its lag is not known.`,
        );
      const ends = await logs.find(same, 'latest');
      for (const at of same) if (at.offset !== undefined) lags.set(at, Math.max(0, ends.get(nameOf(at))! - at.offset));
    } catch (error) {
      job.notes.push(`The lag is not known. ${messageOf(error)}`);
    }
  }
  return lags;
}
