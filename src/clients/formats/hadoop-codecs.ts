import { unzipSync } from 'node:zlib';
import type * as Snappy from 'snappy';
import { describe } from '../../common/describe.js';
import { MicroBatchError, messageOf } from '../../common/errors.js';
import { loadNative } from '../../common/packages.js';
import { hasCode } from '../files/file-system.js';
import { ByteReader, damaged, MAX_RECORD_BYTES, NeedMore, tooLarge } from './bytes.js';
import { undecodable } from './format.js';

export type Unpack = (bytes: Buffer) => Buffer;

const zlib = async (): Promise<Unpack> => (bytes) => unzipSync(bytes, { maxOutputLength: MAX_RECORD_BYTES });

/** Hadoop frames Snappy as blocks: each is its unpacked length, then chunks that have their packed length before them. */
async function snappy(): Promise<Unpack> {
  const { uncompressSync } = await loadNative<typeof Snappy>('snappy', 'Snappy compression');
  return (bytes) => {
    const input = new ByteReader(bytes);
    const parts: Buffer[] = [];
    for (let [have, promised] = [0, 0]; input.at < bytes.length || have < promised;) {
      if (have >= promised) {
        if ((promised += input.int()) > MAX_RECORD_BYTES) throw tooLarge();
        continue;
      }
      const chunk = input.bytes(input.int());
      if (unpackedSize(chunk) > promised - have) throw new Error('a chunk is too long');
      parts.push(uncompressSync(chunk, { asBuffer: true }) as Buffer);
      have += parts.at(-1)!.length;
    }
    return Buffer.concat(parts);
  };
}

/** The length that a Snappy chunk starts with, seven bits to a byte. */
function unpackedSize(chunk: Buffer): number {
  const last = chunk.findIndex((byte) => byte < 0x80);
  return chunk.subarray(0, last + 1).reduceRight((size, byte) => size * 128 + (byte & 0x7f), 0);
}

const CODECS = new Map(Object.entries({ Default: zlib, Deflate: zlib, Gzip: zlib, Snappy: snappy }));

/** What unpacks the data of the Hadoop codec with this class name. */
export async function loadHadoopCodec(className: string): Promise<Unpack> {
  const load = CODECS.get(/^org\.apache\.hadoop\.io\.compress\.(\w+)Codec$/.exec(className)?.[1] ?? '');
  if (!load)
    throw undecodable(
      `it is compressed with ${describe(className)}. Write it with DefaultCodec, GzipCodec or SnappyCodec.`,
    );
  const unpack = await load();
  return (bytes) => {
    try {
      // Some codecs write nothing at all for a column of NullWritables.
      return bytes.length === 0 ? bytes : unpack(bytes);
    } catch (error) {
      if (error instanceof MicroBatchError) throw error;
      if (hasCode(error, 'ERR_BUFFER_TOO_LARGE')) throw tooLarge();
      throw damaged(
        `compressed data cannot be unpacked (${error instanceof NeedMore ? 'cut short' : messageOf(error)})`,
      );
    }
  };
}
