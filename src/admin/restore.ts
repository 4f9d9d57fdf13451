// A restored checkpoint keeps its identity, so the sinks' batch records tell whether they have gone on since the backup.
import { resolve } from 'node:path';
import type { Head } from '../checkpoint/checkpoint.js';
import { valuesFrom } from '../checkpoint/glimpse.js';
import { isSinkOwner } from '../checkpoint/owner.js';
import { Check } from '../common/check.js';
import { MicroBatchError } from '../common/errors.js';
import { randomId } from '../common/random-id.js';
import { drive } from '../runtime/eventually.js';
import { decodeValue } from '../state/codec.js';
import { BackupReader } from './backup-file.js';
import { roleOf } from '../checkpoint/layouts.js';
import { headOfCopy, LogEdit } from './log-edits.js';
import { checkWriting, WRITE_OPTIONS, type CommandReport, type WriteOptions } from './options.js';
import { quoted, SavedJob, taskName, type Slot } from './saved-job.js';
import { shufflesIn } from './shuffles.js';
import { requireStopped } from './standing.js';
import type { StoreLocation } from './stores.js';
import { sinksOf, summaryOf, type CheckpointSummary } from './summary.js';
import { takeOver, type Held } from './takeover.js';

/** Options of {@link restore}. */
export interface RestoreOptions extends WriteOptions {
  /** A file that `backup` wrote, as it is or gzipped. */
  file: string;
  /** Replaces the checkpoints that the job has in the store. Default `false`. */
  replace?: boolean;
  /** Makes the sinks forget what they have written, so that they write again whatever came after the backup. */
  writeAgain?: boolean;
}

/** What {@link restore} did. */
export interface RestoreReport extends CommandReport {
  readonly dryRun: boolean;
  /** When the backup was taken. */
  readonly takenAt: number;
  readonly checkpoints: readonly CheckpointSummary[];
}

/** One checkpoint in a backup, but for its log. */
interface Copy {
  readonly task: number | undefined;
  readonly head: Head;
  readonly sealedHead: Uint8Array;
  readonly sealedPlan: readonly Uint8Array[];
}

/** Puts a backup into any store, under any name. The job must be stopped. */
export async function restore(store: StoreLocation, job: string, options: RestoreOptions): Promise<RestoreReport> {
  const check = new Check('restore');
  const given = check.options(options, ['file', 'replace', 'writeAgain', ...WRITE_OPTIONS]);
  const writing = checkWriting(check, given);
  const file = resolve(check.string('file', given.file));
  const replace = check.boolean('replace', given.replace ?? false);
  const writeAgain = check.boolean('writeAgain', given.writeAgain ?? false);

  return SavedJob.use(check, store, job, given, async (saved) => {
    // 1. Check the whole file, and what is in the store.
    const [manifest, copies] = await BackupReader.from(
      file,
      async (reader) => [reader.manifest, await readAll(saved, reader)] as const,
    );
    const shuffles = shufflesIn(copies);
    if (writeAgain && shuffles.length > 0) {
      check.refuse(
        `--write-again would send pairs through shuffleByKey ${quoted(shuffles)} twice. Leave it out. ` +
          'If the job has gone on since the backup, start it afresh.',
      );
    }
    const slots = await saved.slots();
    await requireStopped(saved, slots, writing);
    const isResumed = slots.some(({ mark }) => mark?.state === 'changing' && mark.command === 'restore');
    const inTheWay = slots.find(
      ({ head, damage, mark }) => (head ?? damage) && !(isResumed && mark?.state === 'changing'),
    );
    if (inTheWay && !replace)
      throw new MicroBatchError(
        'CHECKPOINT_MISMATCH',
        `${saved.title(inTheWay.name)} exists. To replace it, add --replace.`,
      );

    // 2. Write it.
    if (!writing.dryRun) {
      const targets: Slot[] = [];
      for (const { task } of copies) targets.push(slots.find((slot) => slot.task === task) ?? (await saved.slot(task)));
      const all = [...targets, ...slots.filter((slot) => !targets.includes(slot))];
      await takeOver(saved, all, (held) =>
        BackupReader.from(file, async (reader) => {
          if (reader.manifest.time !== manifest.time) throw reader.damaged('it was replaced while it was being read');
          await write(saved, reader, all, held, writeAgain);
        }),
      );
    }
    noteWhatFollows(saved, copies, manifest.job, writeAgain);
    const checkpoints = copies.map((copy) => summaryOf({ ...copy, name: taskName(job, copy.task) }));
    return { ...saved.report, dryRun: writing.dryRun, takenAt: manifest.time, checkpoints };
  });
}

