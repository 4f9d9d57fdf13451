import { type Codec, COMPRESSIONS, type KafkaCompression } from './compression.js';
import { crc32c } from './crc.js';
import { Attribute, Field } from './record-batch.js';

export type Bytes = string | Uint8Array | null;

export interface OutgoingRecord {
  readonly key: Bytes;
  readonly value: Bytes;
  readonly headers: readonly (readonly [string, Bytes])[];
  readonly timestamp: number;
}

/** Lets the broker drop a batch that it is sent twice. */
export interface Stamp {
  readonly producerId: string;
  readonly producerEpoch: number;
  readonly sequence: number;
  readonly transactional: boolean;
}

const lengthOf = (bytes: Bytes) =>
  bytes === null ? -1 : typeof bytes === 'string' ? Buffer.byteLength(bytes) : bytes.length;

const zigzag = (value: number) => (value < 0 ? -2 * value - 1 : 2 * value);

function varintSize(value: number): number {
  let size = 1;
  for (let rest = zigzag(value); rest >= 0x80; rest /= 128) size++;
  return size;
}

const fieldSize = (length: number) => varintSize(length) + Math.max(0, length);

/** Builds one record batch. */
export class RecordWriter {
  count = 0;
  /** Bytes so far, before compression. */
  size: number = Field.RECORDS;
  private bytes = Buffer.allocUnsafe(1024);
  private baseTimestamp = 0;
  private maxTimestamp = 0;

  /** Adds a record, unless the batch has others and would grow past `maxSize`. */
  add({ key, value, headers, timestamp }: OutgoingRecord, maxSize: number): boolean {
    if (this.count === 0) this.baseTimestamp = timestamp;
    const delta = timestamp - this.baseTimestamp;
    const [keyLength, valueLength] = [lengthOf(key), lengthOf(value)];
    let length = 1 + varintSize(delta) + varintSize(this.count) + varintSize(headers.length);
    length += fieldSize(keyLength) + fieldSize(valueLength);
    for (const [name, content] of headers) length += fieldSize(lengthOf(name)) + fieldSize(lengthOf(content));

    const end = this.size + fieldSize(length);
    if (end > maxSize && this.count > 0) return false;
    if (end > this.bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(end, this.bytes.length * 4));
      this.bytes.copy(larger, 0, 0, this.size);
      this.bytes = larger;
    }
    this.varint(length);
    this.bytes[this.size++] = 0;
    this.varint(delta);
    this.varint(this.count++);
    this.field(key, keyLength);
    this.field(value, valueLength);
    this.varint(headers.length);
    for (const header of headers) for (const part of header) this.field(part, lengthOf(part));
    this.maxTimestamp = Math.max(this.maxTimestamp, timestamp);
    return true;
  }

  finish(stamp: Stamp, compression: KafkaCompression, codec: Codec): Buffer {
    let batch = this.bytes.subarray(0, this.size);
    if (compression !== 'none') {
      batch = Buffer.concat([batch.subarray(0, Field.RECORDS), codec.compress(batch.subarray(Field.RECORDS))]);
    }
    const attributes = COMPRESSIONS.indexOf(compression) | (stamp.transactional ? Attribute.TRANSACTIONAL : 0);
    batch.writeBigInt64BE(0n, Field.BASE_OFFSET);
    batch.writeInt32BE(batch.length - Field.LEADER_EPOCH, Field.LENGTH);
    batch.writeInt32BE(-1, Field.LEADER_EPOCH);
    batch[Field.MAGIC] = 2;
    batch.writeInt16BE(attributes, Field.ATTRIBUTES);
    batch.writeInt32BE(this.count - 1, Field.LAST_OFFSET_DELTA);
    batch.writeBigInt64BE(BigInt(this.baseTimestamp), Field.BASE_TIMESTAMP);
    batch.writeBigInt64BE(BigInt(this.maxTimestamp), Field.MAX_TIMESTAMP);
    batch.writeBigInt64BE(BigInt(stamp.producerId), Field.PRODUCER_ID);
    batch.writeInt16BE(stamp.producerEpoch, Field.PRODUCER_EPOCH);
    batch.writeInt32BE(stamp.sequence, Field.BASE_SEQUENCE);
    batch.writeInt32BE(this.count, Field.COUNT);
    batch.writeUInt32BE(crc32c(batch.subarray(Field.ATTRIBUTES)), Field.CRC);
    return batch;
  }

  private field(content: Bytes, length: number): void {
    this.varint(length);
    if (content === null) return;
    if (typeof content === 'string') this.bytes.write(content, this.size);
    else this.bytes.set(content, this.size);
    this.size += length;
  }

  private varint(value: number): void {
    let rest = zigzag(value);
    for (; rest >= 0x80; rest = Math.floor(rest / 128)) this.bytes[this.size++] = (rest % 128) | 0x80;
    this.bytes[this.size++] = rest;
  }
}
