import { Attribute, type RecordBatch } from './record-batch.js';

/** A header's name and bytes. */
export type RawHeader = readonly [name: string, value: Buffer | null];

let cursors = 0;

/**
 * Steps through the records of a batch and allocates nothing: after `next()`, its fields say where the key and the
 * value stand in `bytes`. A length of -1 is null. Every length is checked against the record that holds it.
 */
export class RecordCursor {
  /** Tells it from every other cursor, without keeping its bytes alive. */
  readonly id = cursors++;
  offset: number;
  timestamp = 0;
  keyStart = 0;
  keyLength = 0;
  valueStart = 0;
  valueLength = 0;
  headerCount = 0;
  readonly view: DataView;
  private headersStart = 0;
  private at = 0;
  private left: number;
  private readonly baseTimestamp: number;
  private readonly ownTimestamps: boolean;

  constructor(
    readonly batch: RecordBatch,
    readonly bytes: Buffer = batch.records(),
  ) {
    this.offset = batch.baseOffset - 1;
    this.left = batch.count;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.baseTimestamp = batch.timestamp;
    this.ownTimestamps = !(batch.attributes & Attribute.LOG_APPEND_TIME);
  }

  next(): boolean {
    if (this.left === 0) return false;
    const length = this.int();
    const end = this.at + length;
    this.at++;
    const timestampDelta = this.long();
    const offset = this.batch.baseOffset + this.int();
    this.keyLength = this.int();
    this.keyStart = this.skip(this.keyLength);
    this.valueLength = this.int();
    this.valueStart = this.skip(this.valueLength);
    this.headerCount = this.int();
    this.headersStart = this.at;
    if (this.headerCount !== 0) this.skipHeaders();

    const last = --this.left === 0;
    if (this.at !== end || (last && end !== this.bytes.length)) this.malformed();
    if (offset <= this.offset || offset >= this.batch.nextOffset) this.malformed();
    this.offset = offset;
    this.timestamp = this.ownTimestamps ? this.baseTimestamp + timestampDelta : this.baseTimestamp;
    return true;
  }

  /** A copy, which does not keep the fetched bytes alive. */
  copy(start: number, length: number): Buffer | null {
    return length < 0 ? null : Buffer.from(this.bytes.subarray(start, start + length));
  }

  /** The headers of the current record, with values made by `read`. */
  headers<T>(read: (start: number, length: number) => T): [name: string, value: T][] {
    const end = this.at;
    const headers: [string, T][] = [];
    this.at = this.headersStart;
    while (headers.length < this.headerCount) {
      const name = this.bytes.toString('utf8', this.skip(this.int()), this.at);
      const length = this.int();
      headers.push([name, read(this.skip(length), length)]);
    }
    this.at = end;
    return headers;
  }

  private skipHeaders(): void {
    if (this.headerCount < 0) this.malformed();
    for (let fields = this.headerCount * 2; fields > 0; fields--) this.skip(this.int());
  }

  /** Passes over a field, and gives its start. */
  private skip(length: number): number {
    const start = this.at;
    if (length > 0) this.at += length;
    if (length < -1 || this.at > this.bytes.length) this.malformed();
    return start;
  }

  /** A zigzag varint. Past the end a byte is `undefined`, which is not below 0x80, so it comes to `malformed`. */
  private int(): number {
    let byte = this.bytes[this.at++];
    if (byte < 0x80) return (byte >>> 1) ^ -(byte & 1);
    let value = byte & 0x7f;
    for (let shift = 7; shift <= 28; shift += 7) {
      byte = this.bytes[this.at++];
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return (value >>> 1) ^ -(value & 1);
    }
    this.malformed();
  }

  private long(): number {
    const first = this.bytes[this.at++];
    let half = (first & 0x7f) >>> 1;
    for (let byte = first, scale = 64; !(byte < 0x80); scale *= 128) {
      if (scale > 2 ** 62) this.malformed();
      byte = this.bytes[this.at++];
      half += (byte & 0x7f) * scale;
    }
    return first & 1 ? -half - 1 : half;
  }

  private malformed(): never {
    throw this.batch.corrupt('a record in it is malformed');
  }
}
