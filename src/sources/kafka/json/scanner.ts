// The first pass. Each function takes the place where a value starts, and gives the place after it, or `MISS` for
// anything that is not JSON in UTF-8. It writes the value's note at `note`.
import * as Tape from './tape.js';
import * as Window from './window.js';

// V8 compiles a module's own constants into its code, but not what it imports or exports.
const { bytes, view, loaded } = Window;
const { cells, KIND_BITS, EXACT_DIGITS, ASCII, UTF8, TEXT, WORD, SMALL_INTEGER, SHORT_DECIMAL, OTHER_NUMBER } = Tape;

export const MISS = -1;
/** For the note of a value that is not wanted. Nothing reads it. */
export const UNWANTED = cells.length - 2;

const MAX_DEPTH = 64;

function noted(note: number, kind: number, start: number, end: number): number {
  cells[note] = kind | ((end - start) << KIND_BITS);
  cells[note + 1] = start - loaded.at;
  return end;
}

/** A string, a number, `true`, `false` or `null`. */
export function scalar(start: number, note: number): number {
  const first = bytes[start];
  if (first !== 0x22) return first < 0x40 ? number(start, note) : word(start, note);
  const at = endOfPlain(start + 1);
  return bytes[at] === 0x22 ? noted(note, ASCII, start + 1, at) + 1 : restOfString(start, at, note);
}

/** Finds the next quote, backslash, control character or byte above 127, four bytes at a time. */
function endOfPlain(at: number): number {
  for (; ; at += 4) {
    const four = view.getInt32(at, true);
    // The first term turns a quote into the highest of the bytes that borrow, so that one test finds them all.
    const found = (((four ^ 0x02020202) - 0x21212121) | ((four ^ 0x5c5c5c5c) - 0x01010101) | four) & 0x80808080;
    if (found !== 0) return at + ((31 - Math.clz32(found & ((0 - found) | 0))) >> 3);
  }
}

function restOfString(start: number, at: number, note: number): number {
  let escaped = false;
  for (let byte = bytes[at]; byte !== 0x22; byte = bytes[at]) {
    escaped ||= byte === 0x5c;
    at = byte === 0x5c ? escape(at + 1) : character(at);
    if (at === MISS) return MISS;
    if (bytes[at] < 0x80) at = endOfPlain(at);
  }
  return escaped ? noted(note, TEXT, start, at + 1) : noted(note, UTF8, start + 1, at) + 1;
}

const setOf = (characters: string) => Uint8Array.from({ length: 256 }, (_, n) => +Buffer.from(characters).includes(n));
const ESCAPES = setOf('"\\/bfnrt');
const HEX = setOf('0123456789abcdefABCDEF');
const SPACE = setOf(' \t\n\r');

function escape(at: number): number {
  if (bytes[at] !== 0x75) return ESCAPES[bytes[at]] ? at + 1 : MISS;
  return HEX[bytes[at + 1]] & HEX[bytes[at + 2]] & HEX[bytes[at + 3]] & HEX[bytes[at + 4]] ? at + 5 : MISS;
}

/** A character of several bytes, in its shortest form, that is neither a surrogate nor past U+10FFFF. */
function character(at: number): number {
  const first = bytes[at];
  const second = bytes[at + 1];
  if (first < 0xc2 || first > 0xf4 || (second & 0xc0) !== 0x80) return MISS;
  if (first < 0xe0) return at + 2;
  if ((bytes[at + 2] & 0xc0) !== 0x80) return MISS;
  if (first < 0xf0) return first === (second < 0xa0 ? 0xe0 : 0xed) ? MISS : at + 3;
  return (bytes[at + 3] & 0xc0) !== 0x80 || first === (second < 0x90 ? 0xf0 : 0xf4) ? MISS : at + 4;
}

const [TRUE, FALS, NULL] = ['true', 'fals', 'null'].map((letters) => Buffer.from(letters).readInt32LE());

function word(at: number, note: number): number {
  const four = view.getInt32(at, true);
  cells[note] = WORD;
  cells[note + 1] = four === TRUE ? 0 : four === FALS ? 1 : 2;
  if (four === TRUE || four === NULL) return at + 4;
  return four === FALS && bytes[at + 4] === 0x65 ? at + 5 : MISS;
}

function number(start: number, note: number): number {
  const first = bytes[start] === 0x2d ? start + 1 : start;
  let at = first;
  let value = 0;
  let byte = bytes[at];
  for (; byte >= 0x30 && byte <= 0x39; byte = bytes[++at]) value = (Math.imul(value, 10) + byte - 0x30) | 0;
  if (at === first || (bytes[first] === 0x30 && at > first + 1)) return MISS;
  if (byte === 0x2e || (byte | 0x20) === 0x65 || at - first > 9 || first > start) return restOfNumber(start, at, note);
  cells[note] = SMALL_INTEGER;
  cells[note + 1] = value;
  return at;
}

/** A wanted integer that a number cannot hold is a miss, since it needs a warning or the user's choice of type. */
function restOfNumber(start: number, point: number, note: number): number {
  const end = bytes[point] === 0x2e ? digits(point + 1) : point;
  if (end === MISS) return MISS;
  if ((bytes[end] | 0x20) === 0x65) {
    const last = digits(bytes[end + 1] === 0x2b || bytes[end + 1] === 0x2d ? end + 2 : end + 1);
    return last === MISS ? MISS : noted(note, OTHER_NUMBER, start, last);
  }
  if (end - start <= EXACT_DIGITS) return noted(note, SHORT_DECIMAL, start, end);
  if (point - start > EXACT_DIGITS && note !== UNWANTED && isRounded(bytes.toString('latin1', start, end))) return MISS;
  return noted(note, OTHER_NUMBER, start, end);
}

const isRounded = (text: string) => !Number.isSafeInteger(Number(text)) && !/\.0*[1-9]/.test(text);

function digits(start: number): number {
  let at = start;
  while (bytes[at] >= 0x30 && bytes[at] <= 0x39) at++;
  return at === start ? MISS : at;
}

/** Any value at all. */
export function irregular(start: number, note: number): number {
  const end = nested(start, note, 0);
  return end === MISS ? MISS : noted(note, TEXT, start, end);
}

function nested(at: number, note: number, depth: number): number {
  const open = bytes[at];
  if (open !== 0x7b && open !== 0x5b) return scalar(at, note);
  if (depth === MAX_DEPTH) return MISS;
  const close = open + 2;
  if (bytes[(at = pastSpace(at + 1))] === close) return at + 1;
  for (; ; at = pastSpace(at + 1)) {
    if (open === 0x7b) {
      if (bytes[at] !== 0x22 || (at = scalar(at, note)) === MISS || bytes[(at = pastSpace(at))] !== 0x3a) return MISS;
      at = pastSpace(at + 1);
    }
    if ((at = nested(at, note, depth + 1)) === MISS) return MISS;
    if (bytes[(at = pastSpace(at))] !== 0x2c) return bytes[at] === close ? at + 1 : MISS;
  }
}

function pastSpace(at: number): number {
  while (SPACE[bytes[at]]) at++;
  return at;
}
