import type { RecordCursor } from '../../clients/kafka/record-cursor.js';
import { compile } from '../../common/compile.js';

/** Up to this length, `String.fromCharCode` is quicker than a call into Node. */
export const SHORT = 40;

/** `fromCharCode` is quick only when its arguments are written out, so there is a case for each length. */
function byLength(): string {
  const codes = (length: number) => Array.from({ length }, (_, n) => `codes[start + ${n}]`).join();
  const cases = Array.from({ length: SHORT + 1 }, (_, n) => `case ${n}: return String.fromCharCode(${codes(n)});`);
  return `switch (length) { ${cases.join('\n')} }`;
}

type FixedMaker = (start: number, length: number) => string;

/**
 * Makes short strings of the codes in one array, which has `SHORT` more than `places`, a power of two. V8 can then
 * tell that no index is out of bounds.
 */
export function fixedTextMaker(codes: Uint8Array | Uint16Array, places: number): FixedMaker | undefined {
  const body = `return function (at, length) { const start = at & ${places - 1}; ${byLength()} }`;
  return compile<(codes: unknown) => FixedMaker>('codes', body)?.(codes);
}

const units = new Uint16Array(1 + SHORT);
const fromUnits = fixedTextMaker(units, 1);
const fromBytes = compile<(codes: Buffer, start: number, length: number) => string>('codes, start, length', byLength());

/** A string of its own, where a substring of the batch's text would keep all of that alive for as long as it is kept. */
export function asciiText(bytes: Buffer, start: number, length: number): string {
  return length <= SHORT && fromBytes
    ? fromBytes(bytes, start, length)
    : bytes.toString('latin1', start, start + length);
}

/** The bytes must be valid UTF-8. */
export function utf8Text(bytes: Buffer, start: number, length: number): string {
  const end = start + length;
  if (length > SHORT || !fromUnits) return bytes.toString(undefined, start, end);
  let count = 0;
  for (let at = start; at < end;) {
    let code = bytes[at++];
    if (code >= 0xf0) return bytes.toString(undefined, start, end);
    if (code >= 0xe0) code = ((code & 0x0f) << 12) | ((bytes[at++] & 0x3f) << 6) | (bytes[at++] & 0x3f);
    else if (code >= 0x80) code = ((code & 0x1f) << 6) | (bytes[at++] & 0x3f);
    units[count++] = code;
  }
  return fromUnits(0, count);
}

export function isAscii({ view, bytes }: RecordCursor, start: number, end: number): boolean {
  let bits = 0;
  let at = start;
  for (; at + 4 <= end; at += 4) bits |= view.getInt32(at, true);
  for (; at < end; at++) bits |= bytes[at];
  return (bits & 0x80808080) === 0;
}
