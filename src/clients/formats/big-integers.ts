import { randomUUID } from 'node:crypto';
import { isPlainObject } from '../../common/kinds.js';

// Node 20's JSON can neither show a number's digits nor write raw ones, so big integers pass through it as strings
// that start with a tag which no data can guess.
let tag: string | undefined;
export const bigintTag = (): string => (tag ??= randomUUID());

/** Rules out most text. Spelt out like this, it is several times quicker than with a count. */
const MANY_DIGITS = new RegExp('\\d'.repeat(16));
const LONG_NUMBER = /(?:^|[\s:,[-])\d{16}/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

const isFloat = (digits: string) => Number.isFinite(Number(digits)) && BigInt(Number(digits)) === BigInt(digits);

/** `JSON.parse`, except that a whole number too large to be exact becomes what `convert` makes of its digits. */
export function parseJson(text: string, convert: (digits: string) => unknown = BigInt): unknown {
  return withBigIntegers(text, JSON.parse(text), convert);
}

/** The same for a text whose `value` is at hand. It gives what `narrow` keeps, and converts nothing else. */
export function withBigIntegers(
  text: string,
  value: unknown,
  convert: (digits: string) => unknown,
  narrow = (whole: unknown) => whole,
): unknown {
  if (convert === Number || !MANY_DIGITS.test(text) || !LONG_NUMBER.test(text)) return narrow(value);
  const prefix = bigintTag();
  const tagged = text.replace(STRING_OR_NUMBER, (token) => {
    const [, digits, point] = /^(-?\d{16,})(\.0+)?$/.exec(token) ?? [];
    if (!digits || Number.isSafeInteger(Number(digits))) return token;
    // With `.0` it is a float, unless no float has those digits.
    return point && isFloat(digits) ? token : `"${prefix}${digits}"`;
  });
  if (tagged === text) return narrow(value);
  const restore = (field: unknown): unknown => {
    if (typeof field === 'string') return field.startsWith(prefix) ? convert(field.slice(prefix.length)) : field;
    if (Array.isArray(field)) return field.map(restore);
    if (!isPlainObject(field)) return field;
    return Object.fromEntries(Object.entries(field).map(([name, item]) => [name, restore(item)]));
  };
  return restore(narrow(JSON.parse(tagged)));
}
