import { isUtf8 } from 'node:buffer';
import type { Reading } from '../../clients/avro/wire-format.js';
import type { RecordCursor } from '../../clients/kafka/record-cursor.js';
import { withBigIntegers } from '../../clients/formats/big-integers.js';
import { tagOf } from '../../common/kinds.js';
import { avroDecoders } from './avro-of.js';
import { type JsonSettings, settingsOf } from './json-of.js';
import { pick } from './json/fields.js';
import { JsonLearner } from './json/learner.js';
import { tape } from './json/tape.js';
import type { KafkaDecoder } from './message.js';
import { validate } from './standard-schema.js';
import { asciiText, isAscii, SHORT } from './text.js';

/** Decodes a key or a value of the cursor's current record, which is not null. */
export type Read = (cursor: RecordCursor, start: number, length: number) => unknown;

export interface FieldReader {
  readonly read: Read;
  /**
   * Gives a function that is sure to decode the field later, if that can be told without decoding it. That function
   * needs the notes which this has added to the tape.
   */
  readonly check?: ((cursor: RecordCursor, start: number, length: number) => Read | undefined) | undefined;
}

function readString(cursor: RecordCursor, start: number, length: number): string {
  const { bytes } = cursor;
  const end = start + length;
  if (length <= SHORT && isAscii(cursor, start, end)) return asciiText(bytes, start, length);
  const text = bytes.toString(undefined, start, end);
  if (text.includes('\uFFFD') && !isUtf8(bytes.subarray(start, end))) {
    throw new Error("it is not UTF-8 text (for bytes, use 'buffer')");
  }
  return text;
}

function checkString(cursor: RecordCursor, start: number, length: number): Read | undefined {
  const end = start + length;
  return isAscii(cursor, start, end) || isUtf8(cursor.bytes.subarray(start, end)) ? readString : undefined;
}

const readBuffer: Read = (cursor, start, length) => cursor.copy(start, length);

/** Is told of an integer that a number cannot hold, unless the user has said what to do with those. */
type OnRounded = (cursor: RecordCursor, digits: string) => void;

function jsonReader({ only, bigInteger, schema }: JsonSettings, onRounded: OnRounded): FieldReader {
  const learner = new JsonLearner(only);
  const narrow = (whole: unknown) => pick(whole, only);

  function parse(cursor: RecordCursor, start: number, length: number): unknown {
    const text = readString(cursor, start, length);
    const whole: unknown = JSON.parse(text);
    learner.learn(text, whole);
    const round = (digits: string) => (onRounded(cursor, digits), Number(digits));
    return withBigIntegers(text, whole, bigInteger ?? round, narrow);
  }

  function read(cursor: RecordCursor, start: number, length: number): unknown {
    const mark = tape.at;
    const build = learner.scan(cursor, start, length);
    tape.at = mark;
    const value = build ? build(cursor, start, length) : parse(cursor, start, length);
    tape.at = mark;
    return schema ? validate(schema, value) : value;
  }

  return { read, check: schema ? undefined : learner.scan.bind(learner) };
}

/** Whether it can give a Promise. A schema does not say beforehand whether it will. */
export const mayWait = (decoder: KafkaDecoder): boolean =>
  typeof decoder === 'function' &&
  (tagOf(decoder) === 'AsyncFunction' || avroDecoders.has(decoder) || settingsOf.get(decoder)?.schema !== undefined);

export function fieldReader(decoder: KafkaDecoder, onRounded: OnRounded, reading: Reading): FieldReader {
  if (decoder === 'string') return { read: readString, check: checkString };
  if (decoder === 'json') return jsonReader({}, onRounded);
  if (decoder === 'buffer') return { read: readBuffer, check: () => readBuffer };
  if (settingsOf.has(decoder)) return jsonReader(settingsOf.get(decoder)!, onRounded);
  const avro = avroDecoders.get(decoder);
  if (avro) return { read: (cursor, start, length) => avro.decode(cursor.bytes, start, start + length, reading) };
  return {
    read(cursor, start, length) {
      const { topic, partition } = cursor.batch.source;
      return decoder(cursor.copy(start, length)!, { topic, partition, offset: cursor.offset });
    },
  };
}
