// The second pass, for all but objects and arrays.
import { fixedTextMaker, SHORT, utf8Text } from '../text.js';
import * as Tape from './tape.js';
import * as Window from './window.js';

// V8 compiles a module's own constants into its code, but not what it imports or exports.
const { bytes, MAX_MESSAGE } = Window;
const { cells, KIND_BITS, EXACT_DIGITS, ASCII, UTF8, WORD, SMALL_INTEGER, SHORT_DECIMAL, OTHER_NUMBER, ABSENT } = Tape;

const POWERS = Array.from({ length: EXACT_DIGITS + 1 }, (_, n) => Number(`1e${n}`));
const WORDS = [true, false, null];
const shortText = fixedTextMaker(bytes, MAX_MESSAGE);

/** The value that a note stands for, unless it is an `OBJECT` or an `ARRAY`. Its message is at `origin` in the window. */
export function valueAt(origin: number, at: number): unknown {
  const second = cells[at + 1];
  const length = cells[at] >> KIND_BITS;
  const kind = cells[at] & ((1 << KIND_BITS) - 1);
  if (kind === ASCII) return asciiAt(origin + second, length);
  if (kind === SMALL_INTEGER) return second;
  if (kind === ABSENT) return undefined;
  if (kind === WORD) return WORDS[second];
  const start = origin + second;
  if (kind === SHORT_DECIMAL) return decimal(start, start + length);
  if (kind === OTHER_NUMBER) return Number(asciiAt(start, length));
  const text = utf8Text(bytes, start, length);
  return kind === UTF8 ? text : JSON.parse(text);
}

function asciiAt(start: number, length: number): string {
  return length <= SHORT && shortText ? shortText(start, length) : bytes.toString('latin1', start, start + length);
}

function decimal(start: number, end: number): number {
  const negative = bytes[start] === 0x2d;
  let digits = 0;
  let decimals = 0;
  for (let at = negative ? start + 1 : start; at < end; at++) {
    if (bytes[at] === 0x2e) decimals = end - at - 1;
    else digits = digits * 10 + (bytes[at] - 0x30);
  }
  return (negative ? -digits : digits) / POWERS[decimals];
}
