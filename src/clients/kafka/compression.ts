import { gunzipSync, gzipSync } from 'node:zlib';
import type * as Zstd from '@bokuweb/zstd-wasm';
import type * as Lz4 from 'lz4-napi';
import type * as Snappy from 'snappy';
import { loadNative } from '../../common/packages.js';

/** The codecs, each at the index that stands for it in a record batch. */
export const COMPRESSIONS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const satisfies readonly KafkaCompression[];

/** How the record batches in a topic are compressed. */
export type KafkaCompression = 'none' | 'gzip' | 'snappy' | 'lz4' | 'zstd';

/** The most that one record batch may hold once decompressed. Producers write about a megabyte at most. */
const MAX_DECOMPRESSED = 256 * 2 ** 20;

export interface Codec {
  compress(bytes: Buffer): Buffer;
  decompress(bytes: Buffer): Buffer;
}

const loaders: Record<KafkaCompression, () => Promise<Codec>> = {
  none: async () => ({ compress: (bytes) => bytes, decompress: (bytes) => bytes }),
  gzip: async () => ({
    compress: (bytes) => gzipSync(bytes),
    decompress: (bytes) => gunzipSync(bytes, { maxOutputLength: MAX_DECOMPRESSED }),
  }),
  snappy: async () => {
    const { compressSync, uncompressSync } = await loadNative<typeof Snappy>('snappy', 'Snappy compression');
    return {
      compress: (bytes) => compressSync(bytes),
      decompress(bytes) {
        const blocks = snappyBlocks(bytes);
        limit(blocks.reduce((size, block) => size + snappySize(block), 0));
        const parts = blocks.map((block) => uncompressSync(block, { asBuffer: true }) as Buffer);
        return parts.length === 1 ? parts[0] : Buffer.concat(parts);
      },
    };
  },
  lz4: async () => {
    const { compressFrameSync, decompressFrameSync } = await loadNative<typeof Lz4>('lz4-napi', 'LZ4 compression');
    return {
      compress: (bytes) => compressFrameSync(bytes),
      decompress(bytes) {
        limit(lz4Bound(bytes));
        return decompressFrameSync(bytes);
      },
    };
  },
  zstd: async () => {
    const { init, compress, decompress } = await loadNative<typeof Zstd>('@bokuweb/zstd-wasm', 'Zstandard compression');
    await init();
    const asBuffer = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    return {
      compress: (bytes) => asBuffer(compress(bytes, 3)),
      decompress: (bytes) => asBuffer(decompress(bytes, { defaultHeapSize: limit(zstdBound(bytes)) })),
    };
  },
};

const loaded = new Map<KafkaCompression, Promise<Codec>>();

/** A codec is loaded when it is first needed, so that a program pays only for those that its topics use. */
export function loadCodec(name: KafkaCompression): Promise<Codec> {
  if (!loaded.has(name)) loaded.set(name, loaders[name]());
  return loaded.get(name)!;
}

function limit(size: number): number {
  if (size <= MAX_DECOMPRESSED) return size;
  throw new Error(`it would decompress to more than the limit of ${MAX_DECOMPRESSED / 2 ** 20} MiB`);
}

const XERIAL = Buffer.from('\x82SNAPPY\0', 'latin1');

/** Java wraps snappy blocks in Xerial's framing; librdkafka writes one bare block. */
function snappyBlocks(bytes: Buffer): Buffer[] {
  if (!bytes.subarray(0, XERIAL.length).equals(XERIAL)) return [bytes];
  const blocks = [];
  for (let at = 16; at < bytes.length;) {
    const end = at + 4 + bytes.readUInt32BE(at);
    blocks.push(bytes.subarray(at + 4, end));
    at = end;
  }
  return blocks;
}

function snappySize(block: Buffer): number {
  let size = 0;
  for (let at = 0; at < 5; at++) {
    size += (block.readUInt8(at) & 0x7f) * 128 ** at;
    if (block[at] < 0x80) break;
  }
  return size;
}

/** The most that an LZ4 frame can hold, going by its block headers. */
function lz4Bound(bytes: Buffer): number {
  const flags = bytes.readUInt8(4);
  const blockSize = 4 ** (4 + ((bytes.readUInt8(5) >> 4) & 7));
  let bound = 0;
  for (let at = 7 + (flags & 8 ? 8 : 0) + (flags & 1 ? 4 : 0), size; (size = bytes.readUInt32LE(at) & 0x7fffffff);) {
    bound += Math.min(blockSize, size * 255);
    at += 4 + size + (flags & 16 ? 4 : 0);
  }
  return bound;
}

/** The size that a zstd frame states or, since Java's frames state none, the most that its blocks can hold. */
function zstdBound(bytes: Buffer): number {
  const flags = bytes.readUInt8(4);
  const singleSegment = (flags >> 5) & 1;
  let at = 6 - singleSegment + [0, 1, 2, 4][flags & 3];
  const width = [singleSegment, 2, 4, 8][flags >> 6];
  if (width === 8) return Number(bytes.readBigUInt64LE(at));
  if (width > 0) return bytes.readUIntLE(at, width) + (width === 2 ? 256 : 0);
  for (let bound = 0; ;) {
    const header = bytes.readUIntLE(at, 3);
    const type = (header >> 1) & 3;
    bound += type === 2 ? 128 * 1024 : header >> 3;
    at += 3 + (type === 1 ? 1 : header >> 3);
    if (header & 1) return bound;
  }
}
