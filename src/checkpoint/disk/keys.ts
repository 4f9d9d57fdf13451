// The keys in a folder. Each starts with the id of a table or of an index.
//   A row:            id, key
//   An index's entry: id, the length of a group, the group, time, order, key. In no group, they are in order of time.
import { createHash } from 'node:crypto';
import { keyId } from '../../batch/keys.js';
import type { Entry } from '../../state/entry.js';
import { Tag } from '../../state/tags.js';
import { ValueReader } from '../../state/value-reader.js';
import { ValueWriter } from '../../state/value-writer.js';

/** An index's entry holds two keys, and LMDB takes 1,978 bytes. A longer key goes by its hash. */
const MAX_KEY_BYTES = 400;
const NUMBER = 0x7d;
const HASH = 0x7e;
const PAST_ALL = Uint8Array.of(0xff, 0xff);

const writer = new ValueWriter();
const float = new Uint8Array(8);
const floatView = new DataView(float.buffer);

/** A view of the writer's bytes for each length, since a new one for each key would be most of the garbage. */
const views: Uint8Array[] = [];
let viewed = writer.buffer;

function written(): Uint8Array {
  if (viewed !== writer.buffer) [viewed, views.length] = [writer.buffer, 0];
  return (views[writer.length] ??= writer.bytes());
}

function begin(id: number): void {
  writer.length = 0;
  writer.natural(id);
}

/** In bytes that sort as the numbers do. */
function writeNumber(n: number): void {
  floatView.setFloat64(0, n + 0);
  if (Number.isNaN(n)) float.fill(0x7f);
  if (n < 0) for (let i = 0; i < 8; i++) float[i] ^= 0xff;
  else float[0] ^= 0x80;
  writer.raw(float);
}

function writeKey(id: unknown): void {
  const start = writer.length;
  if (typeof id === 'number') {
    writer.natural(NUMBER);
    return writeNumber(id);
  }
  writer.value(id);
  if (writer.length - start <= MAX_KEY_BYTES) return;
  const hash = createHash('sha256').update(writer.bytes().subarray(start)).digest();
  writer.length = start;
  writer.natural(HASH);
  writer.raw(hash);
}

function beginGroup(index: number, group: unknown): void {
  begin(index);
  const start = writer.beginSized();
  if (group !== undefined) writeKey(keyId(group));
  writer.endSized(start);
}

/** The first key of a range, and one after its last. */
export type Range = readonly [start: Uint8Array, end: Uint8Array];

function around(): Range {
  const start = writer.bytes().slice();
  writer.raw(PAST_ALL);
  return [start, writer.bytes().slice()];
}

/** This and the four after it give bytes that last until the next call of any function here. */
export function rowKey(table: number, id: unknown): Uint8Array {
  begin(table);
  writeKey(id);
  return written();
}

/** The key of a row that is encoded, whose own key is from `from` to `to`. */
export function rowKeyOf(table: number, bytes: Uint8Array, from: number, to: number): Uint8Array {
  // Most text is its own id. It comes after a tag and a length, which here is one byte.
  const plain = bytes[from] === Tag.utf8 && to - from < 0x80 && bytes[from + 2] !== 0;
  if (!plain) return rowKey(table, keyId(new ValueReader(bytes, from, to).value()));
  begin(table);
  writer.raw(bytes, from, to);
  return written();
}

export function keyAt(bytes: Uint8Array, from: number, to: number): Uint8Array {
  writer.length = 0;
  writer.raw(bytes, from, to);
  return written();
}

export function indexKey(index: number, group: unknown, { key, time, order }: Entry): Uint8Array {
  beginGroup(index, group);
  writeNumber(time);
  writeNumber(order);
  writeKey(keyId(key));
  return written();
}

export function rowKeyIn(table: number, indexed: Uint8Array): Uint8Array {
  begin(table);
  writer.raw(indexed, endOfGroup(indexed) + 16);
  return written();
}

export function rangeOf(id: number): Range {
  begin(id);
  return around();
}

export function timeRange(index: number, group: unknown, from: number, to: number): Range {
  beginGroup(index, group);
  const { length } = writer;
  writeNumber(from);
  const start = writer.bytes().slice();
  writer.length = length;
  writeNumber(to);
  writer.raw(PAST_ALL);
  return [start, writer.bytes().slice()];
}

/** A key after all those in the group of this one, and before the next group. */
export function pastGroup(indexed: Uint8Array): Uint8Array {
  writer.length = 0;
  writer.raw(indexed, 0, endOfGroup(indexed));
  return around()[1];
}

function endOfGroup(indexed: Uint8Array): number {
  const reader = new ValueReader(indexed);
  reader.natural();
  reader.skip(reader.natural());
  return reader.at;
}

/** In LMDB's order. Keys are too short for a call to `Buffer.compare` to pay. */
export function isBefore(a: Uint8Array, b: Uint8Array): boolean {
  for (let n = 0; n < a.length && n < b.length; n++) if (a[n] !== b[n]) return a[n] < b[n];
  return a.length < b.length;
}
