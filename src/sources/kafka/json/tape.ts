// A message is read in two passes. The first checks its text and notes each wanted value on a tape, and allocates
// nothing. The second builds the values from those notes, and cannot fail. It may come much later.
import { asciiText, utf8Text } from '../text.js';

/** A note is two cells: its kind, with a length above `KIND_BITS`, and where the text starts in the record batch. */
export const KIND_BITS = 4;
export const ASCII = 0;
/** The second cell is the number itself. */
export const SMALL_INTEGER = 1;
/** So few digits, and no exponent, that the digits and the power of ten are exact and their quotient rounds right. */
export const SHORT_DECIMAL = 2;
export const OTHER_NUMBER = 3;
export const UTF8 = 4;
/** The second cell is an index into `WORDS`. */
export const WORD = 5;
/** For `JSON.parse`: a string with escapes, or an irregular value. */
export const TEXT = 6;
export const OBJECT = 7;
/** The second cell is the number of items. */
export const ARRAY = 8;
/** An optional field that is not there. */
export const ABSENT = 9;

export const EXACT_DIGITS = 15;
const POWERS = Array.from({ length: EXACT_DIGITS + 1 }, (_, n) => Number(`1e${n}`));
const WORDS = [true, false, null];

/** There is one, of a fixed size, because V8 then compiles its address and bounds into the code. */
export const cells = new Int32Array(2 ** 19);

/** Where the next note is written or read. Notes that outlast the decoding at hand have to be copied off it. */
export const tape = { at: 0 };

/** The value that a note stands for, unless it is an `OBJECT` or an `ARRAY`. */
export function valueAt(bytes: Buffer, at: number): unknown {
  const start = cells[at + 1];
  const length = cells[at] >> KIND_BITS;
  const kind = cells[at] & ((1 << KIND_BITS) - 1);
  if (kind === ASCII) return asciiText(bytes, start, length);
  if (kind === SMALL_INTEGER) return start;
  if (kind === ABSENT) return undefined;
  if (kind === WORD) return WORDS[start];
  if (kind === SHORT_DECIMAL) return decimal(bytes, start, start + length);
  if (kind === OTHER_NUMBER) return Number(asciiText(bytes, start, length));
  const text = utf8Text(bytes, start, length);
  return kind === UTF8 ? text : JSON.parse(text);
}

function decimal(bytes: Buffer, start: number, end: number): number {
  const negative = bytes[start] === 0x2d;
  let digits = 0;
  let decimals = 0;
  for (let at = negative ? start + 1 : start; at < end; at++) {
    if (bytes[at] === 0x2e) decimals = end - at - 1;
    else digits = digits * 10 + (bytes[at] - 0x30);
  }
  return (negative ? -digits : digits) / POWERS[decimals];
}
