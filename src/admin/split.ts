// Each task gets a new identity, so its sinks start batch records of their own, and those of the job are never read again.
import { EMPTY_LOG } from '../checkpoint/log-extent.js';
import { TASK_SOURCE } from '../checkpoint/layouts.js';
import { Check } from '../common/check.js';
import { randomId } from '../common/random-id.js';
import { deal } from './deal.js';
import { Clusters } from './kafka-logs.js';
import { LogEdit } from './log-edits.js';
import { checkWriting, WRITE_OPTIONS, type CommandReport, type KafkaAccess, type WriteOptions } from './options.js';
import { quoted, SavedJob, type Slot } from './saved-job.js';
import { cannotSplit, planSplit, type SplitPlan } from './split-plan.js';
import { requireStopped } from './standing.js';
import type { StoreLocation } from './stores.js';
import { sinksOf } from './summary.js';
import { takeOver, type Held } from './takeover.js';

/** Options of {@link split}. */
export interface SplitOptions extends WriteOptions, KafkaAccess {
  /** The operators that will come after a `shuffleByKey`, so that their keys need not follow the topic's partitions. */
  shuffled?: readonly string[];
  /** The operators and sources whose state is left out. */
  clear?: readonly string[];
  /** Skips the check that the state's keys are partitioned as the topic's messages are. Default `false`. */
  trustKeys?: boolean;
  /** The topic's number of partitions, for when Kafka cannot be asked. */
  partitions?: number;
  /** Replaces the checkpoints that an earlier run under `runPartitioned` has left. Default `false`. */
  replace?: boolean;
}

/** What {@link split} did. */
export interface SplitReport extends CommandReport {
  readonly dryRun: boolean;
  /** How many tasks there are. */
  readonly tasks: number;
  /** The operators whose state has gone to them. */
  readonly moved: readonly string[];
  /** Those whose state is left out. */
  readonly cleared: readonly string[];
}

/** What all the tasks together may have gathered before it is written. */
const BUFFER = 16 * 2 ** 20;

const isDraft = ({ mark }: Slot) => mark?.state === 'changing' && mark.command === 'split';

/** Moves a stopped job's keyed state and its positions into the tasks of `runPartitioned`, under the same name. */
export async function split(store: StoreLocation, job: string, options?: SplitOptions): Promise<SplitReport> {
  const check = new Check('split');
  const given = check.options(options, [
    'shuffled',
    'clear',
    'trustKeys',
    'partitions',
    'replace',
    'kafka',
    ...WRITE_OPTIONS,
  ]);
  const writing = checkWriting(check, given);
  const { dryRun } = writing;
  const replace = check.boolean('replace', given.replace ?? false);
  const choices = {
    ...given,
    trustKeys: check.boolean('trustKeys', given.trustKeys ?? false),
    partitions: given.partitions,
  };

  return Clusters.use(check, given, (clusters) =>
    SavedJob.use(check, store, job, given, async (saved) => {
      const slots = await saved.slots();
      const [own, earlier] = [
        slots.find(({ task }) => task === undefined),
        slots.filter(({ task }) => task !== undefined),
      ];
      if (own?.mark?.state === 'split' && (own.head || earlier.some(isDraft))) {
        const drafts = earlier.filter(isDraft);
        if (!dryRun) await takeOver(saved, [own, ...drafts], ([source, ...tasks]) => finish(source, tasks));
        saved.notes.push(
          'An earlier split had written every task when it was cut off, so only its last step was left.',
        );
        return { ...saved.report, dryRun, tasks: own.mark.tasks, moved: [], cleared: [] };
      }

      // 1. Refuse what cannot be right.
      const [current] = await saved.current('split');
      saved.notes.length = 0;
      if (current.task !== undefined && !(replace && own?.head))
        throw cannotSplit(
          `job '${job}' runs as tasks already.${own?.head ? ' To give up what they have done and split its older checkpoint, add --replace.' : ''}`,
        );
      if (!replace && earlier.some((slot) => slot.head && !isDraft(slot)))
        throw cannotSplit(`the store has tasks of job '${job}' from an earlier run. To replace them, add --replace.`);
      const stopped = await requireStopped(saved, slots, writing);
      const plan = await saved.follow(own!, async (snapshot) => {
        if (stopped && snapshot.plan) {
          throw cannotSplit(
            `job '${job}' has the unfinished batch ${snapshot.plan.id}, and its sinks may hold part of it. ` +
              'Start it as one job, so that it finishes that batch, and stop it with job.stop(). Then split.',
          );
        }
        return planSplit(saved, clusters, snapshot, choices);
      });

      // 2. Write the tasks. Any that are left over from an earlier run are only emptied.
      if (!dryRun) {
        const wanted = [];
        for (let task = 0; task < plan.tasks; task++)
          wanted.push(earlier.find((slot) => slot.task === task) ?? (await saved.slot(task)));
        const surplus = earlier.filter(({ task }) => task! >= plan.tasks);
        await takeOver(saved, [own!, ...wanted, ...surplus], ([source, ...tasks]) => write(saved, plan, source, tasks));
      }
      noteWhatFollows(saved, plan);
      return {
        ...saved.report,
        dryRun,
        tasks: plan.tasks,
        moved: plan.operators.map(({ name }) => name),
        cleared: plan.cleared,
      };
    }),
  );
}

async function write(job: SavedJob, plan: SplitPlan, source: Held, tasks: readonly Held[]): Promise<void> {
  const { head } = plan.survey.snapshot;
  for (const task of tasks) await task.markChanging('split');
  for (const task of tasks) await task.sweep();

  const input = head.owners.find(({ name }) => name === plan.source.name)!;
  const owners = [{ ...input, operator: TASK_SOURCE }, ...plan.operators].map((all) => ({
    ...all,
    entries: undefined,
  }));
  const { interval, committed } = head;
  const edits = tasks
    .slice(0, plan.tasks)
    .map((task) => new LogEdit(task, { id: randomId(), interval, committed, owners, planParts: 0, log: EMPTY_LOG }));
  const writers = edits.map(({ writer }) => writer);
  await deal(job, plan, writers, async () => {
    for (const edit of edits) await edit.drain(Math.min(2 ** 20, BUFFER / edits.length));
  });
  for (const edit of edits) await edit.commit({});

  // Before this write the job goes on as it was, and after it the tasks do.
  await source.mark({ state: 'split', tasks: plan.tasks });
  await finish(source, tasks);
}

/** The job's head goes last, since it shows that this step is still to be done. */
async function finish(source: Held, tasks: readonly Held[]): Promise<void> {
  for (const task of tasks) await task.release();
  await source.sweep((key) => key === 'head');
  await source.sweep();
}

function noteWhatFollows(job: SavedJob, { survey, source, shuffled }: SplitPlan): void {
  const named = source.name.startsWith('kafka:') ? '' : `, and name: '${source.name}' in its kafka options`;
  job.notes.push(
    `Start the program with runPartitioned, with the same name, store, topics and operators' names${named}.`,
  );
  if (shuffled.length > 0) job.notes.push(`It must have a shuffleByKey before ${quoted(shuffled)}.`);
  const files = sinksOf(survey.snapshot).filter(({ operator }) => operator.startsWith('saveAs'));
  if (files.length > 0) job.notes.push(`Give each task its own prefix in ${quoted(files.map(({ name }) => name))}.`);
}
