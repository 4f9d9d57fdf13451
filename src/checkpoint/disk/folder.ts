import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, rmSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type * as Lmdb from 'lmdb';
import { messageOf, MicroBatchError } from '../../common/errors.js';
import { loadNative } from '../../common/packages.js';
import type { Eventually } from '../../runtime/eventually.js';
import { ValueReader } from '../../state/value-reader.js';
import { fnv } from './fnv.js';
import { isBefore } from './keys.js';
import { Seal } from './seal.js';

/** What lmdb's types leave out. */
type Database = Lmdb.RootDatabase<Uint8Array, Uint8Array> & {
  getBinaryFast(key: Uint8Array, options?: Lmdb.GetOptions): Uint8Array | undefined;
  sync(done: (error?: unknown) => void): void;
};

/** Two keys that are known to have none between them. */
type Gap = readonly [before: Uint8Array, after: Uint8Array | undefined];

let lmdb: typeof Lmdb;

/** Call it before `Folder.open`. It is not imported above, so that the rest of /node works without the native module. */
export const loadLmdb = (): Eventually<unknown> =>
  lmdb ?? loadNative<typeof Lmdb>('lmdb', 'diskState').then((loaded) => (lmdb = loaded));

/** A new database gets a new name, so that nothing is deleted from under a process that has the old one mapped. */
const OURS = /^(state-[0-9a-f]{16}\.mdb)(-lock|-seal)?$/;
/** The keys that begin with 0 are not a table's. */
const TOKEN = Buffer.of(0, 0);
const CHECKSUM = 4;
/** About how much a scan reads ahead at most. */
const PAGE_BYTES = 2 ** 16;
const MAX_GAPS = 64;
const SPARE_ROOM = 16 * 2 ** 20;
/**
 * With a writable map, LMDB aborts the process when a transaction frees a page of its own making while no earlier one
 * has left a page to reuse. From the fourth on there is always one, unless another process holds an old snapshot.
 */
const FIRST_WRITES = 3;
/**
 * lmdb 3.5.9 saves only those parts of a kept list of free pages that it knows to have changed. It can lose track, and
 * then fails the commit with MDB_BAD_TXN. A list that each transaction loads afresh is saved whole.
 */
const FRESH_FREE_LIST = { maxFreeSpaceToRetain: 0 };
const ENCODING = { encoding: 'binary', keyEncoding: 'binary', noSubdir: true } as const;

/** One job's LMDB database, with a checksum on each key and its value. The process that opened it last has it. */
export class Folder {
  private readonly token = randomBytes(16);
  private readonly row = rowOf(1024);
  /** What is read between two writes. It was taken while the database was ours, and so holds nobody else's commits. */
  private snapshot: { transaction: Lmdb.Transaction } | undefined;
  /** The gaps that have been checked since the last write. New keys that rise all fall into the last. */
  private gaps: { last?: Gap; besideLargeRows: Gap[] } = { besideLargeRows: [] };
  private writing = false;
  private writes = 0;
  private closed = false;

  private constructor(
    private readonly path: string,
    private readonly file: string,
    private readonly db: Database,
    private readonly seal: Seal,
  ) {}

  /** Opens the database that is there if it is safe to and `reuse` is set, or else a new one in its place. */
  static open(path: string, reuse: boolean, expectedBytes = 0): Folder {
    let folder: Folder | undefined;
    try {
      mkdirSync(path, { recursive: true });
      const files = readdirSync(path).filter((name) => OURS.test(name));
      const kept = files.find((name) => reuse && name.endsWith('.mdb') && Seal.check(join(path, name)));
      for (const name of files) if (OURS.exec(name)![1] !== kept) tryToDelete(join(path, name));
      requireRoom(path, 0);

      const file = join(path, kept ?? `state-${randomBytes(8).toString('hex')}.mdb`);
      const seal = new Seal(file, Seal.check(file));
      // A smaller map would cut the file short. Each time that a map grows, all its pages are faulted in again.
      const mapSize = Math.max(seal.size, 2 ** 20 * Math.ceil(expectedBytes / 2 ** 20), 2 ** 20);
      const options = {
        ...ENCODING,
        ...FRESH_FREE_LIST,
        mapSize,
        useWritemap: true,
        noSync: true,
        overlappingSync: false,
      };
      const db = lmdb.open({ path: file, ...options }) as Database;
      const { token } = (folder = new Folder(path, file, db, seal));
      for (let n = 0; n < FIRST_WRITES; n++) db.transactionSync(() => void db.putSync(TOKEN, token));
      seal.afterWrite();
      return folder;
    } catch (error) {
      folder?.discard();
      if (error instanceof MicroBatchError) throw error;
      const advice = 'Give diskState a folder on a local disk that this user may write to.';
      throw new MicroBatchError('STATE_FAILED', `Cannot keep state in ${path}: ${messageOf(error)}. ${advice}`, {
        cause: error,
      });
    }
  }

