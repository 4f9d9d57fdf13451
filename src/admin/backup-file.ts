// A backup is MAGIC and then frames: a 32-bit length, and a value sealed as in a checkpoint. The first is the `Manifest`.
// Each of the others holds one stored value as it was. This is a stored format.
import { randomUUID } from 'node:crypto';
import { open, rename, rm, stat, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { pipeline, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { seal, unseal } from '../checkpoint/envelope.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import { decodeValue, encodeValue } from '../state/codec.js';

const NAME = 'rxjs-microbatch backup';
/** Whatever treats the file as text changes one of the last five bytes. */
const MAGIC = Buffer.from(`${NAME}\r\n\xff\0\n`, 'latin1');
const VERSION = 1;
const MAX_FRAME = 16 * 2 ** 20;

export interface Manifest {
  readonly version: number;
  readonly job: string;
  /** When it was begun. */
  readonly time: number;
  /** The checkpoints that follow. `undefined` is the job's own. */
  readonly tasks: readonly (number | undefined)[];
}

/** A checkpoint is its head, then its plan's parts and its log's, in order. */
export interface BackupValue {
  readonly task: number | undefined;
  readonly key: string;
  readonly sealed: Uint8Array;
}

function fileError(doing: string, path: string, error: unknown): unknown {
  const { code } = error as { code?: string };
  if (error instanceof MicroBatchError || code === undefined) return error;
  const message = `Could not ${doing} the backup ${path}: ${messageOf(error)}`;
  return new MicroBatchError(code === 'ENOENT' ? 'NOT_FOUND' : 'CHECKPOINT_FAILED', message, { cause: error });
}

export class BackupWriter {
  size = 0;

  /** With no file it only counts. */
  constructor(private readonly file?: FileHandle) {}

  /** The file appears whole or not at all, and an earlier backup stays until then. */
  static async to<T>(path: string, dryRun: boolean, write: (writer: BackupWriter) => Promise<T>): Promise<T> {
    const draft = `${path}.${randomUUID().slice(0, 8)}.partial`;
    try {
      await requireReplaceable(path);
      if (dryRun) return await write(new BackupWriter());
      const file = await open(draft, 'wx', 0o600);
      const result = await write(new BackupWriter(file))
        .then((result) => file.sync().then(() => result))
        .finally(() => file.close());
      await rename(draft, path);
      // Windows cannot sync a folder.
      await open(dirname(path), 'r')
        .then((folder) => folder.sync().finally(() => folder.close()))
        .catch(() => {});
      return result;
    } catch (error) {
      await rm(draft, { force: true }).catch(() => {});
      throw fileError('write', path, error);
    }
  }

  async begin(manifest: Omit<Manifest, 'version'>): Promise<void> {
    await this.append(MAGIC);
    await this.add({ version: VERSION, ...manifest });
  }

  async add(frame: Manifest | BackupValue): Promise<void> {
    const sealed = seal(encodeValue(frame));
    const length = Buffer.alloc(4);
    length.writeUInt32BE(sealed.length);
    await this.append(Buffer.concat([length, sealed]));
  }

  async truncate(size: number): Promise<void> {
    if (size < this.size) await this.file?.truncate(size);
    this.size = size;
  }

  private async append(bytes: Buffer): Promise<void> {
    for (let at = 0; this.file && at < bytes.length;)
      at += (await this.file.write(bytes, at, bytes.length - at, this.size + at)).bytesWritten;
    this.size += bytes.length;
  }
}

async function requireReplaceable(path: string): Promise<void> {
  const found = await stat(path).catch(() => undefined);
  if (!found) return void (await stat(dirname(path)));
  if (found.isFile() && (found.size === 0 || (await firstBytes(path)).equals(MAGIC))) return;
  const what = found.isDirectory() ? 'a folder' : 'there already, and is not a backup';
  throw new MicroBatchError('INVALID_OPTION', `backup: ${path} is ${what}. Give the name of a new file.`);
}

async function firstBytes(path: string): Promise<Buffer> {
  const file = await open(path);
  const { buffer, bytesRead } = await file.read(Buffer.alloc(MAGIC.length)).finally(() => file.close());
  return buffer.subarray(0, bytesRead);
}

export class BackupReader {
  manifest!: Manifest;
  private readonly chunks: AsyncIterator<Buffer>;
  private rest: Buffer = Buffer.alloc(0);

  private constructor(
    readonly path: string,
    stream: Readable,
  ) {
    this.chunks = stream[Symbol.asyncIterator]();
  }

  /** It may have been gzipped since. */
  static async from<T>(path: string, read: (reader: BackupReader) => Promise<T>): Promise<T> {
    let stream: Readable | undefined;
    try {
      if (!(await stat(path)).isFile())
        throw new MicroBatchError('INVALID_OPTION', `restore: ${path} is not a file. Give a file that backup wrote.`);
      const zipped = (await firstBytes(path)).toString('hex').startsWith('1f8b');
      const raw = (await open(path)).createReadStream({ highWaterMark: 2 ** 20 });
      stream = zipped ? pipeline(raw, createGunzip({ chunkSize: 2 ** 20 }), () => {}) : raw;
      const reader = new BackupReader(path, stream);
      await reader.begin();
      return await read(reader);
    } catch (error) {
      throw fileError('read', path, error);
    } finally {
      stream?.destroy();
    }
  }

  damaged(reason: string): MicroBatchError {
    return new MicroBatchError(
      'CORRUPT_DATA',
      `The backup ${this.path} is damaged: ${reason}. Use another copy of it.`,
    );
  }

  /** The next value, which has to be this one. */
  async next(task: number | undefined, key: string): Promise<Uint8Array> {
    const value = (await this.frame()) as BackupValue;
    if (value.task !== task || value.key !== key) throw this.damaged(`'${key}' is not in its place`);
    return value.sealed;
  }

  async end(): Promise<void> {
    if ((await this.take(1)).length > 0) throw this.damaged('something else follows its end');
  }

  private async begin(): Promise<void> {
    const start = await this.take(MAGIC.length);
    if (start.length === 0) throw this.damaged('it is empty');
    if (!start.equals(MAGIC.subarray(0, start.length))) {
      if (start.toString('latin1').replaceAll('\0', '').includes(NAME.slice(0, 10)))
        throw this.damaged('it has been copied or saved as text, which changes its bytes');
      const problem = `${this.path} is not a backup. Give a file that backup wrote, as it is or gzipped. Unpack any other archive first.`;
      throw new MicroBatchError('CORRUPT_DATA', problem);
    }
    this.manifest = (await this.frame()) as Manifest;
    if (this.manifest.version === VERSION) return;
    throw new MicroBatchError(
      'UNSUPPORTED_VERSION',
      `The backup ${this.path} has format ${this.manifest.version}, and this release reads ${VERSION}. Upgrade rxjs-microbatch.`,
    );
  }

  private async frame(): Promise<unknown> {
    const length = (await this.exactly(4)).readUInt32BE();
    const payload = length <= MAX_FRAME && unseal(await this.exactly(length))?.payload;
    if (!payload) throw this.damaged('a part of it fails its checksum');
    return decodeValue(payload);
  }

  private async exactly(length: number): Promise<Buffer> {
    const bytes = await this.take(length);
    if (bytes.length < length) throw this.damaged('it has been cut short');
    return bytes;
  }

  /** Fewer bytes at the end of the file. */
  private async take(length: number): Promise<Buffer> {
    const pieces = [this.rest];
    for (let have = this.rest.length; have < length;) {
      const { done, value } = await this.chunks.next().catch((error: NodeJS.ErrnoException) => {
        throw error.code?.startsWith('Z_') ? this.damaged(`it does not unzip (${error.message})`) : error;
      });
      if (done) break;
      pieces.push(value);
      have += value.length;
    }
    const bytes = pieces.length === 1 ? this.rest : Buffer.concat(pieces);
    this.rest = bytes.subarray(length);
    return bytes.subarray(0, length);
  }
}
