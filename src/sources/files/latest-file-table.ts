import type { Observable } from 'rxjs';
import type { Batch } from '../../batch/batch.js';
import type { Pair } from '../../batch/types.js';
import { hasCode, vanished } from '../../clients/files/file-system.js';
import { Waits } from '../../clients/files/waits.js';
import { Check } from '../../common/check.js';
import type { Duration } from '../../common/duration.js';
import { messageOf } from '../../common/errors.js';
import { addSource, checkJob, type Job } from '../../job/job.js';
import type { SourceContext } from '../../job/source.js';
import { tableSource, UNCHANGED } from '../table-stream.js';
import { checkDirectory, DIRECTORY_OPTIONS, type DirectoryOptions } from './directory-options.js';
import { isSameVersion, Newest } from './newest.js';
import { errorIn, isAtRest, readFile } from './read-file.js';
import type { Found } from './scanner.js';

/** The options of `latestFileTable`. */
export interface LatestFileTableOptions<T, K, V = T> extends DirectoryOptions<T> {
  /** The key of a record. A key may have several rows. */
  key: (record: T) => K;
  /** What the table keeps of a record. The default is all of it. */
  value?: (record: T) => V;
  /** Whether the newest is the one `'modified'` last, the default, or the one whose `'name'` sorts last. */
  newest?: 'modified' | 'name';
  /** How often to look for a newer file. The default is `'2s'`. */
  refresh?: Duration;
  /** How many partitions the table has, and so each join with it. The default is 1. */
  partitions?: number;
}

/**
 * The newest complete file or folder in a directory, on disk or on HDFS, as a table to join with. A newer one is loaded
 * in the background and replaces the table between two batches. If it cannot be read, the old table stays.
 *
 *     const users$ = latestFileTable(job, { directory: 'users', format: 'csv', key: (user) => user.id });
 *     clicks$.pipe(keyBy((click) => click.user), join(users$));
 */
export function latestFileTable<K, V = string>(
  job: Job,
  options: LatestFileTableOptions<string, K, V> & { format?: 'text' },
): Observable<Batch<Pair<K, V>>>;
/** A table of the rows of the newest CSV file. */
export function latestFileTable<T = Record<string, string>, K = string, V = T>(
  job: Job,
  options: LatestFileTableOptions<T, K, V> & { format: 'csv' },
): Observable<Batch<Pair<K, V>>>;
/** A table of the records of the newest file, in any format. Nothing checks that they are of type `T`. */
export function latestFileTable<T, K, V = T>(
  job: Job,
  options: LatestFileTableOptions<T, K, V>,
): Observable<Batch<Pair<K, V>>>;
export function latestFileTable<T, K, V>(job: Job, given: LatestFileTableOptions<T, K, V>) {
  const check = new Check('latestFileTable');
  const { logger } = checkJob(check, job).settings;
  const options = check.options(given, [...DIRECTORY_OPTIONS, 'key', 'value', 'newest', 'refresh', 'partitions']);
  const checked = checkDirectory(check, options);
  const waits = new Waits(checked.fs, (message) => logger.warn(`latestFileTable: ${message}`));
  const directory = { ...checked, fs: waits.fs };
  const key = check.function('key', options.key);
  const value = check.function('value', options.value ?? ((record: T) => record as unknown as V));
  const byName = check.oneOf('newest', options.newest ?? 'modified', ['modified', 'name']) === 'name';
  let newest: Newest | undefined;
  let loaded: Found | undefined;
  let reading = false;

  async function* rowsOf(found: Found, signal: AbortSignal): AsyncGenerator<Pair<K, V>> {
    let empty = true;
    for (const file of found.files) {
      for await (const group of readFile(directory, file, 0, { logger, signal })) {
        empty = false;
        try {
          for (const record of group.records() as T[]) yield [key(record), value(record)];
        } catch (error) {
          throw errorIn(directory, file, error, 'USER_CODE');
        }
      }
      // A file that has grown meanwhile may have ended in half a row when it was listed.
      if (!(await isAtRest(directory, file, signal))) throw errorIn(directory, file, vanished(file.path), 'NOT_FOUND');
    }
    if (empty) {
      const advice = 'If it is not meant to be the table, remove it or leave it out with `include`.';
      logger.warn(`latestFileTable: ${found.entry.path} has no rows, so the table is empty. ${advice}`);
    }
    loaded = found;
  }

  async function load({ signal }: { signal: AbortSignal }) {
    reading = false;
    newest ??= new Newest(directory, byName, logger, signal);
    const starting = !waits.inBackground;
    const found = await (starting ? newest.first() : newest.next(loaded));
    reading = true;
    if (found) return isSameVersion(found, loaded) ? UNCHANGED : rowsOf(found, signal);
    if (starting) logger.warn(`latestFileTable: ${directory.path} has no complete file yet, so the table is empty.`);
    return UNCHANGED;
  }

  const { refresh = '2s', partitions, name } = options;
  const source = tableSource(check, { load, refresh, partitions, name });

  /** There is no older version to keep if the first changes as it is read, so the job waits for it to settle. */
  async function open(context: SourceContext): Promise<void> {
    context.waitingOn(() => waits.describe() ?? `a file in ${directory.path} to stop changing`);
    while (!waits.inBackground) {
      try {
        await source.open(context);
        waits.inBackground = true;
      } catch (error) {
        if (!reading || !hasCode(error, 'NOT_FOUND')) throw error;
        logger.warn(`${messageOf(error)} Trying again.`);
      }
    }
  }

  const take: typeof source.take = (...args) => {
    waits.warnIfBlocked();
    return source.take(...args);
  };
  return addSource(job, { ...source, open, take, defaultName: `table:${options.directory}` });
}