  /** Reads once more after `close`, if nothing else has opened the database since. */
  async reopened<T>(read: (folder: Folder) => T): Promise<T> {
    if (!Seal.check(this.file)) throw this.gone();
    const db = lmdb.open({ path: this.file, ...ENCODING, readOnly: true }) as Database;
    const folder = new Folder(this.path, this.file, db, this.seal);
    this.token.copy(folder.token);
    try {
      return read(folder);
    } catch (error) {
      throw error instanceof MicroBatchError && error.code === 'FENCED' ? this.gone() : error;
    } finally {
      folder.release();
      await db.close();
    }
  }

  /** Its bytes last until the next call. */
  get(key: Uint8Array): ValueReader | undefined {
    let bytes: Uint8Array | undefined;
    try {
      bytes = this.db.getBinaryFast(key, this.reading());
    } catch (error) {
      throw this.explain(error);
    }
    return bytes && this.checked(key, bytes);
  }

  /** As `get`, for a key that the database itself has named. */
  listed(key: Uint8Array): ValueReader {
    const value = this.get(key);
    if (!value) throw this.damaged('a key has no value');
    return value;
  }

  /**
   * For a key that `get` has not found. Damage to its bytes, or to those of a key that the search went by, would make
   * it look new. If the keys on either side of it are whole, it was never there.
   */
  confirmAbsent(key: Uint8Array): void {
    const { gaps } = this;
    const holds = (gap: Gap | undefined) => gap && inOrder(gap[0], key, gap[1]);
    if (holds(gaps.last) || gaps.besideLargeRows.some(holds)) return;
    const [before, after] = [true, false].map((reverse) => this.page({ start: key, reverse, limit: 1 }).at(0));
    if (!before || !inOrder(before.key, key, after?.key)) throw this.damaged('its keys are out of order');
    for (const row of [before, after]) if (row && !TOKEN.equals(row.key)) this.checked(row.key, row.value);
    gaps.last = [before.key, after?.key];
    const large = before.value.length + (after?.value.length ?? 0) > PAGE_BYTES;
    if (large && gaps.besideLargeRows.unshift(gaps.last) > MAX_GAPS) gaps.besideLargeRows.pop();
  }

  /**
   * The rows from `start` up to but not including `end`, with no cursor held between two of them. It checks the row
   * that ends the range too, or a damaged key could hide all after it.
   */
  *rows(start: Uint8Array, end: Uint8Array, exclusiveStart = false): Generator<[Uint8Array, ValueReader], undefined> {
    for (let limit = 2; ; limit = Math.min(4 * limit, 1024), exclusiveStart = true) {
      const [{ writes }, page] = [this, this.page({ start, limit, exclusiveStart })];
      if (page.length === 0) return;
      for (const { key, value } of page) {
        const row = this.checked(key, value);
        if (!isBefore(key, end)) return;
        yield [(start = key), row];
        // The rows that were read ahead may have changed.
        if (writes !== this.writes) break;
      }
    }
  }

  /** As `rows`, for keys alone, which are not checked. */
  *keys(start: Uint8Array, end: Uint8Array): Iterable<Uint8Array> {
    for (let limit = 4, exclusiveStart = false; ; limit = Math.min(4 * limit, 1024), exclusiveStart = true) {
      const page = this.read((options) => [...this.db.getKeys({ start, end, limit, exclusiveStart, ...options })]);
      yield* page;
      if (page.length < limit) return;
      start = page[limit - 1];
    }
  }

  /** The methods that write are called within this. It needs room for `bytes`, and for a copy of `pages` pages. */
  transact(change: () => void, { bytes = 0, pages = 0 } = {}): void {
    requireRoom(this.path, 4 * bytes + Math.min(4096 * pages, this.seal.used));
    this.release();
    this.writing = true;
    this.writes++;
    this.gaps = { besideLargeRows: [] };
    try {
      this.database.transactionSync(() => {
        if (!this.isOurs()) throw this.takenOver();
        this.seal.beforeWrite();
        change();
      });
      this.seal.afterWrite();
    } catch (error) {
      throw this.explain(error);
    } finally {
      this.writing = false;
    }
  }

  /** The number of keys, within a transaction. */
  get count(): number {
    return (this.db.getStats() as { entryCount: number }).entryCount;
  }

  put(key: Uint8Array, bytes: Uint8Array, from: number, to: number): void {
    const length = CHECKSUM + to - from;
    const row = length <= this.row.length ? this.row : rowOf(length);
    row.writeInt32LE(checksum(key, bytes, from, to), 0);
    if (to - from > 64) row.set(bytes.subarray(from, to), CHECKSUM);
    else for (let at = CHECKSUM; from < to;) row[at++] = bytes[from++];
    row.end = length;
    this.db.putSync(key, row);
  }

  remove(key: Uint8Array): void {
    this.db.removeSync(key);
  }

  proven(): void {
    this.seal.proven();
  }

