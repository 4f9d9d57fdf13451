import { resolve } from 'node:path';
import { valuesFrom } from '../checkpoint/glimpse.js';
import { Check } from '../common/check.js';
import { drive } from '../runtime/eventually.js';
import { BackupWriter } from './backup-file.js';
import { checkWriting, WRITE_OPTIONS, type CommandReport, type WriteOptions } from './options.js';
import { quoted, SavedJob, type Snapshot } from './saved-job.js';
import { shufflesIn } from './shuffles.js';
import { requireStopped } from './standing.js';
import type { StoreLocation } from './stores.js';
import { summaryOf, type CheckpointSummary } from './summary.js';

/** Options of {@link backup}. */
export interface BackupOptions extends WriteOptions {
  /** The file to write. An earlier backup of that name is replaced once the new one is whole. */
  file: string;
}

/** What {@link backup} wrote. */
export interface BackupReport extends CommandReport {
  readonly dryRun: boolean;
  readonly file: string;
  readonly bytes: number;
  readonly checkpoints: readonly CheckpointSummary[];
}

/**
 * Copies a job's checkpoint, or those of all its tasks, to one file. The job may be running, and is not disturbed.
 * One with a `shuffleByKey` must be stopped.
 */
export async function backup(store: StoreLocation, job: string, options: BackupOptions): Promise<BackupReport> {
  const check = new Check('backup');
  const given = check.options(options, ['file', ...WRITE_OPTIONS]);
  const file = resolve(check.string('file', given.file));
  const writing = checkWriting(check, given);
  const { dryRun } = writing;

  return SavedJob.use(check, store, job, given, async (saved) => {
    const all = await saved.current();
    const shuffles = shufflesIn(all);
    if (shuffles.length > 0) {
      const why = `Part of this job's work is in the topic of shuffleByKey ${quoted(shuffles)}, which is deleted as it is read`;
      await requireStopped(saved, all, writing, `${why}, so a backup is of no use once the job has gone on. `);
      saved.notes.push(`${why}. This backup can be restored only until the job runs again.`);
    }
    return BackupWriter.to(file, dryRun, async (writer) => {
      await writer.begin({ job, time: Date.now(), tasks: all.map(({ task }) => task) });
      const checkpoints = [];
      for (const one of all) {
        const start = writer.size;
        checkpoints.push(await saved.follow(one, (now) => writer.truncate(start).then(() => copy(saved, now, writer))));
      }
      return { ...saved.report, dryRun, file, bytes: writer.size, checkpoints };
    });
  });
}

async function copy(job: SavedJob, snapshot: Snapshot, writer: BackupWriter): Promise<CheckpointSummary> {
  const { name, task, head, sealedHead, sealedPlan } = snapshot;
  await writer.add({ task, key: 'head', sealed: sealedHead });
  for (const [n, sealed] of sealedPlan.entries()) await writer.add({ task, key: `plan/${n}`, sealed });
  const [from, to] = head.log.parts;
  for (let n = from; n < to; n++) {
    const [key, sealed] = [`log/${n}`, await job.get(name, `log/${n}`)];
    await drive(valuesFrom(job.title(name), () => sealed).read(key));
    await writer.add({ task, key, sealed: sealed! });
    await job.progress(`Copying '${name}'`, n + 1 - from, to - from);
  }
  return summaryOf(snapshot);
}
