import { refusePromise } from '../../batch/records.js';
import { describe } from '../../common/describe.js';
import { messageOf, MicroBatchError } from '../../common/errors.js';
import { isBytes, isDate, isPlainObject, isPromiseLike, tagOf } from '../../common/kinds.js';
import type { TextOptions } from '../text/line-splitter.js';
import { bigintTag, parseJson } from './big-integers.js';
import { type ReadContext, type Reader, undecodable, unwritable, type Writer } from './format.js';
import { base64, jsonFormOf } from './json-forms.js';
import { lineReader, lineWriter } from './lines.js';

const CONTAINER_BYTES = 64;

/** What the objects and arrays in some JSON take in memory, however empty they are. */
export function memoryFor(json: string): number {
  let count = 0;
  for (let at = json.indexOf('{'); at >= 0; at = json.indexOf('{', at + 1)) count++;
  for (let at = json.indexOf('['); at >= 0; at = json.indexOf('[', at + 1)) count++;
  return count * CONTAINER_BYTES;
}

/** The depth is bounded because JSON can nest deeper than the stack. */
function hasInfinity(value: unknown, depth = 0): boolean {
  if (typeof value !== 'object') return value === Infinity || value === -Infinity;
  if (depth > 1000) return false;
  if (Array.isArray(value)) return value.some((item) => hasInfinity(item, depth + 1));
  for (const name in value) if (hasInfinity(value[name as keyof object], depth + 1)) return true;
  return false;
}

export function parseRecord(json: string, line: number, context: ReadContext): unknown {
  const record = parseJson(json);
  if (hasInfinity(record)) {
    const problem = `the value on line ${line} has a number beyond ±1.8e308, which is read as Infinity.`;
    context.warn('infinity', `${problem} To keep its digits, write it as a string.`);
  }
  return record;
}

const USE_JSON = "for an array of records or values that span lines, use `format: 'json'`.";

export function jsonLinesReader(options: TextOptions): Reader {
  return async function* (chunks, context) {
    let [number, count] = [0, 0];
    let first: unknown;
    try {
      for await (const text of lineReader(options)(chunks, context)) {
        const records: unknown[] = [];
        const lines: number[] = [];
        const texts: string[] = [];
        for (const line of text.records) {
          number++;
          // This also drops the byte-order mark of a file that was appended to another.
          const json = line.trim();
          if (json === '') continue;
          try {
            records.push(parseRecord(json, number, context));
          } catch (error) {
            const problem = `line ${number} is not JSON (${messageOf(error)}): ${describe(line)}.`;
            throw undecodable(`${problem} Put one whole JSON value on each line or, ${USE_JSON}`, error);
          }
          lines.push(number);
          texts.push(json);
          context.takesMemory(memoryFor(json));
          if (count++ === 0) first = records[0];
        }
        yield { records, lines, json: texts };
      }
    } catch (error) {
      if (number > 0 || !(error instanceof MicroBatchError) || error.code !== 'LIMIT_EXCEEDED') throw error;
      throw new MicroBatchError(error.code, `${error.message} Or, ${USE_JSON}`);
    }
    if (count === 1 && Array.isArray(first) && first.length > 0 && first.every(isPlainObject))
      context.warn('array', `the only line is an array of objects, and is taken for one record; ${USE_JSON}`);
  };
}

/** Whether `JSON.stringify` alone loses nothing. Asking first is much faster than always passing a replacer. */
function isPlain(value: unknown, depth: number): boolean {
  if (typeof value !== 'object' || value === null) return typeof value !== 'bigint';
  if (depth > 20 || isPromiseLike(value)) return false;
  if ('toJSON' in value) return isDate(value);
  if (Array.isArray(value)) return value.every((item) => isPlain(item, depth + 1));
  if (Object.getPrototypeOf(value) !== Object.prototype && tagOf(value) !== 'Object') return false;
  for (const name in value) if (!isPlain(value[name as keyof object], depth + 1)) return false;
  return true;
}

function replacer(this: Record<string, unknown>, name: string, value: unknown): unknown {
  const original = this[name];
  if (isPromiseLike(value)) throw refusePromise(value, `A record has a Promise${name && ` in ${describe(name)}`}.`);
  if (isBytes(original)) return base64(original);
  if (typeof value === 'bigint') return bigintTag() + value;
  if (isBytes(value)) return base64(value);
  return typeof value === 'object' && value !== null ? jsonFormOf(value, name) : value;
}

/** JSON in which a bigint is a number, a Map or Set is an array, bytes are base64, and an Error has its message. */
export function toJson(value: unknown): string {
  let json: string | undefined;
  try {
    json = isPlain(value, 0)
      ? JSON.stringify(value)
      : JSON.stringify(value, replacer)?.replace(new RegExp(`"${bigintTag()}(-?\\d+)"`, 'g'), '$1');
  } catch (error) {
    if (error instanceof MicroBatchError) throw error;
    throw unwritable(`${describe(value)} cannot be written as JSON: ${messageOf(error).split('\n')[0]}.`);
  }
  if (json !== undefined) return json;
  throw unwritable(`a record is ${describe(value)}, which cannot be written. Filter it out, or map it to null.`);
}

/** One array, with a line for each record. */
export const jsonArrayWriter: Writer<unknown> = (records) => {
  function* lines() {
    let last = '[';
    let comma = '';
    for (const record of records) {
      yield last + comma;
      [last, comma] = [toJson(record), ','];
    }
    yield* [last, ']'];
  }
  return lineWriter<string>(() => String)(lines());
};

/** A value as text: a string as it is, a Date in ISO 8601, bytes in base64, and other objects as JSON. */
export function toText(value: unknown): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || tagOf(value) === 'RegExp') return String(value);
  if (isDate(value)) return value.toJSON() ?? String(value);
  return isBytes(value) ? base64(value) : toJson(value);
}
