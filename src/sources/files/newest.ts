import { setTimeout as pause } from 'node:timers/promises';
import { type FileEntry, versionOf } from '../../clients/files/file-system.js';
import type { Logger } from '../../common/logger.js';
import type { Directory } from './directory-options.js';
import { valuesIn } from './names.js';
import { isAtRest } from './read-file.js';
import { byAge, type Found, PATIENCE, Scanner } from './scanner.js';

const BY_NAME = new Intl.Collator('en', { numeric: true });

const isEmpty = ({ entry }: Found) => !entry.isFolder && entry.size === 0;

/** Finds the newest complete file or folder, each time that it is asked. */
export class Newest {
  private readonly scanner: Scanner;
  /** The last scan as it came, newest first, and without its empty files. */
  private last: { found: Found[]; all: Found[]; candidates: Found[] } | undefined;
  private warned = false;
  /** The version that was last said to be kept. */
  private kept: Found | undefined;

  constructor(
    private readonly directory: Directory,
    private readonly byName: boolean,
    private readonly logger: Logger,
    private readonly signal: AbortSignal,
  ) {
    this.scanner = new Scanner(directory, 'table', logger, signal);
  }

  /** The version to start with. The newest may be in the middle of an overwrite, so it is waited for. */
  async first(): Promise<Found | undefined> {
    const deadline = performance.now() + this.directory.settle + PATIENCE;
    for (let awaited: Found | undefined; ; await this.settle()) {
      const { all, candidates } = await this.scan();
      if (candidates.length === 0) return undefined;
      // It stays with one file, since newer ones may never stop coming.
      awaited = all.find(({ entry }) => entry.path === awaited?.entry.path) ?? all[0];
      const found = await this.firstComplete(candidates);
      if (!found) continue;
      if (all.indexOf(found) <= all.indexOf(awaited)) return found;
      const longEmpty = isEmpty(awaited) && Date.now() - awaited.entry.modified > PATIENCE;
      if (!longEmpty && performance.now() < deadline) continue;
      this.logger.warn(
        `latestFileTable: ${awaited.entry.path} has been empty, open or changing for over a minute, so the table ` +
          `starts as the older ${found.entry.path}. If it is not meant to be the table, leave it out with \`include\`.`,
      );
      return found;
    }
  }

  /** The version to have in place of `loaded`, which may be the same one, or nothing if that is to stay. */
  async next(loaded: Found | undefined): Promise<Found | undefined> {
    let { candidates } = await this.scan();
    if (candidates[0]?.settled === false) {
      await this.settle();
      ({ candidates } = await this.scan());
    }
    const found = await this.firstComplete(candidates, loaded);
    if (!found || !loaded || this.compare(found.entry, loaded.entry) >= 0) return found;

    // An older version comes back only if nothing that is being written would replace it.
    if (found !== candidates[0]) return undefined;
    const { path } = loaded.entry;
    const holdsIt = ({ entry, files }: Found) =>
      entry.path === path || files.some((file) => file.path === loaded.files[0]?.path);
    if (candidates.some(holdsIt) || !(await this.directory.fs.stat(path, this.signal))) return found;
    if (this.kept !== loaded)
      this.logger.warn(
        `latestFileTable: ${path} is now empty or unfinished, so the table stays as it is. ` +
          `To go back to ${found.entry.path}, delete it.`,
      );
    this.kept = loaded;
    return undefined;
  }

  private settle(): Promise<void> {
    return pause(this.directory.settle + 10, undefined, { signal: this.signal });
  }

  private compare(a: FileEntry, b: FileEntry): number {
    return this.byName ? BY_NAME.compare(a.path, b.path) : byAge(a, b);
  }

  private async scan() {
    const found = await this.scanner.scan();
    if (found === this.last?.found) return this.last;
    const all = [...found].sort((a, b) => this.compare(a.entry, b.entry)).reverse();
    const candidates = all.filter((one) => !isEmpty(one));
    this.warnOfParts(candidates);
    return (this.last = { found, all, candidates });
  }

  private async firstComplete(candidates: Found[], loaded?: Found): Promise<Found | undefined> {
    for (const found of candidates) if (isSameVersion(found, loaded) || (await this.isComplete(found))) return found;
    return undefined;
  }

  /** Many tools spread one table over `name=value` folders and write no `_SUCCESS`. */
  private warnOfParts([newest, next]: Found[]): void {
    const mayBePart = ({ entry, files }: Found) => !entry.isFolder && Object.keys(valuesIn(files[0].place)).length > 0;
    if (this.warned || !next || !mayBePart(newest) || !mayBePart(next)) return;
    this.warned = true;
    this.logger.warn(
      `latestFileTable: in ${this.directory.path}, ${newest.files[0].place} is taken for the whole table, and ` +
        `${next.files[0].place} for an older version. Put a file named _SUCCESS in each folder that holds a whole table.`,
    );
  }

  private async isComplete({ settled, files }: Found): Promise<boolean> {
    if (!settled) return false;
    for (const file of files) {
      if (await isAtRest(this.directory, file, this.signal)) continue;
      this.scanner.distrust(file);
      return false;
    }
    return true;
  }
}

const versionIn = ({ entry, files }: Found) => [entry.path, ...files.map(versionOf)].join();

export const isSameVersion = (a: Found, b: Found | undefined): boolean => !!b && versionIn(a) === versionIn(b);
