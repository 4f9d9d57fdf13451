import { isUtf8 } from 'node:buffer';
import type { Reading } from '../../clients/avro/wire-format.js';
import type { RecordCursor } from '../../clients/kafka/record-cursor.js';
import { parseJson } from '../../clients/formats/big-integers.js';
import { tagOf } from '../../common/kinds.js';
import { asciiText, isAscii, SHORT } from './ascii.js';
import { avroDecoders } from './avro-of.js';
import { type JsonSettings, pick, settingsOf } from './json-of.js';
import { JsonShapes } from './json-shapes.js';
import type { KafkaDecoder } from './message.js';
import { validate } from './standard-schema.js';

/** Decodes a key or a value of the cursor's current record, which is not null. */
export type FieldReader = (cursor: RecordCursor, start: number, length: number) => unknown;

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

/** Is told of an integer that a number cannot hold, unless the user has said what to do with those. */
type OnRounded = (cursor: RecordCursor, digits: string) => void;

function jsonReader({ only, bigInteger, schema }: JsonSettings, onRounded: OnRounded): FieldReader {
  const shapes = new JsonShapes(only);
  return (cursor, start, length) => {
    let value = shapes.parse(cursor, start, start + length);
    if (value === undefined) {
      const round = (digits: string) => (onRounded(cursor, digits), Number(digits));
      value = parseJson(readString(cursor, start, length), bigInteger ?? round, only);
      shapes.learn(value, start, start + length);
      if (only) value = pick(value, only);
    }
    return schema ? validate(schema, value) : value;
  };
}

/** Whether it can give a Promise. A schema does not say beforehand whether it will. */
export const mayWait = (decoder: KafkaDecoder): boolean =>
  typeof decoder === 'function' &&
  (tagOf(decoder) === 'AsyncFunction' || avroDecoders.has(decoder) || settingsOf.get(decoder)?.schema !== undefined);

export function fieldReader(decoder: KafkaDecoder, onRounded: OnRounded, reading: Reading): FieldReader {
  if (decoder === 'string') return readString;
  if (decoder === 'json') return jsonReader({}, onRounded);
  if (decoder === 'buffer') return (cursor, start, length) => cursor.copy(start, length);
  if (settingsOf.has(decoder)) return jsonReader(settingsOf.get(decoder)!, onRounded);
  const avro = avroDecoders.get(decoder);
  if (avro) return (cursor, start, length) => avro.decode(cursor.bytes, start, start + length, reading);
  return (cursor, start, length) => {
    const { topic, partition } = cursor.batch.source;
    return decoder(cursor.copy(start, length)!, { topic, partition, offset: cursor.offset });
  };
}
