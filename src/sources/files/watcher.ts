import { setTimeout as pause } from 'node:timers/promises';
import { MicroBatchError, messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { ReadAhead } from '../read-ahead.js';
import { Backlog } from './backlog.js';
import type { FileStreamSettings } from './file-stream-options.js';
import { Intake } from './intake.js';
import { type FileRecord, recordOf } from './ledger.js';
import { errorIn, isAtRest, isPassing } from './read-file.js';
import { type Found, PATIENCE, Scanner } from './scanner.js';
import type { FoundFile } from './walk.js';

/** Watches the directory, and reads each new file into the backlog as far as there is room. */
export class Watcher {
  readonly backlog: Backlog;
  readonly scanner: Scanner;
  /** The ids of the files that have been found and are not yet all in the backlog. */
  readonly unread = new Set<string>();
  /** Since when each file that is not read yet has been known, or `Infinity` once it has been warned of. */
  private foundAt = new Map<string, number>();
  /** The last scan, if it left nothing to do. */
  private dealtWith: Found[] | undefined;
  private readonly intake: Intake;
  private readonly abort = new AbortController();
  private readonly signal = this.abort.signal;
  private lastWarning = '';
  private reading = false;

  constructor(
    private readonly settings: FileStreamSettings,
    known: Iterable<FileRecord>,
    private readonly logger: Logger,
    readAhead: ReadAhead,
  ) {
    this.backlog = new Backlog(readAhead, settings.maxRecords);
    this.scanner = new Scanner(settings, 'stream', logger, this.signal, (file) => this.intake.ledger.has(file));
    this.intake = new Intake(settings, this.backlog, logger, this.signal);
    for (const record of known) this.intake.know(record);
  }

  get stopped(): boolean {
    return this.signal.aborted;
  }

  /** It is part way through a file, or cannot see the directory, so event time must not pass it by. */
  get behind(): boolean {
    return this.reading || this.lastWarning !== '';
  }

  stop(): void {
    this.abort.abort();
    this.backlog.wake();
  }

  /** Records a file as one that is not to be read. */
  skip(file: FoundFile): FileRecord {
    const record = recordOf(file);
    this.intake.know(record);
    return record;
  }

  /** Runs until it is stopped or, with `until: 'end'`, has read what the first scan found. */
  async run(first: Found[], poll: number): Promise<void> {
    const atStart = new Set(first.flatMap(({ files }) => files.flatMap(({ id, place }) => [id, place])));
    const wanted = (file: FoundFile) => !this.settings.untilEnd || atStart.has(file.id) || atStart.has(file.place);
    for (let found: Found[] | undefined = first; ; found = undefined) {
      try {
        const waiting = await this.readNew(found ?? (await this.scanner.scan()), wanted);
        if (this.settings.untilEnd && !waiting) return this.intake.warnOfUnfinished(this.intake.ledger.missing());
        this.lastWarning = '';
      } catch (error) {
        if (this.stopped || !isPassing(error) || this.settings.untilEnd) throw error;
        if (this.lastWarning !== messageOf(error)) this.logger.warn(`${messageOf(error)} Still watching.`);
        this.lastWarning = messageOf(error);
      }
      await pause(poll, undefined, { signal: this.signal });
    }
  }

  /** Reads the files that are ready, and tells whether others are not ready yet. */
  private async readNew(found: Found[], wanted: (file: FoundFile) => boolean): Promise<boolean> {
    if (found === this.dealtWith) return false;
    const { ledger } = this.intake;
    this.intake.observe(
      found.flatMap(({ files }) => files),
      this.scanner.wasFull,
    );
    const isDone = (file: FoundFile) => ledger.isFinished(file) && !ledger.needsCheck(file);
    const fresh = found.flatMap(({ files, settled }) =>
      files.filter((file) => !isDone(file) && wanted(file)).map((file) => ({ file, settled })),
    );
    this.foundAt = new Map(fresh.map(({ file }) => [file.id, this.foundAt.get(file.id) ?? performance.now()]));
    this.unread.clear();
    for (const { file } of fresh)
      if (file.size > 0 && !ledger.isFinished(file) && this.foundAt.get(file.id) !== Infinity) this.unread.add(file.id);

    // The file that had the name is about to be forgotten, and may only have moved to a folder that was not listed.
    const replaces = ({ file }: { file: FoundFile }) => (ledger.recordFor(file)?.id ?? file.id) !== file.id;
    if (this.settings.recursive && !this.scanner.wasFull && fresh.some(replaces)) {
      this.scanner.listAllNext();
      return true;
    }

    let waiting = false;
    for (const { file, settled } of fresh) {
      // An empty file is more often about to be written than meant to stay so, and is never marked as read.
      if (settled && (file.size === 0 || isDone(file) || (await this.tryToRead(file)))) {
        this.foundAt.delete(file.id);
        this.unread.delete(file.id);
      } else {
        waiting = true;
        this.notReady(file);
      }
    }
    this.backlog.endPass();
    this.dealtWith = waiting ? undefined : found;
    return waiting;
  }

  private notReady({ id, place }: FoundFile): void {
    if (performance.now() - (this.foundAt.get(id) ?? Infinity) < this.settings.settle + PATIENCE) return;
    this.foundAt.set(id, Infinity);
    this.unread.delete(id);
    this.intake.warn(
      `${place} has been open or changing for over a minute. It is read when that stops, and event time no longer ` +
        'waits for it. If it is a log in use, leave it out with `include`.',
    );
  }

  private async tryToRead(file: FoundFile): Promise<boolean> {
    try {
      await this.backlog.hasRoom();
      this.reading = await isAtRest(this.settings, file, this.signal);
      if (this.reading) {
        this.unread.add(file.id);
        await this.intake.read(file);
        return true;
      }
    } catch (error) {
      if (!(error instanceof MicroBatchError)) throw errorIn(this.settings, file, error, 'SOURCE_FAILED');
      if (error.code !== 'NOT_FOUND') throw error;
      this.logger.warn(`${error.message} What is there once it has settled is read next.`);
    } finally {
      this.reading = false;
    }
    this.scanner.distrust(file);
    return false;
  }
}