/** @param store Is given the parts of each checkpoint's log. */
async function readAll(
  job: SavedJob,
  reader: BackupReader,
  store?: (index: number, head: Head, part: number, sealed: Uint8Array) => Promise<void>,
): Promise<Copy[]> {
  const copies: Copy[] = [];
  for (const task of reader.manifest.tasks) {
    const sealedHead = await reader.next(task, 'head');
    const head = decodeValue(
      await drive(valuesFrom(`The backup ${reader.path}`, () => sealedHead).read('head')),
    ) as Head;
    const sealedPlan = [];
    for (let n = 0; n < head.planParts; n++) sealedPlan.push(await reader.next(task, `plan/${n}`));
    const [from, to] = head.log.parts;
    for (let n = from; n < to; n++) {
      const sealed = await reader.next(task, `log/${n}`);
      await store?.(copies.length, head, n, sealed);
      await job.progress(`${store ? 'Writing' : 'Checking'} '${taskName(job.name, task)}'`, n + 1 - from, to - from);
    }
    copies.push({ task, head, sealedHead, sealedPlan });
  }
  await reader.end();
  return copies;
}

/** The first of `slots` are for the backup's checkpoints, and the rest are to go. */
async function write(
  job: SavedJob,
  reader: BackupReader,
  slots: readonly Slot[],
  held: readonly Held[],
  writeAgain: boolean,
) {
  const count = reader.manifest.tasks.length;
  // 1. The new logs go beside the old ones, which stay whole.
  for (let n = 0; n < count; n++) if (!slots[n].head) await held[n].markChanging('restore');
  const shiftOf = (n: number, head: Head) =>
    slots[n].head ? Math.max(0, slots[n].head.log.parts[1] - head.log.parts[0]) : 0;
  const copies = await readAll(job, reader, (n, head, part, sealed) =>
    held[n].write([[`log/${part + shiftOf(n, head)}`, sealed]]),
  );

  // 2. Each head takes the place of the old one, in one write.
  if (held.length > 1 || writeAgain) for (const one of held) await one.markChanging('restore');
  for (const [n, one] of held.entries()) {
    const copy = copies.at(n);
    if (!copy) {
      await one.sweep();
      continue;
    }
    const { head, sealedHead } = headOfCopy(copy, shiftOf(n, copy.head));
    const plan = new Map(copy.sealedPlan.map((sealed, part) => [`plan/${part}`, sealed]));
    await one.write([['head', sealedHead], ...plan]);
    const isInLog = (part: number) => part >= head.log.parts[0] && part < head.log.parts[1];
    await one.sweep((key) => key === 'head' || plan.has(key) || isInLog(Number(/^log\/(\d+)$/.exec(key)?.[1])));
    if (writeAgain) await withNewIdentity(one, head);
  }
  for (const one of held) await one.release();
}

/** Sinks keep their batch records by the checkpoint's id, so under a new one they have none. */
async function withNewIdentity(held: Held, head: Head): Promise<void> {
  const edit = new LogEdit(held, head);
  edit.drop(isSinkOwner);
  await edit.commit({ id: randomId(), replayed: [] });
}

function noteWhatFollows(job: SavedJob, copies: readonly Copy[], original: string, writeAgain: boolean): void {
  const sinks = copies.flatMap(sinksOf).map(({ name }) => name);
  if (writeAgain) {
    job.notes.push(
      'Every output writes again whatever came after the backup. One that adds or appends then has that twice.',
    );
  } else if (sinks.length > 0) {
    job.notes.push(
      `If ${quoted(sinks)} wrote anything after the backup, the job stops with FENCED before it writes there. Then restore the ` +
        "sinks' stores from the same moment, or restore again with --replace --write-again.",
    );
  }
  if (original !== job.name) {
    const readsKafka = copies.some(({ head }) => head.owners.some((owner) => roleOf(owner) === 'kafka'));
    const group = readsKafka
      ? ` To keep its consumer group, give it the groupId that it had, by default '${original}'.`
      : '';
    job.notes.push(`This is a backup of job '${original}', which must not go on writing to the same sinks.${group}`);
  }
}
