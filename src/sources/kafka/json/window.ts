// Both passes read a copy of the text, in one buffer of a fixed size, because V8 then compiles its address and bounds
// into the code. A zero after the copy ends every value, so no loop looks for the end: a message is refused if its
// value turns out to end elsewhere.
import type { RecordCursor } from '../../../clients/kafka/record-cursor.js';

/** A power of two. */
export const MAX_MESSAGE = 2 ** 20;
const READ_AHEAD = 2 ** 14;
/** Room to read a few bytes at once, or a short string, from the last place. */
const MARGIN = 64;

export const bytes = Buffer.alloc(MAX_MESSAGE + MARGIN);
export const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
/** Where the message that was last loaded starts in `bytes`. */
export const loaded = { at: 0 };
const copied = { cursor: -1, start: 0, end: 0 };

/** Makes sure that a message of at most `MAX_MESSAGE` bytes is in `bytes`, and gives its place there. */
export function load(cursor: RecordCursor, start: number, length: number): number {
  if (cursor.id !== copied.cursor || start < copied.start || start + length > copied.end) {
    const size = cursor.bytes.copy(bytes, 0, start, start + Math.max(length, READ_AHEAD));
    bytes[size] = 0;
    copied.cursor = cursor.id;
    copied.start = start;
    copied.end = start + size;
  }
  return (loaded.at = start - copied.start);
}
