import { gunzipStart } from '../../clients/formats/gzip.js';
import { type FileRecord, HEAD_BYTES, sameTime, startsAlike } from './ledger.js';
import type { FoundFile } from './walk.js';

/** How many files that have left the directory are still known by their start. */
const REMEMBERED = 1000;

/** A file that was never read is known only by its name. */
export const keyOf = ({ head, unpacked, place }: FileRecord) => unpacked ?? head ?? `/${place}`;

/** Many files may start alike, and packing keeps a file's time. */
const datedKeyOf = (record: FileRecord) => `${Math.floor(record.modified / 1000)} ${keyOf(record)}`;

/** The hash of a short file changes as it grows, so it is known by its name too. */
const keysOf = (record: FileRecord) => [
  keyOf(record),
  datedKeyOf(record),
  ...(record.head !== null && record.size < HEAD_BYTES ? [`<${record.place}`] : []),
];

/** Finds the earlier file that a new one starts like, as when a log is rotated and packed. */
export class Copies {
  private readonly present = new Map<string, FileRecord>();
  private readonly gone = new Map<string, FileRecord>();

  set(record: FileRecord): void {
    for (const key of keysOf(record)) this.present.set(key, record);
  }

  delete(record: FileRecord): void {
    for (const key of keysOf(record)) {
      if (this.present.get(key)?.id === record.id) this.present.delete(key);
      this.gone.delete(key);
      if (this.gone.set(key, record).size > 3 * REMEMBERED) this.gone.delete(this.gone.keys().next().value!);
    }
  }

  /** @param fresh The record that the new file would have. */
  originalOf(fresh: FileRecord): FileRecord | undefined {
    const alike = this.find(datedKeyOf(fresh)) ?? this.find(keyOf(fresh));
    return alike ?? (fresh.unpacked ? this.find(`/${fresh.place.replace(/\.gz$/, '')}`) : undefined);
  }

  /** The short file that a new one goes on from and is named after, as `app.log.1.gz` is after `app.log`. */
  beginningOf({ place }: FileRecord, head: Buffer): FileRecord | undefined {
    return Array.from(place.matchAll(/[-._]|$/g), ({ index }) => this.find(`<${place.slice(0, index)}`)).find(
      (record) => record && startsAlike(record, gunzipStart(head) ?? head),
    );
  }

  private find(key: string): FileRecord | undefined {
    return this.present.get(key) ?? this.gone.get(key);
  }
}

/** `gzip` and `gunzip` put a file with the same time in the place of the original. The caller sees that it has gone. */
export const isRepacked = (original: FileRecord, fresh: FileRecord, file: FoundFile): boolean =>
  (original.unpacked === undefined) !== (fresh.unpacked === undefined) && sameTime(original, file);
