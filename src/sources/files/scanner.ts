import { type FileEntry, versionOf } from '../../clients/files/file-system.js';
import { MicroBatchError, messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { Directory } from './directory-options.js';
import { Listings } from './listings.js';
import { SkippedFolders } from './skipped-folders.js';
import { byName, type FoundFile, type Purpose, type Tell, type Unit, Walk } from './walk.js';

export interface Found extends Unit {
  /** Its files have looked the same for the settle time. */
  readonly settled: boolean;
}

/** How long a file may go on changing before a source says so, and stops waiting for it. */
export const PATIENCE = 60_000;

export const byAge = (a: FileEntry, b: FileEntry): number =>
  a.modified - b.modified || byName(a, b) || (a.path < b.path ? -1 : Number(a.path > b.path));

/** Lists a directory again and again, and notices what has stopped changing. */
export class Scanner {
  private readonly listings: Listings;
  private readonly skipped: SkippedFolders | undefined;
  private readonly told = new Set<string>();
  private seen = new Map<string, { version: string; since: number }>();
  /** The last result, if only a change in the directory can alter it. */
  private steady: Found[] | undefined;

  /** @param isKnown Whether a file has been begun or read, and so must stay in sight. */
  constructor(
    private readonly directory: Directory,
    private readonly purpose: Purpose,
    private readonly logger: Logger,
    private readonly signal: AbortSignal,
    private readonly isKnown: (file: FoundFile) => boolean = () => false,
  ) {
    this.listings = new Listings(directory.fs, directory.path, signal);
    if (directory.recursive === undefined && purpose !== 'replay')
      this.skipped = new SkippedFolders(directory, logger, signal);
  }

  /** What is there now, oldest first. It may be the very same array as last time, if nothing has changed. */
  async scan(): Promise<Found[]> {
    const { operator, path } = this.directory;
    try {
      const changed = await this.listings.refresh();
      const found = (!changed && this.steady) || this.withAges(await this.walk());
      await this.skipped?.report();
      return found;
    } catch (error) {
      this.listings.expire();
      if (error instanceof MicroBatchError) throw error;
      throw new MicroBatchError('SOURCE_FAILED', `${operator} cannot list ${path}: ${messageOf(error)}`, {
        cause: error,
      });
    }
  }

  /** The last scan listed every folder afresh. */
  get wasFull(): boolean {
    return this.listings.isFull;
  }

  listAllNext(): void {
    this.listings.expire();
  }

  /** Makes the next scan look at a file that turned out not to be as it was listed. */
  distrust(file: FileEntry): void {
    this.listings.watch(file);
  }

  private async walk(): Promise<Unit[]> {
    const { fs, operator, path, recursive } = this.directory;
    const entries = await this.listings.list(this.listings.root);
    if (!entries) {
      const problem = `${operator}: ${path} does not exist or is not a directory.`;
      throw new MicroBatchError('NOT_FOUND', `${problem} Create it, or correct \`directory\`.`);
    }
    const root = recursive ? await fs.stat(path, this.signal) : undefined;
    const walk = new Walk(this.directory, this.purpose, this.listings, this.tell, this.isKnown);
    const units = await walk.units(entries, root?.id ?? '');
    this.listings.scanned(walk.visited);
    this.skipped?.set(walk.skipped);
    return units;
  }

  private withAges(units: Unit[]): Found[] {
    const [seen, now] = [new Map<string, { version: string; since: number }>(), performance.now()];
    const found = units.map(({ entry, files }) => {
      const [before, version] = [this.seen.get(entry.path), files.map(versionOf).join()];
      const age = before?.version === version ? before : { version, since: now };
      seen.set(entry.path, age);
      return { entry, files, settled: now - age.since >= this.directory.settle };
    });
    found.sort((a, b) => byAge(a.entry, b.entry));
    this.seen = seen;
    this.steady = found.every(({ settled }) => settled) ? found : undefined;
    return found;
  }

  private readonly tell: Tell = (level, kind, message) => {
    if (!this.told.has(kind)) this.logger[level](`${this.directory.operator}: in ${this.directory.path}, ${message}`);
    this.told.add(kind);
  };
}
