import fs, { closeSync, cpSync, mkdirSync, openSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { truncateSync, utimesSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { Subject } from 'rxjs';
import { createJob, foreachBatch, mapWithState, memoryCheckpoint, slidingWindow } from 'rxjs-microbatch';
import { inspect } from 'rxjs-microbatch/admin';
import { directoryCheckpoint, diskState } from 'rxjs-microbatch/node';
import { Folder, loadLmdb } from '../../../src/checkpoint/disk/folder.js';
import { thisProcess } from '../../../src/checkpoint/process-id.js';
import { encodeValue } from '../../../src/state/codec.js';
import { stateFolders } from '../../support/state-folders.js';
import { virtualJob } from '../../support/virtual.js';

const newFolder = stateFolders();
const sums = (options = {}) =>
  mapWithState((_, n, sum) => (sum.set((sum.get() ?? 0) + n), sum.get()), { name: 'sums', ...options });
const keys = Array.from({ length: 500 }, (_, n) => [`key ${n}`, 1]);

/** Adds one to every key. Gives the totals that there are, and whether the folder had to be built. */
async function addOne(checkpoint, path, options = {}) {
  const lines = [];
  const logger = { info: (line) => lines.push(line), warn: (line) => lines.push(line) };
  const job = createJob({
    name: 'job',
    batchInterval: 5,
    checkpoint,
    state: path && diskState(path),
    logger,
    ...options,
  });
  const totals = new Set();
  await job.run(
    job.stream(keys).pipe(
      sums(),
      foreachBatch((batch) => batch.collect().forEach((n) => totals.add(n))),
    ),
  );
  return [...totals, lines.some((line) => line.startsWith('Building')) ? 'built' : 'kept'];
}

function dataIn(path) {
  const folder = join(path, 'job.state');
  return join(
    folder,
    readdirSync(folder).find((name) => name.endsWith('.mdb')),
  );
}

function overwrite(file, at, bytes) {
  const descriptor = openSync(file, 'r+');
  writeSync(descriptor, bytes, 0, bytes.length, at);
  closeSync(descriptor);
}

/** Changes a byte of one key in LMDB, and not the file's time. `at` counts from the last byte of the table's id. */
function rotKey(path, at, byte) {
  const file = dataIn(path);
  const [{ mtime }, bytes] = [statSync(file), readFileSync(file)];
  overwrite(file, bytes.indexOf(encodeValue('key 250')) - 1 + at, Uint8Array.of(byte));
  utimesSync(file, mtime, mtime);
}

const reseal = (file, changes) =>
  writeFileSync(`${file}-seal`, JSON.stringify({ ...JSON.parse(readFileSync(`${file}-seal`, 'utf8')), ...changes }));

test.each([
  ['left alone', () => {}, 'kept'],
  ['without its lock', (file) => rmSync(`${file}-lock`), 'kept'],
  ['left in the middle of a write', (file) => reseal(file, { modified: undefined }), 'kept'],
  ['deleted', (file) => rmSync(join(file, '..'), { recursive: true }), 'built'],
  ['without its data', (file) => rmSync(file), 'built'],
  ['without its seal', (file) => rmSync(`${file}-seal`), 'built'],
  ['with a garbled seal', (file) => writeFileSync(`${file}-seal`, '{}'), 'built'],
  ['cut short', (file) => truncateSync(file, 5000), 'built'],
  ['overwritten', (file) => overwrite(file, 0, Buffer.alloc(100_000, 0xab)), 'built'],
  ['unsynced at a power cut', (file) => reseal(file, { only: 'another boot' }), 'built'],
  [
    'open in a process that lives',
    (file) => reseal(file, { holder: { ...thisProcess(), pid: process.ppid } }),
    'built',
  ],
  ['open in three runs that were killed at once', (file) => reseal(file, { crashes: 3 }), 'built'],
])('a folder that was %s gives the right totals', async (_, harm, outcome) => {
  const [checkpoint, path] = [memoryCheckpoint(), newFolder()];
  await addOne(checkpoint, path);
  harm(dataIn(path));
  expect([await addOne(checkpoint, path), await addOne(checkpoint, path)]).toEqual([
    [2, outcome],
    [3, 'kept'],
  ]);
  expect(readdirSync(join(path, 'job.state'))).toHaveLength(3);
});

test('the first write to a new folder may delete what it has put, as a rebuild does', async () => {
  await loadLmdb();
  const folder = Folder.open(newFolder(), false);
  const rows = keys.map(([key]) => Buffer.from(key));
  folder.transact(() => {
    for (const key of rows) folder.put(key, new Uint8Array(100), 0, 100);
    for (const key of rows.slice(1)) folder.remove(key);
  });
  expect(rows.filter((key) => folder.get(key))).toEqual([rows[0]]);
  await folder.close();
});

test('a scan goes on over a write that deletes the keys ahead of it', async () => {
  await loadLmdb();
  const folder = Folder.open(newFolder(), false);
  const rows = [Uint8Array.of(1, 1), Uint8Array.of(1, 2), Uint8Array.of(1, 3), Uint8Array.of(2, 1)];
  folder.transact(() => rows.forEach((key) => folder.put(key, key, 0, 0)));
  const seen = [];
  for (const [key] of folder.rows(Uint8Array.of(1), Uint8Array.of(2))) {
    seen.push(key[1]);
    folder.transact(() => [rows[1], rows[3]].forEach((key) => folder.remove(key)));
  }
  expect(seen).toEqual([1, 3]);
  await folder.close();
});

test('a rotted entry of an index fails the job, and the next start rebuilds it', async () => {
  const [checkpoint, path] = [memoryCheckpoint(), newFolder()];
  async function timedOut(input, startAt) {
    const { job, run } = virtualJob({ name: 'job', checkpoint, state: diskState(path), startAt });
    const gone = [];
    const last = (key, value, state) => (state.timingOut ? key : state.set(value));
    const keep = foreachBatch((batch) => gone.push(...batch.collect()));
    await run(job.stream(input).pipe(mapWithState(last, { name: 'last', timeout: '1m' }), keep));
    return gone;
  }
  await timedOut([['only', 1]], 0);
  const file = dataIn(path);
  const [{ mtime }, bytes] = [statSync(file), readFileSync(file)];
  // In the index, the key follows its order, which is 0.
  const entry = Buffer.concat([Buffer.from('8000000000000000', 'hex'), encodeValue('only')]);
  overwrite(file, bytes.indexOf(entry) + 7, Uint8Array.of(1));
  utimesSync(file, mtime, mtime);
  await expect(timedOut([['other', 1]], 600_000)).rejects.toMatchObject({ code: 'STATE_FAILED' });
  expect(await timedOut([], 601_000)).toEqual(['only']);
});

test('values of any size are read back, as the map grows and in one folder after another', async () => {
  await loadLmdb();
  // From 16 MiB on, lmdb hands out a view of its map in place of a copy.
  for (const sizes of [[17], [1, 17, 18], [17]]) {
    const folder = Folder.open(newFolder(), false);
    for (const mib of sizes) {
      const [key, bytes] = [Uint8Array.of(1, mib), encodeValue(Buffer.alloc(mib * 2 ** 20, mib))];
      folder.transact(() => folder.put(key, bytes, 0, bytes.length));
      expect(Buffer.alloc(mib * 2 ** 20, mib).equals(folder.get(key).value())).toBe(true);
    }
    folder.discard();
  }
});

test('a disk that fills up fails the job before a write, and the job goes on when there is room', async () => {
  const [checkpoint, path] = [memoryCheckpoint(), newFolder()];
  await addOne(checkpoint, path);
  const statfs = jest.spyOn(fs, 'statfsSync');
  const job = createJob({ name: 'job', batchInterval: 5, checkpoint, state: diskState(path) });
  const fill = foreachBatch(() => statfs.mockReturnValue({ bsize: 4096, blocks: 1e6, bavail: 10 }));
  await expect(job.run(job.stream(keys).pipe(sums(), fill)).finally(() => statfs.mockRestore())).rejects.toMatchObject({
    code: 'STATE_FAILED',
    message: expect.stringContaining('Free some space'),
  });
  // The checkpoint has the batch, and the folder has not.
  await expect(job.state('sums').get('key 1')).rejects.toThrow(/behind its checkpoint.*inspect/);
  expect(await addOne(checkpoint, path)).toEqual([3, 'kept']);
});

test('an old database that cannot be deleted, as on Windows while it is open, is passed over', async () => {
  const path = newFolder();
  mkdirSync(join(path, 'job.state', 'state-0000000000000000.mdb'), { recursive: true });
  expect(await addOne(memoryCheckpoint(), path)).toEqual([1, 'kept']);
});

test('a folder with scattered free pages takes writes that delete large values of their own', async () => {
  await loadLmdb();
  const [folder, bytes] = [Folder.open(newFolder(), false), new Uint8Array(300_000)];
  // With this seed, lmdb 3.5.9 fails the 241st commit if it keeps its list of free pages from one to the next.
  let seed = 25;
  const below = (n) => ((seed = (Math.imul(seed, 1103515245) + 12345) >>> 0) >>> 8) % n;
  const [keyOf, kept] = [(n) => Uint8Array.of(1, n >> 8, n), new Set()];
  const put = (n, size) => (folder.put(keyOf(n), bytes, 4, Math.max(4, size)), kept.add(n));
  const remove = (n) => (folder.remove(keyOf(n)), kept.delete(n));
  const all = Array.from({ length: 3000 }, (_, n) => n);
  folder.transact(() => all.forEach((n) => put(n, 3000)));
  folder.transact(() => all.forEach((n) => below(2) && remove(n)));
  for (let commit = 0; commit < 250; commit++) {
    folder.transact(() => {
      const some = Array.from({ length: 1 + below(below(20) ? 4 : 500) }, () => below(3000));
      for (const n of some) put(n, below(below(30) ? 5000 : 300_000));
      const every = below(2);
      for (const n of some) if (every || !below(3)) remove(n);
    });
  }
  expect(new Set(all.filter((n) => folder.get(keyOf(n))))).toEqual(kept);
  folder.discard();
});

test('a value that has rotted fails the job, and the next start rebuilds it', async () => {
  const [checkpoint, path] = [memoryCheckpoint(), newFolder()];
  await addOne(checkpoint, path);
  const file = dataIn(path);
  const [{ mtime }, bytes] = [statSync(file), readFileSync(file)];
  // The key is there twice, and the second time in its row.
  overwrite(file, bytes.lastIndexOf('key 499') + 4, Buffer.from('9'));
  utimesSync(file, mtime, mtime);
  await expect(addOne(checkpoint, path)).rejects.toThrow(/fails its checksum. Start the job again/);
  // The batch that failed is replayed, and the new one follows.
  expect(await addOne(checkpoint, path)).toEqual([2, 3, 'built']);
});

test.each([
  ['a byte of its name', 7, 0x7f],
  ['its table, as if the table ended there', 0, 0x7f],
  ['its table, as if it came before the table', 0, 0],
])('a key that has rotted in %s is not copied to the checkpoint, nor left out', async (_, at, byte) => {
  const [checkpoint, path] = [memoryCheckpoint(), newFolder()];
  await addOne(checkpoint, path);
  rotKey(path, at, byte);

  // Other keys change until the log is compacted.
  const job = createJob({ name: 'job', batchInterval: 5, checkpoint, state: diskState(path) });
  const others = Array.from({ length: 5000 }, (_, n) => [`${n % 500}`.padEnd(1000), 1]);
  await expect(job.run(job.stream(others, { maxRecords: 500 }).pipe(sums()))).rejects.toMatchObject({
    code: 'STATE_FAILED',
    message: expect.stringContaining('Start the job again'),
  });
  await addOne(checkpoint, path);
  expect(await addOne(checkpoint, path)).toEqual([3, 'kept']);
});

test.each([
  ['lower', 7, 0],
  ['higher', 7, 0x7f],
  ['a neighbour', 9, 0x31],
  ['in another table', 0, 0x7f],
])('a key that has rotted to be %s does not pass for a new one', async (_, at, byte) => {
  const [checkpoint, path] = [memoryCheckpoint(), newFolder()];
  await addOne(checkpoint, path);
  rotKey(path, at, byte);
  await expect(addOne(checkpoint, path)).rejects.toMatchObject({ code: 'STATE_FAILED' });
  expect(await addOne(checkpoint, path)).toEqual([2, 3, 'built']);
});

test.each([
  ['deleted', (_, path) => rmSync(path, { recursive: true })],
  ['opened by another run', addOne],
])('a read of a job that has ended, whose folder was then %s, says so', async (_, change) => {
  const [checkpoint, path] = [memoryCheckpoint(), newFolder()];
  const job = createJob({ name: 'job', batchInterval: 5, checkpoint, state: diskState(path) });
  await job.run(job.stream(keys).pipe(sums()));
  await change(checkpoint, path);
  await expect(job.state('sums').get('key 1')).rejects.toThrow(/The job has ended.* deleted.*inspect/);
  const { checkpoints } = await inspect(checkpoint, 'job', { key: 'key 1' });
  expect(checkpoints[0].keyState[0].value).toBe(change === addOne ? 2 : 1);
});

test('a folder catches up with runs in the heap and in other folders', async () => {
  const [checkpoint, here, there] = [memoryCheckpoint(), newFolder(), newFolder()];
  const outcomes = [];
  for (const path of [here, undefined, there, here, there]) outcomes.push(await addOne(checkpoint, path));
  expect(outcomes).toEqual([
    [1, 'kept'],
    [2, 'kept'],
    [3, 'built'],
    [4, 'kept'],
    [5, 'kept'],
  ]);
});

test('a folder is not believed if its checkpoint is new, has gone back, or has gone another way since', async () => {
  const [store, backup, path] = [newFolder(), newFolder(), newFolder()];
  const checkpoint = directoryCheckpoint(store);
  const goBack = () => (rmSync(store, { recursive: true }), cpSync(backup, store, { recursive: true }));
  await addOne(checkpoint, path);
  cpSync(store, backup, { recursive: true });
  await addOne(checkpoint, path);
  goBack();
  expect(await addOne(checkpoint, path)).toEqual([2, 'built']);
  goBack();
  for (let n = 0; n < 2; n++) await addOne(checkpoint, undefined);
  expect(await addOne(checkpoint, path)).toEqual([4, 'built']);
  expect([
    await addOne(memoryCheckpoint(), path),
    await addOne(undefined, path),
    await addOne(undefined, path),
  ]).toEqual(Array(3).fill([1, 'kept']));
});

test('state and checkpoint may share a folder, and other files there stay', async () => {
  const path = newFolder();
  mkdirSync(join(path, 'job.state'), { recursive: true });
  writeFileSync(join(path, 'job.state', 'notes.txt'), 'mine');
  await addOne(directoryCheckpoint(path), path);
  expect(await addOne(directoryCheckpoint(path), path)).toEqual([2, 'kept']);
  expect(readFileSync(join(path, 'job.state', 'notes.txt'), 'utf8')).toBe('mine');
});

test('a run whose folder has been taken over reads nothing of the newer one', async () => {
  const [checkpoint, path] = [memoryCheckpoint(), newFolder()];
  await addOne(checkpoint, path);
  const { job, run } = virtualJob({ name: 'job', checkpoint, state: diskState(path), startAt: Date.now() });
  let release;
  const held = foreachBatch(() => new Promise((resolve) => (release = resolve)));
  const running = run(job.stream([['other', 1]]).pipe(sums(), held));
  await addOne(checkpoint, path);
  expect(await job.state('sums').get('key 1')).toBe(1);
  release();
  await expect(running).rejects.toMatchObject({ code: 'FENCED' });
  expect(await addOne(checkpoint, path)).toEqual([3, 'kept']);
});

test('a window that is read after its records have gone says so', async () => {
  const { job, run, at } = virtualJob({ state: diskState(newFolder(), { cacheBytes: 0 }) });
  const [input, batches] = [new Subject(), []];
  at(500, () => input.next('a'));
  at(5500, () => input.complete());
  await run(
    job.stream(input).pipe(
      slidingWindow({ length: '2s' }),
      foreachBatch((batch) => batches.push(batch)),
    ),
  );
  expect(() => batches[1].collect()).toThrow(/collect\(\) it in its own tick/);
});

test('more keys time out at once than one batch takes, and each does so once', async () => {
  const { job, run, at, progress } = virtualJob({ state: diskState(newFolder()) });
  const initial = Array.from({ length: 230_000 }, (_, n) => [n, 1]);
  const [input, gone] = [new Subject(), []];
  const last = (key, value, state) => (state.timingOut ? key : state.set(value));
  at(4500, () => input.next([229_999, 5]));
  at(20_500, () => input.complete());
  const keep = foreachBatch((batch) => gone.push(batch.collect()));
  await run(job.stream(input).pipe(mapWithState(last, { initial, timeout: '2s' }), keep));
  expect(Math.max(...gone.map(({ length }) => length))).toBeLessThan(100_002);
  expect(gone.flat().toSorted((a, b) => a - b)).toEqual([...initial.map(([key]) => key), 229_999]);
  expect(progress.at(-1).state[0].entries).toBe(0);
});

test.each([
  [() => diskState(''), /path/],
  [() => diskState('a', { cacheBytes: 2 ** 50 }), /over half of the heap/],
  [() => createJob({ batchInterval: '1s', state: diskState('a') }), /name/],
  [() => createJob({ name: 'a', batchInterval: '1s', state: './state' }), /diskState\(path\)/],
])('options that cannot work are refused: %#', (make, message) => expect(make).toThrow(message));

test('a path that is no folder is named', async () => {
  await expect(addOne(memoryCheckpoint(), join(__filename, 'state'))).rejects.toThrow(/Cannot keep state in .*ENOTDIR/);
});
