import { pipeline, Readable, type Transform } from 'node:stream';
import { constants, createGunzip, createGzip, gunzipSync } from 'node:zlib';
import { messageOf } from '../../common/errors.js';
import { peek, undecodable, type Writer } from './format.js';

const chunkSize = 64 * 1024;

/** An error on either side destroys `transform`, and so reaches whoever reads it. */
const through = (chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>, transform: Transform) =>
  pipeline(Readable.from(chunks, { objectMode: false }), transform, () => {}) as AsyncIterable<Buffer>;

const isGzip = (start: Buffer) => start.toString('hex', 0, 3) === '1f8b08';

/** As much as the first few KiB of a gzip file unpack to, or `undefined` if they are something else. */
export function gunzipStart(start: Buffer): Buffer | undefined {
  try {
    return isGzip(start) ? gunzipSync(start, { finishFlush: constants.Z_SYNC_FLUSH }) : undefined;
  } catch {
    return undefined; // Reading the file meets the same fault, and reports it.
  }
}

/** zlib goes on from one member to the next, but ends at zeros. Those may be padding with more members after it. */
async function* gunzipAll(content: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const source = content[Symbol.asyncIterator]();
  const next = async () => (await source.next()).value as Buffer | undefined;
  let chunk = await next();
  while (chunk) {
    const start = chunk.findIndex((byte) => byte !== 0);
    if (start < 0) {
      chunk = await next();
      continue;
    }
    const gunzip = createGunzip({ chunkSize });
    let fed = 0;
    const feed = async () => {
      for (chunk = chunk!.subarray(start); chunk; chunk = await next()) {
        fed += chunk.length;
        await new Promise((resolve) => gunzip.write(chunk, resolve));
        if (gunzip.destroyed || gunzip.bytesWritten < fed) return;
      }
      gunzip.end();
    };
    feed().catch((error: Error) => gunzip.destroy(error));
    yield* gunzip;
    chunk = chunk?.subarray(chunk.length - (fed - gunzip.bytesWritten));
  }
}

/** A file that unpacks to more than this is read twice, in place of being kept in memory. */
const KEPT_BYTES = 4 * 2 ** 20;

/** Damage can unpack to plausible text, and the checksum comes last. So nothing is given until all has passed. */
async function* gunzipChecked(content: AsyncIterable<Buffer>, again: () => AsyncIterable<Buffer>) {
  const kept: Buffer[] = [];
  let size = 0;
  for await (const chunk of gunzipAll(content)) {
    if ((size += chunk.length) <= KEPT_BYTES) kept.push(chunk);
    else kept.length = 0;
  }
  yield* size <= KEPT_BYTES ? kept : gunzipAll(again());
}

/**
 * Unpacks gzip, which it knows by the first bytes and not by the name. Anything else passes unchanged.
 *
 * @param read Gives the file from its start, each time that it is called.
 * @param trusted Its checksums need not be checked before its content is given.
 */
export async function* gunzipIfNeeded(read: () => AsyncIterable<Buffer>, trusted = false): AsyncGenerator<Buffer> {
  const [start, content] = await peek(read(), 3);
  try {
    if (!isGzip(start)) yield* content;
    else yield* trusted ? gunzipAll(content) : gunzipChecked(content, read);
  } catch (error) {
    if (!/^Z_/.test((error as { code?: string }).code ?? '')) throw error;
    throw undecodable(`its gzip data is damaged or cut short (${messageOf(error)}). Copy the file again.`, error);
  }
}

export const gzipped =
  <T>(write: Writer<T>): Writer<T> =>
  (records) =>
    through(write(records), createGzip({ chunkSize }));
