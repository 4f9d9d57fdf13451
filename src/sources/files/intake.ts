import { hasCode, readStart } from '../../clients/files/file-system.js';
import { MicroBatchError } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { Backlog } from './backlog.js';
import { Copies, isRepacked } from './copies.js';
import type { Directory } from './directory-options.js';
import type { Group } from './group.js';
import { type FileRecord, HEAD_BYTES, isSameFile, Ledger, recordOf, sampleOf, sameTime } from './ledger.js';
import { readFile } from './read-file.js';
import type { FoundFile } from './walk.js';

/** A source that gets the same content again and again says so only this often. */
const MAX_COPY_WARNINGS = 10;

/** Of a file that starts as it did. */
const mayHaveChanged = (record: FileRecord, file: FoundFile) =>
  record.size !== file.size || (file.size > HEAD_BYTES && record.modified !== file.modified);

/** Adds to a fault in a file's content how far the file got, which decides how it may be mended. */
function withProgress({ code, message, cause }: MicroBatchError, { taken }: FileRecord): MicroBatchError {
  const progress =
    taken === 0
      ? 'None of its records has been taken.'
      : `Only its first ${taken} records have been taken. If you mend it, keep its name and leave all above the ` +
        'fault byte for byte as it is, or they may count twice.';
  return new MicroBatchError(code, `${message.replace(/(?<![.?!])$/, '.')} ${progress}`, { cause });
}

/** Reads into the backlog what has not been read of a file, and keeps the ledger. */
export class Intake {
  readonly ledger = new Ledger();
  private readonly copies = new Copies();
  private copyWarnings = 0;

  constructor(
    private readonly directory: Directory,
    private readonly backlog: Backlog,
    private readonly logger: Logger,
    private readonly signal: AbortSignal,
  ) {}

  /** Takes note of a record that the checkpoint has already. */
  know(record: FileRecord): void {
    const before = this.ledger.set(record);
    if (before && (before.head !== record.head || before.place !== record.place)) this.copies.delete(before);
    this.copies.set(record);
  }

  /** Follows the files that have been renamed, and forgets those that have gone. */
  observe(files: readonly FoundFile[], full: boolean): void {
    const { renamed, gone } = this.ledger.observe(files, full);
    for (const record of renamed) this.remember(record);
    this.warnOfUnfinished(gone);
    for (const record of gone) if (record.done || !record.sample) this.forget(record);
  }

  /** The record of one with a fault is kept, so that it goes on where it stopped if it comes back mended. */
  warnOfUnfinished(missing: Iterable<FileRecord>): void {
    for (const record of missing) {
      if (record.done || record.away) continue;
      this.warn(`${record.place} was removed after ${record.taken} records. The rest was not read.`);
      if (record.sample) this.remember({ ...record, away: true });
    }
  }

  async read(file: FoundFile): Promise<void> {
    const { directory, logger, signal } = this;
    const head = await readStart(directory.fs, file, HEAD_BYTES, signal);
    let record = recordOf(file, head);
    const known = await this.recognise(file, record, head);
    if (known) {
      const { taken, done, sample, skipsHeaders = taken === 0 } = known;
      record =
        known.head === null ? recordOf(file) : { ...record, taken, done, skipsHeaders, ...(sample && { sample }) };
      this.remember(record);
      if (done) return;
    }

    const advance = (group: Group | undefined, done: boolean) =>
      this.remember((record = { ...record, taken: record.taken + (group?.count ?? 0), done }), group);
    // One group is held back: the last must carry `done`, and a small file with a fault gives nothing until mended.
    let held: Group | undefined;
    let given: Group | undefined;
    const context = { logger, signal, firstRules: !record.skipsHeaders, overflow: this.backlog.overflow };
    try {
      for await (const group of readFile(directory, file, record.taken, context)) {
        if (held) advance((given = held), false);
        held = group;
        await this.backlog.hasRoom();
        signal.throwIfAborted();
      }
    } catch (error) {
      if (!hasCode(error, 'DECODE_FAILED', 'CORRUPT_DATA', 'LIMIT_EXCEEDED')) throw error;
      if (given) this.remember({ ...record, sample: [record.taken - 1, sampleOf(given.records().at(-1))] });
      throw withProgress(error as MicroBatchError, record);
    }
    advance(held, true);
  }

  warn(message: string): void {
    this.logger.warn(`${this.directory.operator}: in ${this.directory.path}, ${message}`);
  }

  /** The record of this file from before it was touched, copied or packed, if it is not new. */
  private async recognise(file: FoundFile, fresh: FileRecord, head: Buffer): Promise<FileRecord | undefined> {
    let earlier = this.ledger.recordFor(file);
    for (const faulty of this.ledger.faultyNamesakes(file))
      if (faulty.id !== earlier?.id && (await this.isMended(faulty, file, head))) earlier = faulty;
    const same = earlier !== undefined && isSameFile(earlier, file, head);
    if (earlier && !(same && isRepacked(earlier, fresh, file))) this.explain(earlier, file, same);
    if (earlier && earlier.id !== file.id) {
      if (!same && earlier.sample && !earlier.done) this.remember({ ...earlier, away: true });
      else if (same || !earlier.done || !this.ledger.mayBeRepacked(earlier)) this.forget(earlier);
    }
    if (same) return earlier;

    const original = this.copies.originalOf(fresh);
    if (original && isRepacked(original, fresh, file) && !this.ledger.isPresent(original)) {
      this.forget(original);
      return original;
    }
    const alike = original ?? this.copies.beginningOf(fresh, head);
    if (alike && alike.taken > 0 && this.copyWarnings++ < MAX_COPY_WARNINGS) {
      this.warn(
        `${file.place} starts just as ${alike.place} did, which has been read. It is read as a new file, so if it ` +
          'is a copy, its records count twice. Keep copies elsewhere, or leave them out with `include`.',
      );
    }
    return undefined;
  }

  /** Other files may have much the same name and start, so it has to have a record from further down too. */
  private async isMended(earlier: FileRecord, file: FoundFile, head: Buffer): Promise<boolean> {
    if (!isSameFile(earlier, file, head)) return false;
    const [index, hash] = earlier.sample!;
    const context = { logger: this.logger, signal: this.signal, firstRules: !earlier.skipsHeaders };
    for await (const group of readFile(this.directory, { ...file, place: earlier.place }, index, context))
      return sampleOf(group.records()[0]) === hash;
    return false;
  }

  private explain(earlier: FileRecord, file: FoundFile, same: boolean): void {
    if (!earlier.done && !same)
      this.warn(`${file.place} was replaced after ${earlier.taken} records. The new file is read from its start.`);
    else if (!earlier.done && (earlier.size !== file.size || !sameTime(earlier, file)))
      this.warn(`${file.place} changed after ${earlier.taken} records. Reading goes on from the next one.`);
    else if (same && earlier.done && earlier.id === file.id && mayHaveChanged(earlier, file))
      this.warn(
        `${file.place} changed after it was read, and is not read again. ` +
          'Write files under a hidden name and rename them when they are whole, or raise `settle`.',
      );
  }

  private remember(file: FileRecord, group?: Group): void {
    this.know(file);
    this.backlog.add({ file, group });
  }

  private forget(record: FileRecord): void {
    this.ledger.delete(record);
    this.copies.delete(record);
    this.backlog.add({ forget: record.id });
  }
}
