// A rewind changes positions and nothing else that a sink can see: batch ids and times go on rising, and the sinks' batch
// records stay. So each sink takes the records that are read again for new ones.
import type { Head } from '../checkpoint/checkpoint.js';
import type { SavedOwner } from '../checkpoint/owner.js';
import { Check } from '../common/check.js';
import { MicroBatchError } from '../common/errors.js';
import { startOf, type KafkaStartingOffsets } from '../sources/kafka/options.js';
import { Clusters } from './kafka-logs.js';
import { isOperator, labelOf, roleOf } from '../checkpoint/layouts.js';
import { LogEdit } from './log-edits.js';
import {
  checkNames,
  checkWriting,
  WRITE_OPTIONS,
  type CommandReport,
  type KafkaAccess,
  type WriteOptions,
} from './options.js';
import { movesOf, type RewindMove } from './rewind-targets.js';
import { quoted, SavedJob, type Saved, type Snapshot } from './saved-job.js';
import { emptiedShuffles, type ShuffleEnds } from './shuffles.js';
import { requireStopped } from './standing.js';
import type { StoreLocation } from './stores.js';
import { sinksOf } from './summary.js';
import { Survey } from './survey.js';
import { takeOver, type Held } from './takeover.js';

/** Options of {@link rewind}. */
export interface RewindOptions extends WriteOptions, KafkaAccess {
  /** Where to go on from, as for `startingOffsets`. With offsets, the partitions that are not named stay. */
  to: KafkaStartingOffsets;
  /** What becomes of the operators' state. Required if the job has any. */
  state?: 'keep' | 'clear';
  /** With `state: 'keep'`: the operators to clear anyway. */
  clear?: readonly string[];
  /** The name of the one Kafka source to move. Default: all. */
  source?: string;
}

/** What {@link rewind} did. */
export interface RewindReport extends CommandReport {
  readonly dryRun: boolean;
  readonly moves: readonly RewindMove[];
  /** How many offsets are read for a second time. */
  readonly again: number;
  /** How many offsets are never read. */
  readonly skipped: number;
  /** The operators that start afresh. */
  readonly cleared: readonly string[];
  /** The operators whose state stays. */
  readonly kept: readonly string[];
  /** The exactly-once sinks. They write what is read again, as any other output does. */
  readonly sinks: readonly string[];
}

/** Moves a stopped job, or all its tasks, to a time or to offsets in its Kafka topics. */
export async function rewind(store: StoreLocation, job: string, options: RewindOptions): Promise<RewindReport> {
  const check = new Check('rewind');
  const given = check.options(options, ['to', 'state', 'clear', 'source', 'kafka', ...WRITE_OPTIONS]);
  const writing = checkWriting(check, given);
  const to = startOf(check, given.to, /./, 'to');
  const target = typeof to === 'number' ? { timestamp: to } : to;
  if (target instanceof Map && target.size === 0) check.fail('to', given.to, 'at least one offset');
  if (given.state !== undefined) check.oneOf('state', given.state, ['keep', 'clear']);

  return Clusters.use(check, given, (clusters) =>
    SavedJob.use(check, store, job, given, async (saved) => {
      // 1. Read where the job stands.
      const all = await saved.current('rewind');
      const stopped = await requireStopped(saved, all, writing);
      const cleared = chooseCleared(saved, all, given);
      const surveys: Survey[] = [];
      for (const one of all) surveys.push(await saved.follow(one, (now) => Survey.of(saved, now)));

      // 2. Work out the change, and refuse what would be wrong.
      const moves = await movesOf(saved, clusters, surveys, target, given.source);
      if (stopped) for (const { snapshot } of surveys) checkUnfinished(saved, snapshot, moves);
      const report = reportOf(saved, surveys, moves, cleared);
      const shuffles = await emptiedShuffles(saved, clusters, surveys, {
        clearsAll: given.state === 'clear',
        clearsSome: cleared.size > 0,
      });
      if (!writing.dryRun) {
        // 3. Write it.
        await takeOver(saved, all, async (held) => {
          if (held.length > 1) for (const one of held) await one.markChanging('rewind');
          for (const [n, one] of held.entries()) {
            await saved.progress('Writing', n, held.length);
            await write(one, surveys[n], moves, cleared, shuffles);
          }
          for (const one of held) await one.release();
        });
      }
      return { ...saved.report, dryRun: writing.dryRun, ...report };
    }),
  );
}

function chooseCleared(job: SavedJob, all: readonly Saved[], { state, clear }: RewindOptions): Set<string> {
  const names = [
    ...new Set(
      all
        .flatMap(({ head }) => head.owners)
        .filter(isOperator)
        .map(({ name }) => name),
    ),
  ];
  if (state === undefined && names.length > 0) {
    job.check.refuse(
      `job '${job.name}' has state in ${quoted(names)}. Add --state clear to start that afresh, or --state keep, ` +
        'with which it counts again what is read again.',
    );
  }
  // A rewind that was cut off may have cleared some already.
  const resumed = all.some(({ mark }) => mark?.state === 'changing') && Array.isArray(clear);
  const chosen = checkNames(job.check, 'clear', clear, resumed ? clear : names);
  return new Set(state === 'clear' ? names : chosen);
}

