import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type * as Lmdb from 'lmdb';
import { Check } from '../common/check.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import { loadNative } from '../common/packages.js';
import { fenced } from './fenced.js';
import { asFullDisk, requireRoom } from './full-disk.js';
import { HeldFile } from './held-file.js';
import type { CheckpointStore, StoreReader, StoreSession } from './store.js';

/** No key of a checkpoint starts with `!`. */
const OWNER = '!owner';
const DATA = 'data.mdb';
const LOCK = 'lock.mdb';
/**
 * Holds the size that the data file has reached; it never shrinks. LMDB would take a missing or empty file for a new
 * database, and would crash the process with SIGBUS on one that was cut short.
 */
const SIZE = 'data.size';

const loadLmdb = () => loadNative<typeof Lmdb>('lmdb', 'directoryCheckpoint');

/**
 * Checkpoints on this machine's disk, one folder for each job name, each an LMDB database that is synced at every
 * write. LMDB needs a local file system: to share checkpoints between machines, keep them in a database.
 */
export function directoryCheckpoint(path: string): CheckpointStore {
  const root = resolve(new Check('directoryCheckpoint').string('path', path));
  const open = (job: string) =>
    openSession(job, root).catch((error) => Promise.reject(asFullDisk(error, root) ?? error));
  return { description: root, open, read: () => openReader(root) };
}

/** Safe on any file system, case-insensitive ones included. */
export function folderOf(job: string): string {
  return job.replace(/[^a-z0-9_-]/gu, (character) => Buffer.from(character).toString('hex').replace(/../g, '%$&'));
}

function jobOf(folder: string): string | undefined {
  const job = folder.replace(/(%[0-9a-f]{2})+/g, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
  return folderOf(job) === folder ? job : undefined;
}

/** A job's folder, with the checks that keep LMDB from misreading it. */
function filesOf(job: string, root: string) {
  const path = join(root, folderOf(job));
  const damaged = (reason: string, cause?: unknown) =>
    new MicroBatchError(
      'CHECKPOINT_DAMAGED',
      `The checkpoint of job '${job}' is damaged: ${reason}. Restore ${path} from a backup, or delete that folder to start afresh.`,
      { cause },
    );
  const checked = <T>(read: () => T): T => {
    try {
      return read();
    } catch (error) {
      // lmdb tries for ten seconds to get the lock that goes by the process's id, and then reads without it.
      if (error instanceof TypeError && error.message.includes("'address'")) throw sameProcessId(path, error);
      throw /MDB_(CORRUPTED|PAGE_NOTFOUND|INVALID)/.test(messageOf(error)) ? damaged(messageOf(error), error) : error;
    }
  };
  const dataSize = () => statSync(join(path, DATA), { throwIfNoEntry: false })?.size ?? 0;
  const size = existsSync(join(path, SIZE)) ? Number(readFileSync(join(path, SIZE), 'utf8')) || 1 : 0;
  if (dataSize() < size) throw damaged(`${DATA} is missing or has been cut short`);
  return { path, checked, dataSize, size };
}

const sameProcessId = (path: string, cause: unknown) =>
  new MicroBatchError(
    'CHECKPOINT_FAILED',
    `${path} is open in another container, by a process that has the same id as this one, ${process.pid}. ` +
      'Stop that container before this one starts, or keep the checkpoint in a database.',
    { cause },
  );

/** Otherwise the job would commit to a file that no later run finds, and that fences no other run. */
function requireInPlace(data: HeldFile, path: string): void {
  const found = data.atPath;
  if (found === 'this') return;
  if (found === 'another') {
    throw new MicroBatchError(
      'FENCED',
      `${path} was replaced by another checkpoint while the job ran, so this run stops. Stop a job before you restore or delete its checkpoint.`,
    );
  }
  const problem = `${path} was deleted or moved while the job ran`;
  try {
    data.putBack();
  } catch (cause) {
    const advice = 'Restore it before you start the job again, or the job starts afresh.';
    throw new MicroBatchError(
      'CHECKPOINT_FAILED',
      `${problem}, and could not be put back (${messageOf(cause)}). ${advice}`,
      { cause },
    );
  }
  throw new MicroBatchError(
    'CHECKPOINT_FAILED',
    `${problem}. It has been put back, so start the job again to go on from its last commit. To start afresh, delete it while the job is stopped.`,
  );
}

async function openReader(root: string): Promise<StoreReader> {
  const { open } = await loadLmdb();
  return {
    jobs: () =>
      (existsSync(root) ? readdirSync(root) : []).flatMap((folder) =>
        existsSync(join(root, folder, DATA)) || existsSync(join(root, folder, SIZE)) ? (jobOf(folder) ?? []) : [],
      ),
    // LMDB shares an open database within a process, so one that stayed open here would be read-only for a job too.
    async get(job, key) {
      const { path, checked, dataSize } = filesOf(job, root);
      if (dataSize() === 0) return undefined;
      const db = checked(() => open<Uint8Array, string>({ path, noSubdir: false, encoding: 'binary', readOnly: true }));
      try {
        return checked(() => db.getBinary(key));
      } finally {
        await db.close();
      }
    },
    close() {},
  };
}

async function openSession(job: string, root: string): Promise<StoreSession> {
  const { open } = await loadLmdb();
  const files = filesOf(job, root);
  const { path, checked, dataSize } = files;
  let { size } = files;
  mkdirSync(path, { recursive: true });

  // With a lock file there is no SIGBUS to fear, and the database may have free pages of its own.
  if (size === 0 || !existsSync(join(path, LOCK))) requireRoom(path);

  // With overlappingSync, a write would return before it is on the disk.
  const db = checked(() =>
    open<Uint8Array, string>({ path, noSubdir: false, encoding: 'binary', overlappingSync: false }),
  );

  // lmdb's asynchronous transactions report a failed commit as an unhandled rejection, which would end the process.
  const transact = (change: () => void) => {
    try {
      checked(() => db.transactionSync(change));
      if (dataSize() > size) writeFileSync(join(path, SIZE), String((size = dataSize())));
    } catch (error) {
      if (!(error instanceof MicroBatchError)) requireRoom(path);
      throw error;
    }
  };
  const token = randomBytes(16);
  let data: HeldFile;
  try {
    // A read names the damage, where a write would only say that its transaction failed.
    checked(() => db.getBinary(OWNER));
    transact(() => void db.putSync(OWNER, token));
    data = new HeldFile(join(path, DATA));
  } catch (error) {
    await db.close();
    throw error;
  }

  return {
    keys: () => checked(() => [...db.getKeys()].filter((key) => key !== OWNER)),
    get: (key) => checked(() => db.getBinary(key)),
    write: (changes) =>
      transact(() => {
        if (!token.equals(db.getBinary(OWNER) ?? Buffer.alloc(0))) throw fenced(job, root);
        requireInPlace(data, path);
        for (const [key, value] of changes) {
          if (value) db.putSync(key, value);
          else db.removeSync(key);
        }
      }),
    close: () => db.close().finally(() => data.close()),
  };
}
