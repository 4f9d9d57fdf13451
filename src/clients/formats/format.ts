import { MicroBatchError } from '../../common/errors.js';

/** `{ date: '2024-01-01' }` for a file below `date=2024-01-01/`. Hive's and Spark's word for no value is `null`. */
export type FolderValues = Readonly<Record<string, string | null>>;

/** What a reader knows about the file that it is reading. */
export interface ReadContext {
  readonly path: string;
  /** The values in the names of the `name=value` folders that it is in. */
  readonly values: FolderValues;
  /** The first release began this file, so its records must be counted by that release's rules. */
  readonly firstRules?: boolean;
  /** Reports a guess that the user should be able to check. */
  note(message: string): void;
  /** Reports something that may give wrong records. Of each `kind`, a source passes on only the first. */
  warn(kind: string, message: string): void;
  /** Reports about how much memory records take besides their text, which can be far more than the text. */
  takesMemory(bytes: number): void;
  /** Reports bytes that the reader unpacked itself, so that they count toward the size of a batch. */
  unpacked(bytes: number): void;
}

/** Some records that follow each other in a file. */
export interface Parsed {
  readonly records: unknown[];
  /** The line on which each starts, or `'numbered'` if record n of the file is line n. Not every format has lines. */
  readonly lines?: number[] | 'numbered';
  /** The JSON that each was parsed from, which is quicker to put on disk and parse again than they are to copy. */
  readonly json?: string[];
}

/** Turns a file's bytes into records, a group at a time. Its errors name the line; the caller adds the file. */
export type Reader = (content: AsyncIterable<Buffer>, context: ReadContext) => AsyncIterable<Parsed>;

/** Turns one partition's records into a file's bytes. The same records always give the same bytes. */
export type Writer<T> = (records: Iterable<T>) => Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

export const undecodable = (message: string, cause?: unknown): MicroBatchError =>
  new MicroBatchError('DECODE_FAILED', message, cause === undefined ? {} : { cause });

export const unwritable = (message: string): MicroBatchError => new MicroBatchError('INVALID_RECORD', message);

/** Looks at the first `length` bytes of a stream, and gives back the stream whole. */
export async function peek(chunks: AsyncIterable<Buffer>, length: number): Promise<[Buffer, AsyncIterable<Buffer>]> {
  const iterator = chunks[Symbol.asyncIterator]();
  const seen: Buffer[] = [];
  for (let have = 0; have < length;) {
    const next = await iterator.next();
    if (next.done) break;
    seen.push(next.value);
    have += next.value.length;
  }
  const start = seen.length === 1 ? seen[0] : Buffer.concat(seen);
  async function* whole() {
    yield* seen;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return [start.subarray(0, length), whole()];
}