/** An unfinished batch can be given up, as long as all that it holds can be read again. */
function checkUnfinished(job: SavedJob, { name, task, plan }: Snapshot, moves: readonly RewindMove[]): void {
  if (!plan) return;
  const other = plan.slices.find(({ source }) => !moves.some((move) => move.source === source));
  if (other) {
    throw new MicroBatchError(
      'CHECKPOINT_MISMATCH',
      `${job.title(name)} has an unfinished batch with a share of '${other.source}', which is not being rewound. ` +
        'Start the job, so that it finishes that batch, and stop it with job.stop(). Then rewind.',
    );
  }
  const of = task === undefined ? '' : ` of task ${task}`;
  job.notes.push(
    `The unfinished batch ${plan.id}${of} is given up. Sinks keep what they have written of it, and write again any window that was due in it, and its records if those are read again.`,
  );
}

function reportOf(
  job: SavedJob,
  surveys: readonly Survey[],
  moves: readonly RewindMove[],
  cleared: ReadonlySet<string>,
) {
  const sum = (sign: number) => moves.reduce((sum, { from, to }) => sum + Math.max(0, sign * ((from ?? to) - to)), 0);
  const [again, skipped] = [sum(1), sum(-1)];
  const owners = surveys.flatMap((survey) => survey.snapshot.head.owners.map((owner) => ({ ...owner, survey })));
  const kept = owners.filter((owner) => isOperator(owner) && !cleared.has(owner.name));
  const sinks = [...new Set(surveys.flatMap(({ snapshot }) => sinksOf(snapshot).map(({ name }) => name)))];
  const [filters, counters] = [true, false].map((wanted) =>
    kept.filter(({ operator }) => (operator === 'dropDuplicates') === wanted),
  );

  // With its watermark it would leave the old records out as late, and without, add them to windows that hold them.
  const timed = again > 0 && counters.find((owner) => owner.survey.cell(owner, 'watermark') !== undefined);
  if (timed) {
    throw new MicroBatchError(
      'CHECKPOINT_MISMATCH',
      `rewind: ${labelOf(timed)} cannot keep its state. Its watermark has passed the records that are read again, so each ` +
        `would be left out as late or count twice. Add --clear ${timed.name}, or use --state clear.`,
    );
  }

  const note = (when: unknown, text: string) => when && job.notes.push(text);
  const names = (list: readonly SavedOwner[]) => quoted(list.map(({ name }) => name));
  note(
    again > 0,
    `Every output${sinks.length > 0 ? `, ${quoted(sinks)} included,` : ''} writes the results of ${again} offsets again, as new batches. ` +
      'One that overwrites by key replaces what it wrote. One that adds or appends then has them twice: ' +
      "take them out of its store before the job starts, and leave the sink's batch records there.",
  );
  note(again > 0 && counters.length > 0, `The state of ${names(counters)} is kept, so it counts those records twice.`);
  note(
    again > 0 && filters.length > 0,
    `The state of ${names(filters)} is kept, so it drops those records that it remembers or finds late.`,
  );
  note(skipped > 0, `${skipped} offsets are skipped, and nothing will read them.`);
  const fromStart = surveys.every(({ sources }) =>
    sources.every(({ name, places }) =>
      places.every(
        (at) =>
          (moves.find((move) => move.source === name && move.topic === at.topic && move.partition === at.partition)
            ?.to ?? at.offset) === 0,
      ),
    ),
  );
  note(
    cleared.size > 0 && !fromStart,
    `${quoted(cleared)} will know nothing of the records before the new positions. A total, or a window that began earlier, comes out without them.`,
  );
  const others = owners.filter((owner) => roleOf(owner) === 'source');
  note(others.length > 0, `Only Kafka is rewound, so ${names(others)} will go on as before.`);
  return { moves, again, skipped, cleared: [...cleared], kept: [...new Set(kept.map(({ name }) => name))], sinks };
}

async function write(
  held: Held,
  survey: Survey,
  moves: readonly RewindMove[],
  cleared: ReadonlySet<string>,
  shuffles: ShuffleEnds,
) {
  const { snapshot } = survey;
  const edit = new LogEdit(held, snapshot.head);
  const { writer } = edit;
  edit.drop((name) => cleared.has(name));
  for (const { task, source, topic, partition, to } of moves) {
    if (task !== snapshot.task) continue;
    writer.put(source, 'positions', [topic, partition], to);
    // These describe the old position, and the source would check the new one against them.
    writer.delete(source, 'logs', [topic, partition]);
    writer.delete(source, 'landmarks', [topic, partition]);
  }
  shuffles(survey, writer);
  await edit.commit(withoutPlan(snapshot, cleared));
}

/** The unfinished batch counts as done, and as one that the sinks may have written. */
function withoutPlan({ head, plan }: Snapshot, cleared: ReadonlySet<string>): Partial<Head> {
  if (!plan) return {};
  // A window that was due in it holds earlier batches too, so its time has to come again.
  const keeps = head.owners.some((owner) => isOperator(owner) && !cleared.has(owner.name));
  const wake = keeps ? head.committed?.clock.wake : undefined;
  const clock = wake !== undefined && wake <= plan.time ? head.committed!.clock : { time: plan.time, wake };
  const replayed = [...(head.replayed ?? []), { batchId: plan.id, time: plan.markTime }];
  return { committed: { id: plan.id, clock }, planParts: 0, replayed };
}
