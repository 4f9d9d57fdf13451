import type { Parsed } from '../../clients/formats/format.js';
import type { FileRecord } from './ledger.js';

/** Some records that follow each other in a file, and where they are in it. */
export interface Group {
  /** How many of the file's records come before them. */
  readonly from: number;
  /** How much they count toward `maxBufferBytes`. */
  readonly weight: number;
  readonly count: number;
  /** Its records are made anew each time that they are asked for. */
  readonly onDisk: boolean;
  readonly records: () => unknown[];
  /** As in `Parsed`. */
  readonly lines: (() => number[]) | 'numbered' | undefined;
}

/** A group in a batch, with the record of its file. */
export interface Portion {
  readonly file: FileRecord;
  readonly group: Group;
}

/** What a record costs in memory beyond its bytes, roughly. It bounds a file of empty lines too. */
const RECORD_OVERHEAD = 32;

/**
 * Ordinary records take up to twice their text in memory, and count as their text. Others count as half their memory.
 *
 * @param bytes How much of the file, unpacked, they came from.
 * @param memory What they take besides.
 */
export const weightOf = (records: number, bytes: number, memory: number): number =>
  Math.ceil(Math.max(bytes + records * RECORD_OVERHEAD, (bytes + memory) / 2));

// Closures that are made in one function share all that they refer to, and a group's `lines` outlive its records.
const constant =
  <T>(value: T) =>
  () =>
    value;

/** A part of a part refers to the whole, since `maxRecords` can cut one group more often than the stack is deep. */
function sliced<T>(part: (() => T[]) & { all?: () => T[]; at?: number }, start: number, end: number): () => T[] {
  const { all = part, at = 0 } = part;
  return Object.assign(() => all().slice(at + start, at + end), { all, at: at + start });
}

/** A group whose records are at hand. */
export const groupOf = ({ records, lines }: Parsed, from: number, weight: number): Group => ({
  from,
  weight,
  count: records.length,
  onDisk: false,
  records: constant(records),
  lines: Array.isArray(lines) ? constant(lines) : lines,
});

export function partOf(group: Group, start: number, end = group.count): Group {
  const { from, count, weight, onDisk, records, lines } = group;
  if (start === 0 && end === count) return group;
  return {
    from: from + start,
    weight: Math.floor((weight * (end - start)) / count),
    count: end - start,
    onDisk,
    records: onDisk ? sliced(records, start, end) : constant(records().slice(start, end)),
    lines: typeof lines === 'function' ? sliced(lines, start, end) : lines,
  };
}

/** Where a portion's records are. */
export type Span = ReturnType<typeof spanOf>;

export const spanOf = ({ file: { place }, group: { from, lines, count } }: Portion) => ({ place, from, lines, count });

/** "line 7", or "record 7" in a format that has no lines. */
export function whereIs({ lines, from }: Span, index: number): string {
  if (typeof lines === 'function') return `line ${lines()[index]}`;
  return `${lines ? 'line' : 'record'} ${from + index + 1}`;
}
