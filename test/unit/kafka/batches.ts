import { crc32c } from '@node-rs/crc32';
import { loadCodec } from '../../../src/clients/kafka/compression.js';
import { PartitionReader } from '../../../src/clients/kafka/partition-reader.js';
import { Field } from '../../../src/clients/kafka/record-batch.js';
import { RecordWriter } from '../../../src/clients/kafka/record-writer.js';
import { MessageDecoder } from '../../../src/sources/kafka/message-decoder.js';

const STAMP = { producerId: '-1', producerEpoch: -1, sequence: -1, transactional: false };

/** A record batch as a broker would hand it over. */
export async function batchOf(records, { baseOffset = 0, compression = 'none' } = {}) {
  const writer = new RecordWriter();
  for (const record of records) writer.add({ key: null, headers: [], timestamp: 0, ...record }, Infinity);
  const bytes = writer.finish(STAMP, compression, await loadCodec(compression));
  bytes.writeBigInt64BE(BigInt(baseOffset));
  return bytes;
}

/** Gives a changed batch the length and the CRC of its new contents. */
export function reseal(bytes: Buffer) {
  bytes.writeInt32BE(bytes.length - Field.LEADER_EPOCH, Field.LENGTH);
  bytes.writeUInt32BE(crc32c(bytes.subarray(Field.ATTRIBUTES)), Field.CRC);
  return bytes;
}

export async function readerOf(bytes: Buffer, { offset = 0, end = 2 ** 53, stopAt = undefined } = {}) {
  const at = { topic: 't', partition: 0 };
  const reader = new PartitionReader({ ...at, start: { offset }, stopAt, onLoss() {} }, () => {});
  await reader.append({ end, aborted: [], bytes, leaderEpoch: -1 }, true);
  return reader;
}

export const decoderOf = (settings = {}, warn = jest.fn(), signal = new AbortController().signal) =>
  new MessageDecoder(
    { operator: 'kafkaStream', key: 'buffer', value: 'buffer', headers: 'raw', ...settings },
    { warn, waitFor: () => () => {} },
    signal,
  );

export const decodeAll = (reader, settings?) => [...decoderOf(settings).chunks(reader.take())].flat();
