import type { RecordCursor } from '../../clients/kafka/record-cursor.js';
import { compile } from '../../common/compile.js';

/** Up to this length, `String.fromCharCode` is quicker than a call into Node. */
export const SHORT = 40;

type Maker<Codes> = (codes: Codes, start: number, length: number) => string;

/** `fromCharCode` is quick only when its arguments are written out, so there is a case for each length. */
function shortMaker<Codes>(name: string): Maker<Codes> | undefined {
  const codes = (length: number) => Array.from({ length }, (_, n) => `${name}[start + ${n}]`).join();
  const cases = Array.from({ length: SHORT + 1 }, (_, n) => `case ${n}: return String.fromCharCode(${codes(n)});`);
  return compile(`${name}, start, length`, `switch (length) { ${cases.join('\n')} }`);
}

const fromBytes = shortMaker<Buffer>('bytes');
const fromUnits = shortMaker<Uint16Array>('units');
const units = new Uint16Array(SHORT);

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
  return fromUnits(units, 0, count);
}

export function isAscii({ view, bytes }: RecordCursor, start: number, end: number): boolean {
  let bits = 0;
  let at = start;
  for (; at + 4 <= end; at += 4) bits |= view.getInt32(at, true);
  for (; at < end; at++) bits |= bytes[at];
  return (bits & 0x80808080) === 0;
}
