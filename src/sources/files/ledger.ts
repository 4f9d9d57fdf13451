import { createHash } from 'node:crypto';
import { inspect } from 'node:util';
import { gunzipStart } from '../../clients/formats/gzip.js';
import type { FoundFile } from './walk.js';

/** What is known about one file. Checkpoints hold these by `id`, so this is a stored format. */
export interface FileRecord {
  readonly id: string;
  readonly place: string;
  readonly size: number;
  readonly modified: number;
  readonly changed?: number;
  /** A hash of its first bytes, or `null` for a file that was there before the job and has not been read. */
  readonly head: string | null;
  /** For gzip, the hash of its first bytes unpacked. */
  readonly unpacked?: string;
  /** `taken` is counted by today's rules. The first release had others, for CSV headers above all. */
  readonly skipsHeaders?: boolean;
  /** How many of its records have been taken. */
  readonly taken: number;
  readonly done: boolean;
  /** For a file with a fault: the number and the hash of a record that was taken, by which to know it when it is mended. */
  readonly sample?: readonly [index: number, hash: string];
  /** It has a `sample` and has left the directory, and that has been reported. */
  readonly away?: boolean;
}

export const HEAD_BYTES = 4096;

const hashOf = (head: Buffer): string => createHash('sha256').update(head).digest('base64').slice(0, 22);

const WHOLE = { depth: null, maxArrayLength: null, maxStringLength: null };

export const sampleOf = (record: unknown): string => hashOf(Buffer.from(inspect(record, WHOLE)));

/** The record of a file that begins with `head` and is about to be read or, with no `head`, is not to be read. */
export function recordOf({ id, place, size, modified, changed }: FoundFile, head?: Buffer): FileRecord {
  if (!head) return { id, place, size, modified, head: null, taken: 0, done: true };
  const record = { id, place, size, modified, changed, head: hashOf(head), skipsHeaders: true, taken: 0, done: false };
  const plain = gunzipStart(head);
  return plain ? { ...record, unpacked: hashOf(plain.subarray(0, HEAD_BYTES)) } : record;
}

/** A copy may keep the time only to the millisecond, and an archive only to the second. */
export const sameTime = (record: FileRecord, file: FoundFile): boolean =>
  Math.abs(record.modified - file.modified) < 1 || file.modified === Math.floor(record.modified / 1000) * 1000;

/** Whether a file that begins with `head` begins as the recorded one did. */
export const startsAlike = (record: FileRecord, head: Buffer): boolean =>
  record.head === hashOf(head.subarray(0, record.size));

/** The same, whichever of the two is gzip and however it was packed. */
export function unpacksAlike(record: FileRecord, head: Buffer): boolean {
  const plain = (gunzipStart(head) ?? head).subarray(0, HEAD_BYTES);
  return record.unpacked ? record.unpacked === hashOf(plain) : startsAlike(record, plain);
}

/** What `gzip` or `gunzip` would call a file. */
export const repackedName = (place: string): string => (place.endsWith('.gz') ? place.slice(0, -3) : `${place}.gz`);

/**
 * Whether `file` is the one that `record` is about, or new content. It has the record's id or else its place.
 *
 * | The record is of a file that was | It is the same file if                                                  |
 * | -------------------------------- | ----------------------------------------------------------------------- |
 * | skipped                          | its size and time are the same                                          |
 * | read in part                     | it starts alike, packed or not: a bad line further down can be mended   |
 * | read, with this id               | it starts alike and has not shrunk: it was touched or appended to       |
 * | read, with another id            | size, time and start are the same: the directory was copied or restored |
 */
export function isSameFile(record: FileRecord, file: FoundFile, head: Buffer): boolean {
  const untouched = record.size === file.size && sameTime(record, file);
  if (record.head === null) return untouched;
  if (!record.done) return startsAlike(record, head) || unpacksAlike(record, head);
  return startsAlike(record, head) && (record.id === file.id ? file.size >= record.size : untouched);
}

/** A file can be missing from one listing because it was renamed during it. */
const SCANS_TO_FORGET = 3;

/** `gzip` and `gunzip` keep a file's time, also if it was renamed first. */
const stampOf = (place: string, modified: number) => `/${Math.floor(modified / 1000)}/${place.endsWith('.gz')}`;

