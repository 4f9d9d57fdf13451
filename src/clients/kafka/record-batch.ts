import { MicroBatchError, messageOf } from '../../common/errors.js';
import { type Codec, COMPRESSIONS, type KafkaCompression } from './compression.js';
import { crc32c } from './crc.js';
import type { TopicPartition } from './topic-partition.js';

/** Where the fields of a record batch (message format 2) stand. The checksum covers everything after itself. */
export const Field = {
  BASE_OFFSET: 0,
  LENGTH: 8,
  LEADER_EPOCH: 12,
  MAGIC: 16,
  CRC: 17,
  ATTRIBUTES: 21,
  LAST_OFFSET_DELTA: 23,
  BASE_TIMESTAMP: 27,
  MAX_TIMESTAMP: 35,
  PRODUCER_ID: 43,
  PRODUCER_EPOCH: 51,
  BASE_SEQUENCE: 53,
  COUNT: 57,
  RECORDS: 61,
} as const;

export const Attribute = { COMPRESSION: 7, LOG_APPEND_TIME: 8, TRANSACTIONAL: 16, CONTROL: 32 } as const;

const readInt64 = (bytes: Buffer, at: number) => Number(bytes.readBigInt64BE(at));

export function corrupt({ topic, partition }: TopicPartition, offset: number, why: string): MicroBatchError {
  return new MicroBatchError(
    'CORRUPT_DATA',
    `The record batch at offset ${offset} of topic '${topic}' partition ${partition} cannot be read: ${why}. ` +
      "Check the broker's disk and the producer. To pass over it, delete the partition's records up to its end, and set onDataLoss: 'skip'.",
  );
}

/** One record batch as the broker stores it. Its header gives its offsets and its count, with no record decoded. */
export class RecordBatch {
  readonly baseOffset: number;
  /** One past the last offset that it was written with. Compaction may since have removed any of its records. */
  readonly nextOffset: number;
  readonly count: number;
  readonly attributes: number;
  /** Set before the records are read. */
  codec: Codec | undefined;
  private kept: Buffer | undefined;

  constructor(
    readonly source: TopicPartition,
    readonly bytes: Buffer,
  ) {
    this.baseOffset = readInt64(bytes, Field.BASE_OFFSET);
    this.nextOffset = this.baseOffset + bytes.readInt32BE(Field.LAST_OFFSET_DELTA) + 1;
    this.count = bytes.readInt32BE(Field.COUNT);
    this.attributes = bytes.readInt16BE(Field.ATTRIBUTES);
  }

  get compression(): KafkaCompression {
    return COMPRESSIONS[this.attributes & Attribute.COMPRESSION];
  }

  /** The epoch of the leader that wrote it, or -1. */
  get epoch(): number {
    return this.bytes.readInt32BE(Field.LEADER_EPOCH);
  }

  /** Exact as a string, which a number would not be. */
  get producerId(): string {
    return this.bytes.readBigInt64BE(Field.PRODUCER_ID).toString();
  }

  /** The time that the broker gave to every record, or else the time that theirs count from. */
  get timestamp(): number {
    const byBroker = this.attributes & Attribute.LOG_APPEND_TIME;
    return readInt64(this.bytes, byBroker ? Field.MAX_TIMESTAMP : Field.BASE_TIMESTAMP);
  }

  /** The bytes of the records. `keep` is for a batch that is read in several parts, to decompress it only once. */
  records(keep = false): Buffer {
    let records = this.kept ?? this.bytes.subarray(Field.RECORDS);
    if (this.kept || this.compression === 'none') return records;
    try {
      records = this.codec!.decompress(records);
    } catch (error) {
      throw this.corrupt(`${this.compression} failed: ${messageOf(error)}`);
    }
    if (keep) this.kept = records;
    return records;
  }

  corrupt(why: string): MicroBatchError {
    return corrupt(this.source, this.baseOffset, why);
  }
}

/** The whole batches in a fetched stretch of a partition, checked. The broker may cut the last one short. */
export function scanBatches(source: TopicPartition, bytes: Buffer, fetchOffset: number): RecordBatch[] {
  const batches: RecordBatch[] = [];
  let previousEnd = 0;
  for (let at = 0; at + Field.CRC <= bytes.length;) {
    const expected = Math.max(previousEnd, fetchOffset);
    const end = at + Field.LEADER_EPOCH + bytes.readInt32BE(at + Field.LENGTH);
    const magic = bytes[at + Field.MAGIC];
    if (magic !== 2) throw corrupt(source, expected, `it has message format ${magic}, and only format 2 is supported`);
    if (end < at + Field.RECORDS) throw corrupt(source, expected, 'it is shorter than its header');
    if (end > bytes.length) break;

    const batch = new RecordBatch(source, bytes.subarray(at, end));
    if (crc32c(bytes.subarray(at + Field.ATTRIBUTES, end)) !== bytes.readUInt32BE(at + Field.CRC)) {
      throw batch.corrupt('its CRC does not match');
    }
    const { baseOffset, nextOffset, count } = batch;
    if (baseOffset < previousEnd || nextOffset <= baseOffset || !Number.isSafeInteger(nextOffset)) {
      throw corrupt(source, expected, 'its offsets are out of order');
    }
    if (count < 0 || count > nextOffset - baseOffset) throw batch.corrupt('its count does not fit its offsets');
    if (batch.compression === undefined) throw batch.corrupt('its compression is unknown');
    batches.push(batch);
    previousEnd = nextOffset;
    at = end;
  }
  return batches;
}