  /** The next start builds a new database. */
  damaged(reason: string, cause?: unknown): MicroBatchError {
    this.seal.break();
    const message = `The state in ${this.path} is damaged: ${reason}. Start the job again: it rebuilds the folder from its checkpoint.`;
    return new MicroBatchError('STATE_FAILED', message, { cause });
  }

  discard(): void {
    this.seal.break();
    this.close().catch(() => {});
  }

  /** After `discard`. */
  deleteFiles(): void {
    for (const file of [this.file, `${this.file}-lock`]) tryToDelete(file);
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    this.release();
    try {
      const flushMap = promisify(this.db.sync.bind(this.db));
      await this.seal.close(() => (this.db.resetReadTxn(), this.isOurs()), flushMap);
    } finally {
      await this.db.close();
    }
  }

  private get database(): Database {
    if (!this.closed) return this.db;
    throw new MicroBatchError(
      'INVALID_JOB',
      'A batch that reads from disk was read after its job had ended. To keep a batch for later, collect() it in its own tick.',
    );
  }

  private page(range: Lmdb.RangeOptions): { key: Uint8Array; value: Uint8Array }[] {
    return this.read((options) => {
      const page = [];
      let bytes = 0;
      for (const row of this.db.getRange(Object.assign(range, options))) {
        page.push(row);
        if ((bytes += row.value.length) > PAGE_BYTES) break;
      }
      return page;
    });
  }

  private read<T>(scan: (options: Lmdb.GetOptions | undefined) => T): T {
    try {
      return scan(this.reading());
    } catch (error) {
      throw this.explain(error);
    }
  }

  private checked(key: Uint8Array, bytes: Uint8Array): ValueReader {
    const { length } = bytes;
    // A value of 16 MiB or more may come as a view of the map, which is no Buffer.
    const saved = bytes[0] | (bytes[1] << 8) | (bytes[2] << 16) | (bytes[3] << 24);
    if (length < CHECKSUM || saved !== checksum(key, bytes, CHECKSUM, length))
      throw this.damaged('a value fails its checksum');
    return new ValueReader(bytes, CHECKSUM, length);
  }

  private isOurs(): boolean {
    return this.token.equals(this.db.get(TOKEN, this.snapshot) ?? Buffer.alloc(0));
  }

  private reading(): { transaction: Lmdb.Transaction } | undefined {
    if (this.writing || this.snapshot) return this.snapshot;
    const snapshot = (this.snapshot = { transaction: this.database.useReadTransaction() });
    if (this.isOurs()) return snapshot;
    this.release();
    throw this.takenOver();
  }

  private release(): void {
    this.snapshot?.transaction.done();
    this.snapshot = undefined;
  }

  private takenOver(): MicroBatchError {
    const message = `Another run of this job has taken over ${this.path}. Run one process for each job name.`;
    return new MicroBatchError('FENCED', message);
  }

  gone(): MicroBatchError {
    return new MicroBatchError(
      'FENCED',
      `The job has ended, and its state in ${this.path} is behind its checkpoint, or has since been deleted, changed or opened by another run. ` +
        'Read from the job that runs now, or from the checkpoint with: npx rxjs-microbatch inspect STORE JOB --key KEY',
    );
  }

  private explain(error: unknown): MicroBatchError {
    if (error instanceof MicroBatchError) return error;
    return /MDB_MAP_RESIZED/.test(messageOf(error)) ? this.takenOver() : this.damaged(messageOf(error), error);
  }
}

/** lmdb takes the part of a buffer from its `start` to its `end`, which saves making a view for each row. */
const rowOf = (length: number) => Object.assign(Buffer.allocUnsafeSlow(length), { start: 0, end: 0 });

const checksum = (key: Uint8Array, bytes: Uint8Array, from: number, to: number) => fnv(bytes, from, to, fnv(key));

const inOrder = (before: Uint8Array, key: Uint8Array, after: Uint8Array | undefined) =>
  isBefore(before, key) && (!after || isBefore(key, after));

function tryToDelete(file: string): void {
  try {
    rmSync(file);
  } catch {
    // Windows deletes no database that is still open. A later start does.
  }
}

/** A write through a map to a full disk kills the process with SIGBUS, so it must not be tried. */
function requireRoom(path: string, bytes: number): void {
  let free: number;
  try {
    const { bavail, bsize, blocks } = statfsSync(path);
    free = blocks === 0 ? Infinity : bavail * bsize;
  } catch {
    // The folder has been deleted, and its open files serve as before.
    return;
  }
  if (free >= bytes + SPARE_ROOM) return;
  const mib = (size: number) => Math.ceil(size / 2 ** 20);
  throw new MicroBatchError(
    'STATE_FAILED',
    `The disk is nearly full: the state in ${path} needs ${mib(bytes + SPARE_ROOM)} MiB free for its next write, and there are ${mib(free)}. ` +
      'Free some space and start the job again: it goes on from its last commit.',
  );
}
