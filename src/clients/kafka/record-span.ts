import type { RecordBatch } from './record-batch.js';
import { RecordCursor } from './record-cursor.js';

/** The `count` records of a batch that have offsets in `[from, until)`. */
export interface RecordSpan {
  readonly batch: RecordBatch;
  readonly from: number;
  readonly until: number;
  readonly count: number;
}

/** The spans of one fetch, which are on disk. */
export interface SpilledSpans extends Omit<RecordSpan, 'batch'> {
  /** The sum of their `sizeOf`. */
  readonly size: number;
  load(): RecordSpan[];
}

/** Fetched records, in memory or on disk. */
export type Held = RecordSpan | SpilledSpans;

export const isSpilled = (held: Held): held is SpilledSpans => 'load' in held;

export function* spansOf(all: readonly Held[]): Iterable<RecordSpan> {
  for (const held of all) {
    if (isSpilled(held)) yield* held.load();
    else yield held;
  }
}

/** Its share of the bytes that were fetched. */
export const sizeOf = (held: Held): number =>
  isSpilled(held) ? held.size : Math.ceil((held.batch.bytes.length * held.count) / held.batch.count);

export const totalSize = (all: readonly Held[]): number => all.reduce((sum, held) => sum + sizeOf(held), 0);

export function wholeBatch(batch: RecordBatch): RecordSpan {
  return { batch, from: batch.baseOffset, until: batch.nextOffset, count: batch.count };
}

/** The mean size of its records once decompressed. The batch keeps them so, for the decoding that follows. */
export const decodedSize = ({ batch }: RecordSpan): number => batch.records(true).length / batch.count;

export const countOf = (spans: readonly Held[]): number => spans.reduce((sum, { count }) => sum + count, 0);

/** About how much they hold once decompressed. */
export const bytesOf = (spans: readonly Held[]): number =>
  spans.reduce((sum, span) => sum + (isSpilled(span) ? span.size : span.count * decodedSize(span)), 0);

/** Cuts a slice after `maxRecords` records or at the offset `before`, whichever comes first. */
export function split(slice: RecordSpan, maxRecords: number, before: number): [RecordSpan, RecordSpan] {
  const { batch, from, until } = slice;
  let at = Math.min(before, until);
  let count = 0;
  if (slice.count === until - from) {
    at = Math.min(at, from + maxRecords);
    count = at - from;
  } else {
    // Compaction has left holes, and only the records know where.
    const cursor = new RecordCursor(batch, batch.records(true));
    while (cursor.next() && cursor.offset < at) {
      if (cursor.offset < from) continue;
      if (count === maxRecords) at = cursor.offset;
      else count++;
    }
  }
  return [
    { batch, from, until: at, count },
    { batch, from: at, until, count: slice.count - count },
  ];
}

/** A cursor over the batch of a slice. It starts at the batch's first record, which may be before the slice's. */
export function cursorOf({ batch, until }: RecordSpan): RecordCursor {
  return new RecordCursor(batch, batch.records(until < batch.nextOffset));
}
