import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, cpSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { foreachBatch, memoryCheckpoint } from 'rxjs-microbatch';
import { fileStream, latestFileTable, saveAsTextFiles } from 'rxjs-microbatch/node';
import { localFileSystem } from '../../../src/clients/files/local.js';
import { sinkContract } from './sink-contract.js';
import { sourceContract } from './source-contract.js';
import { failure, localFolder, numbered, readAll, save, start, textOf, watch } from './support.js';

describe('sources', () => sourceContract(localFolder));
describe('sinks', () => sinkContract(localFolder));

let folder;
beforeEach(async () => void (folder = await localFolder()));

test('a file written right after job.run is new', async () => {
  await folder.put('old', 'old');
  const run = watch(pathToFileURL(folder.root).href);
  writeFileSync(`${folder.root}/new`, 'new');
  await run.sees('new');
  expect(run.records()).toEqual(['new']);
});

test('a file is not taken while it grows', async () => {
  await folder.put('slow', 'x');
  let scans = 0;
  const list = (path) => (++scans <= 20 && appendFileSync(`${path}/slow`, 'x'), localFileSystem.list(path));
  const records = await readAll(folder.root, {
    settle: 30,
    pollInterval: 10,
    fileSystem: { ...localFileSystem, list },
  });
  expect(records).toEqual(['x'.repeat(21)]);
});

test('files that arrive while the job is down are taken, and a restored directory is not read again', async () => {
  const checkpoint = memoryCheckpoint();
  await folder.put('in/old', 'old');
  const first = watch(`${folder.root}/in`, {}, { checkpoint });
  await folder.put('in/a', 'a');
  await first.sees('a');
  await first.job.stop();
  await folder.put('in/b', 'b');
  await folder.move('in', 'backup');
  cpSync(`${folder.root}/backup`, `${folder.root}/in`, { recursive: true, preserveTimestamps: true });
  expect(await readAll(`${folder.root}/in`, { existing: false }, { checkpoint })).toEqual(['b']);
});

test('a directory that goes away for a while is waited for', async () => {
  await folder.put('in/a', 'a');
  const run = watch(`${folder.root}/in`, { existing: true });
  await run.sees('a');
  await folder.move('in', 'away');
  await run.logs(/does not exist.*Still watching/);
  await folder.put('away/b', 'b');
  await folder.move('away', 'in');
  await run.sees('b');
  expect(run.records()).toEqual(['a', 'b']);
});

test('a deleted file is forgotten, so that the checkpoint stays small', async () => {
  await folder.put('a', 'a');
  const run = watch(folder.root, { existing: true });
  const known = () => run.job.runner.feeds.all[0].owner.state.size;
  await run.sees('a');
  expect(known()).toBe(1);
  await folder.remove('a');
  await run.waitFor(() => known() === 0);
});

test('a recycled inode number is not taken for a rename', async () => {
  const recycle = (entry) => entry && { ...entry, id: '1', idIsRecycled: true, real: entry };
  const fileSystem = {
    ...localFileSystem,
    list: async (path) => (await localFileSystem.list(path)).map(recycle),
    stat: async (path) => recycle(await localFileSystem.stat(path)),
    read: (file, signal) => localFileSystem.read(file.real, signal),
  };
  const checkpoint = memoryCheckpoint();
  await folder.put('a', 'same');
  await folder.setTime('a', 1000);
  await readAll(folder.root, { fileSystem }, { checkpoint });
  await folder.remove('a');
  await folder.put('b', 'same');
  expect(await readAll(folder.root, { fileSystem }, { checkpoint })).toEqual(['same']);
});

test('links that lead nowhere or in a circle do no harm', async () => {
  await folder.put('out/part-00000', 'a');
  await folder.put('out/_SUCCESS', '');
  symlinkSync('.', `${folder.root}/out/again`);
  symlinkSync('nowhere', `${folder.root}/dangling`);
  symlinkSync('out/part-00000', `${folder.root}/twin`);
  expect(await readAll(folder.root)).toEqual(['a']);
});

test('each kind of temporary name is skipped', async () => {
  const endings = ['temp', 'part', 'partial', 'filepart', 'inprogress', 'swp'];
  const names = [...endings.map((ending) => `a.${ending}`), '#a#', 'Thumbs.db', 'desktop.ini', 'real'];
  for (const name of names) await folder.put(name, name);
  expect(await readAll(folder.root)).toEqual(['real']);
});

test('a table starts empty if there is no file, and can go by name', async () => {
  const options = { directory: folder.root, key: (line) => line, newest: 'name', settle: 20, refresh: 20 };
  const run = start((job) => latestFileTable(job, options));
  await run.started();
  expect(run.messages).toEqual([expect.stringMatching(/no complete file yet/)]);
  for (const name of ['v10', 'v9']) writeFileSync(`${folder.root}/${name}`, name);
  await run.waitFor(() => run.batches.length > 0);
  expect(run.batches[0].collect()).toEqual([['v10', 'v10']]);
});

test('a table goes back a version when the newest file is deleted, and stays when all are', async () => {
  for (const name of ['v1', 'v2']) await folder.put(name, name);
  const options = { directory: folder.root, key: (line) => line, newest: 'name', settle: 0, refresh: 5 };
  let emptyScans = 0;
  async function list(path) {
    const entries = await localFileSystem.list(path, new AbortController().signal);
    if (entries.length === 0) emptyScans++;
    return entries;
  }
  const run = start((job) => latestFileTable(job, { ...options, fileSystem: { ...localFileSystem, list } }));
  const version = () => run.batches.at(-1)?.collect()[0][0];
  await run.waitFor(() => version() === 'v2');
  await folder.remove('v2');
  await run.waitFor(() => version() === 'v1');
  await folder.remove('v1');
  await run.waitFor(() => emptyScans > 3);
  const seen = run.batches.length;
  await run.waitFor(() => run.batches.length > seen + 1);
  expect(version()).toBe('v1');
});