/** The files that have been read so far, which is ahead of those that have been taken into batches. */
export class Ledger {
  private readonly byId = new Map<string, FileRecord>();
  private readonly byPlace = new Map<string, FileRecord>();
  private present = new Map<string, FoundFile>();
  private readonly absences = new Map<string, number>();
  /** The records whose id was not in the last scan, by their place. */
  private orphans = new Map<string, FileRecord>();
  /** Those of them that have a `sample`, and those that are `away`. */
  private faulty: FileRecord[] = [];
  /** The names and times of the files in the last scan that had no record. */
  private traces = new Set<string>();

  /** Gives the record that this one replaces. */
  set(record: FileRecord): FileRecord | undefined {
    const before = this.byId.get(record.id);
    if (before && this.byPlace.get(before.place) === before) this.byPlace.delete(before.place);
    this.byId.set(record.id, record);
    this.byPlace.set(record.place, record);
    return before;
  }

  delete(record: FileRecord): void {
    this.byId.delete(record.id);
    this.absences.delete(record.id);
    if (this.byPlace.get(record.place)?.id === record.id) this.byPlace.delete(record.place);
    if (this.orphans.get(record.place)?.id === record.id) this.orphans.delete(record.place);
  }

  /**
   * Notes which files are there. Gives new records for the renamed, and the records of those gone for a while.
   *
   * @param full Every folder was listed. Otherwise a missing file may have moved to one that was not.
   */
  observe(files: readonly FoundFile[], full: boolean): { renamed: FileRecord[]; gone: FileRecord[] } {
    const present = (this.present = new Map(files.map((file) => [file.id, file])));
    const renamed: FileRecord[] = [];
    const places = new Set(files.map(({ place }) => place));
    const unknown = files.filter(({ id, size }) => size > 0 && !this.byId.has(id));
    this.traces = new Set(unknown.flatMap(({ place, modified }) => [place, stampOf(place, modified)]));
    const gone: FileRecord[] = [];
    [this.orphans, this.faulty] = [new Map(), []];
    for (const record of this.byId.values()) {
      const file = present.get(record.id);
      if (!file && record.sample && !record.done) this.faulty.push(record);
      if (!file && !record.away) this.orphans.set(record.place, record);
      if (file && file.place !== record.place && this.isFinished(file)) renamed.push({ ...record, place: file.place });
      const absences =
        file || record.away || places.has(record.place) || this.mayBeRepacked(record)
          ? 0
          : (this.absences.get(record.id) ?? 0) + Number(full);
      if (absences === 0) this.absences.delete(record.id);
      else if (absences < SCANS_TO_FORGET) this.absences.set(record.id, absences);
      else gone.push(record);
    }
    return { renamed, gone };
  }

  /** Until a new file has settled and been looked into, it may be a missing one that was packed or unpacked. */
  mayBeRepacked({ place, modified }: FileRecord): boolean {
    return this.traces.has(repackedName(place)) || this.traces.has(stampOf(repackedName(place), modified));
  }

  /** Whether the file was in the last scan. */
  isPresent({ id }: FileRecord): boolean {
    return this.present.has(id);
  }

  /** The records of the files that were not in the last scan. */
  missing(): FileRecord[] {
    return [...this.byId.values()].filter((record) => !this.isPresent(record));
  }

  /** Whether it has a record of this file, or of the one that this is a restored or mended copy of. */
  has(file: FoundFile): boolean {
    if (!file.idIsRecycled && this.byId.has(file.id)) return true;
    const record = this.byPlace.get(file.place);
    return record !== undefined && (!record.done || (record.size === file.size && sameTime(record, file)));
  }

  /** Whether a file may have been overwritten and given its old time. Only its start can tell that from a `chmod`. */
  needsCheck({ id, changed }: FoundFile): boolean {
    return (this.byId.get(id)?.changed ?? changed) !== changed;
  }

  /** The record that may be about this file. */
  recordFor(file: FoundFile): FileRecord | undefined {
    const record = this.byId.get(file.id);
    const recycled = file.idIsRecycled && record?.place !== file.place && record?.modified !== file.modified;
    return (recycled ? undefined : record) ?? this.orphans.get(file.place);
  }

  /** The records of the missing files with a fault that had this one's name, give or take `.gz`. */
  faultyNamesakes({ id, place }: FoundFile): FileRecord[] {
    const names = [place, repackedName(place)];
    return this.byId.has(id) ? [] : this.faulty.filter((old) => this.byId.has(old.id) && names.includes(old.place));
  }

  isFinished(file: FoundFile): boolean {
    const record = this.byId.get(file.id);
    return record !== undefined && record.done && record.size === file.size && record.modified === file.modified;
  }
}
