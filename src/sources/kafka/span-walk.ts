import type { RecordCursor } from '../../clients/kafka/record-cursor.js';
import { cursorOf, type RecordSpan } from '../../clients/kafka/record-span.js';

/** Steps through the records of some spans, but for the offsets in `skip`. */
export class SpanWalk {
  private index = 0;
  private cursor: RecordCursor | undefined;

  constructor(
    private readonly spans: readonly RecordSpan[],
    private readonly skip?: ReadonlySet<number>,
  ) {}

  /** A cursor at the next record, if there is one. */
  next(): RecordCursor | undefined {
    for (; this.index < this.spans.length; this.index++, this.cursor = undefined) {
      const span = this.spans[this.index];
      const cursor = (this.cursor ??= cursorOf(span));
      while (cursor.next() && cursor.offset < span.until) {
        if (cursor.offset >= span.from && !this.skip?.has(cursor.offset)) return cursor;
      }
    }
    return undefined;
  }
}