test('a table warns of a bad file once, and again when the fault changes', async () => {
  await folder.put('1', '1');
  let scans = 0;
  const fileSystem = { ...localFileSystem, list: (path) => (scans++, localFileSystem.list(path)) };
  const options = { directory: folder.root, format: 'jsonl', key: String, newest: 'name', settle: 0, refresh: 5 };
  const run = start((job) => latestFileTable(job, { ...options, fileSystem }));
  await run.started();
  for (const name of ['2', '3']) {
    await folder.put(name, 'bad');
    await run.logs(new RegExp(`/${name}: line 1`));
    scans = 0;
    await run.waitFor(() => scans > 3);
  }
  expect(run.messages).toHaveLength(2);
});

describe('event time is told that a file source is behind', () => {
  const inputsOf = (batch) => batch.meta.inputs;
  const status = (behind) => [{ origin: `files:${folder.root}`, behind, periodic: true }];

  /** The inputs of every batch, empty ones too. */
  function statuses(options) {
    const seen = [];
    const stream = (job) => fileStream(job, { directory: folder.root, existing: true, settle: 0, ...options });
    const run = start((job) =>
      stream(job).pipe(foreachBatch((batch) => void seen.push(inputsOf(batch)), { includeEmpty: true })),
    );
    async function next() {
      const count = seen.length;
      await run.waitFor(() => seen.length > count + 1);
      return seen.at(-1);
    }
    return { ...run, next };
  }

  test('while it has more than a batch can take', async () => {
    await folder.put('a', textOf(numbered(5)));
    const run = watch(folder.root, { existing: true, maxRecords: 2 });
    await run.sees('line 4');
    expect(run.batches.slice(0, 2).map(inputsOf)).toEqual([true, true].map(status));
    expect(run.batches[0].plan.partitions[0].origin).toBe(status(true)[0].origin);
  });

  test('while a file is slow to read', async () => {
    await folder.put('a', 'a');
    let release;
    async function* read(file, signal) {
      if (!release) await new Promise((resolve) => (release = resolve));
      yield* localFileSystem.read(file, signal);
    }
    const run = statuses({ fileSystem: { ...localFileSystem, read } });
    await run.waitFor(() => release);
    const during = await run.next();
    release();
    await run.sees('a');
    expect([during, await run.next()]).toEqual([true, false].map(status));
  });

  test('while its directory cannot be reached', async () => {
    let away = false;
    const list = async (path) => (away ? undefined : localFileSystem.list(path));
    const run = statuses({ fileSystem: { ...localFileSystem, list } });
    expect(await run.next()).toEqual(status(false));
    away = true;
    await run.logs(/Still watching/);
    expect(await run.next()).toEqual(status(true));
  });
});

test('files from before the start stay skipped if the very first batch has to be replayed', async () => {
  const checkpoint = memoryCheckpoint();
  await folder.put('old', 'old');
  const crashing = foreachBatch(() => Promise.reject(new Error('crash')), { includeEmpty: true });
  const first = start((job) => fileStream(job, { directory: folder.root }).pipe(crashing), { checkpoint });
  await expect(first.done).rejects.toThrow('crash');
  await folder.put('new', 'new');
  expect(await readAll(folder.root, { existing: false }, { checkpoint })).toEqual(['new']);
});

test('a full disk fails the batch and leaves no partial output', async () => {
  async function* upTo(content, room) {
    for await (const chunk of content) {
      if ((room -= chunk.length) < 0) throw Object.assign(new Error('no space left on device'), { code: 'ENOSPC' });
      yield chunk;
    }
  }
  const write = (path, content, signal) => localFileSystem.write(path, upTo(content, 100_000), signal);
  const sink = saveAsTextFiles(`${folder.root}/out`, { fileSystem: { ...localFileSystem, write } });
  await expect(save([['a'], numbered(50_000)], sink, 3)).rejects.toEqual(
    failure('SINK_FAILED', /batch 2.*Free some space/),
  );
  expect(await folder.list()).toEqual(['out-1000']);
});

test('files are copied exactly once through kill -9, and the process then exits by itself', async () => {
  const lines = numbered(12_000);
  for (let n = 0; n < 3; n++) await folder.put(`in/${n}`, textOf(lines.slice(n * 4000, (n + 1) * 4000)));
  await folder.put('out/.keep', '');
  const launch = (step) =>
    spawn(process.execPath, ['--import', 'tsx', 'test/integration/files/copy-job.ts', folder.root, step], {
      stdio: 'inherit',
    });
  const drafts = () => readdirSync(`${folder.root}/out`).filter((name) => name.startsWith('.draft'));

  for (const step of ['write', 'before-rename', 'after-rename']) {
    expect(await once(launch(step), 'exit')).toEqual([null, 'SIGKILL']);
    expect(drafts()).toHaveLength(step === 'after-rename' ? 0 : 1);
  }
  expect(await once(launch('never'), 'exit')).toEqual([0, null]);
  expect(drafts()).toEqual([]);
  expect((await readAll(`${folder.root}/out`)).sort()).toEqual(lines.sort());
});
