import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, statfsSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf, MicroBatchError } from '../common/errors.js';
import { borrow } from './spare-buffers.js';

/** Reads back what was spilled, as often as it is called. The bytes stay on disk for as long as this can be reached. */
export type Spilled = () => Buffer;

interface Space {
  readonly descriptor: number;
  readonly openedAt: number;
}

/** One use of a space. */
interface File extends Space {
  size: number;
}

const FILE_BYTES = 64 * 2 ** 20;
/** What is left free for others, the job's own checkpoint among them. */
const RESERVE = 2 * 2 ** 30;
/** By default Linux writes a file out 30 s after its first write at the latest, which holds up a checkpoint's syncs. */
const REUSE_FOR = 20_000;
const RETRY_AFTER = 10_000;
/** Linux's numbers for tmpfs and ramfs. */
const IN_MEMORY = [0x01021994, 0x858458f6];

/** Google Cloud Run sets one of these. Its containers' files count as memory, whatever type their file system has. */
const CLOUD_RUN = ['K_SERVICE', 'CLOUD_RUN_JOB'];

/** A program may keep a batch and read it later, so only the garbage collector knows when a file has had its day. */
let unreachable: FinalizationRegistry<Space> | undefined;
/** To write over pages that the system has cached takes a fraction of the time that new ones do. */
const spare = new Map<Space, NodeJS.Timeout>();

function release(space: Space): void {
  const close = () => (spare.delete(space), closeSync(space.descriptor));
  const left = space.openedAt + REUSE_FOR - performance.now();
  if (left > 0) spare.set(space, setTimeout(close, left).unref());
  else close();
}

function nextFile(): File {
  const folder = folderWithRoom();
  const [space = openSpace(folder)] = spare.keys();
  clearTimeout(spare.get(space));
  spare.delete(space);
  const file = { ...space, size: 0 };
  (unreachable ??= new FinalizationRegistry(release)).register(file, space);
  return file;
}

function folderWithRoom(): string {
  const given = tmpdir();
  const folder = given === '/tmp' && IN_MEMORY.includes(statfsSync(given).type) ? '/var/tmp' : given;
  const { type, bavail, bsize } = statfsSync(folder);
  const noDisk = !process.env.TMPDIR && CLOUD_RUN.some((name) => process.env[name]);
  if (noDisk || IN_MEMORY.includes(type)) throw new Error(`${folder} is kept in memory`);
  if (bavail * bsize < RESERVE) throw new Error(`${folder} has less than ${RESERVE / 2 ** 30} GiB free`);
  return folder;
}

function openSpace(folder: string): Space {
  // With no name, it is gone when the process ends, however that happens.
  const path = join(folder, `rxjs-microbatch-${randomUUID()}`);
  const descriptor = openSync(path, 'wx+', 0o600);
  try {
    unlinkSync(path);
  } catch (error) {
    closeSync(descriptor);
    throw error;
  }
  return { descriptor, openedAt: performance.now() };
}

function readBack({ descriptor }: File, position: number, length: number): Buffer {
  const bytes = borrow(length);
  try {
    for (let done = 0; done < length;) {
      const read = readSync(descriptor, bytes, done, length - done, position + done);
      if (read === 0) throw new Error('it has been cut short');
      done += read;
    }
    return bytes;
  } catch (cause) {
    const problem = `Records that were read ahead cannot be read back from a temporary file: ${messageOf(cause)}.`;
    throw new MicroBatchError('SOURCE_FAILED', `${problem} Check the disk, and start the job again.`, { cause });
  }
}

const readerOf = (file: File, position: number, length: number): Spilled => {
  return () => readBack(file, position, length);
};

/** Temporary files for what a source has read ahead. It is synchronous, because batches are read so. */
export class Spill {
  /** Held weakly, so that the last file goes too once a backlog is over. */
  private current: WeakRef<File> | undefined;
  private failedAt = -Infinity;

  constructor(private readonly onFailure: (why: string) => void) {}

  get usable(): boolean {
    return performance.now() - this.failedAt > RETRY_AFTER;
  }

  /** Gives nothing if the disk does not take the bytes. The caller then keeps them. */
  put(bytes: Uint8Array): Spilled | undefined {
    if (!this.usable) return undefined;
    try {
      let file = this.current?.deref();
      if (!file || file.size >= FILE_BYTES) this.current = new WeakRef((file = nextFile()));
      const position = file.size;
      for (let done = 0; done < bytes.length;)
        done += writeSync(file.descriptor, bytes, done, bytes.length - done, position + done);
      file.size += bytes.length;
      return readerOf(file, position, bytes.length);
    } catch (error) {
      this.failedAt = performance.now();
      this.onFailure(messageOf(error));
      return undefined;
    }
  }
}
