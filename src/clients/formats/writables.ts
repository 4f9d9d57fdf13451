import { isUtf8 } from 'node:buffer';
import { describe } from '../../common/describe.js';
import { isBytes } from '../../common/kinds.js';
import { type ByteReader, type ByteWriter, vlongBytes } from './bytes.js';
import { undecodable, unwritable } from './format.js';
import { wellFormed } from '../text/well-formed.js';

/**
 * A Hadoop type for the keys or values of a SequenceFile. `'text'` takes strings, `'long'` safe integers and bigints,
 * `'int'` 32-bit integers, `'double'` numbers, `'bytes'` a `Uint8Array` and `'null'` only `null`. A long is read back
 * as a number if it is safe, and bytes as a `Buffer`.
 */
export type WritableType = 'text' | 'long' | 'int' | 'double' | 'bytes' | 'null';

/** One of Hadoop's `Writable` classes, for writing. */
export interface Writable {
  readonly className: string;
  write(out: ByteWriter, value: unknown): void;
}

const PACKAGE = 'org.apache.hadoop.io.';

function writable<T>(
  name: string,
  wanted: string,
  fits: (value: unknown) => boolean,
  write: (out: ByteWriter, value: T) => void,
): Writable {
  return {
    className: PACKAGE + name,
    write(out, value) {
      if (fits(value)) return write(out, value as T);
      throw unwritable(
        `${describe(value)} does not fit ${name}. Use ${wanted}, or change \`keyType\` or \`valueType\`.`,
      );
    },
  };
}

const isWhole = (bits: number) => (value: unknown) =>
  typeof value === 'bigint'
    ? BigInt.asIntN(bits, value) === value
    : Number.isSafeInteger(value) && (bits === 64 || ((value as number) | 0) === value);

export const WRITABLES: Record<WritableType, Writable> = {
  text: writable<string>(
    'Text',
    'a string',
    (value) => typeof value === 'string',
    (out, value) => out.text(wellFormed(value)),
  ),
  long: writable<number | bigint>('LongWritable', 'a safe integer or a 64-bit bigint', isWhole(64), (out, value) =>
    out.long(BigInt(value)),
  ),
  int: writable<number | bigint>('IntWritable', 'a 32-bit integer', isWhole(32), (out, value) =>
    out.int(Number(value)),
  ),
  double: writable<number>(
    'DoubleWritable',
    'a number',
    (value) => typeof value === 'number',
    (out, value) => out.double(value),
  ),
  bytes: writable<Uint8Array>('BytesWritable', 'a Buffer or Uint8Array', isBytes, (out, value) => {
    out.int(value.length);
    out.bytes(value);
  }),
  null: writable(
    'NullWritable',
    'null',
    (value) => value === null || value === undefined,
    () => {},
  ),
};

const exact = (value: bigint) => (Number.isSafeInteger(Number(value)) ? Number(value) : value);

function readText(input: ByteReader): string {
  const bytes = input.bytes(input.vint());
  const text = bytes.toString();
  if (!text.includes('\ufffd') || isUtf8(bytes)) return text;
  throw undecodable('a Text holds bytes that are not valid UTF-8. Write such data as BytesWritable.');
}

function readVlong(input: ByteReader): number | bigint {
  const first = input.bytes(1).readInt8();
  if (first >= -112) return first;
  const magnitude = BigInt(`0x${input.bytes(vlongBytes(first)).toString('hex')}`);
  return exact(first < -120 ? ~magnitude : magnitude);
}

const READERS: Record<string, (input: ByteReader) => unknown> = {
  Text: readText,
  LongWritable: (input) => exact(input.bytes(8).readBigInt64BE()),
  IntWritable: (input) => input.int(),
  ShortWritable: (input) => input.bytes(2).readInt16BE(),
  ByteWritable: (input) => input.bytes(1).readInt8(),
  VLongWritable: readVlong,
  VIntWritable: readVlong,
  DoubleWritable: (input) => input.bytes(8).readDoubleBE(),
  FloatWritable: (input) => input.bytes(4).readFloatBE(),
  BooleanWritable: (input) => input.bytes(1)[0] !== 0,
  // A copy, so that a record which is kept does not hold on to its whole block.
  BytesWritable: (input) => Buffer.from(input.bytes(input.int())),
  NullWritable: () => null,
};

export function writableReader(className: string): (input: ByteReader) => unknown {
  const found = Object.entries(READERS).find(([name]) => PACKAGE + name === className);
  if (found) return found[1];
  throw undecodable(
    `it holds ${describe(className)}, which only Java can read. Use ${Object.keys(READERS).join(', ')}.`,
  );
}
