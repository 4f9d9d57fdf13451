// Local files that are overwritten, rotated, oddly named or very many.
import * as fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import { memoryCheckpoint } from 'rxjs-microbatch';
import { latestFileTable } from 'rxjs-microbatch/node';
import { localFileSystem } from '../../../src/clients/files/local.js';
import { failure, localFolder, numbered, readAll, skipTime, start, textOf, watch } from './support.js';

let folder;
beforeEach(async () => void (folder = await localFolder()));

/** A file system that calls `meddle` once, after the third chunk of a file. */
function meddling(meddle) {
  let pending = true;
  async function* read(file, signal) {
    let chunks = 0;
    for await (const chunk of localFileSystem.read(file, signal)) {
      yield chunk;
      if (++chunks !== 3 || !pending) continue;
      pending = false;
      meddle(file.path);
    }
  }
  return { ...localFileSystem, read };
}

describe('a file that is overwritten while it is read', () => {
  // More than the 512 KiB that have been read by the third chunk.
  const linesOf = (label) => numbered(40_000, label.repeat(5));
  const [OLD, NEW] = [linesOf('old'), linesOf('newer')];

  test.each([
    ['from empty', 'w', NEW],
    ['in place', 'r+', NEW],
    ['with the same length', 'r+', linesOf('new')],
    ['with less', 'w', NEW.slice(0, 10)],
  ])('%s gives whole old lines, and then the new ones once', async (_, flag, lines) => {
    await folder.put('data', textOf(OLD));
    const fileSystem = meddling((path) => fs.writeFileSync(path, textOf(lines), { flag }));
    const run = watch(folder.root, { until: 'end', settle: 0, fileSystem });
    await run.done;
    const old = run.records().length - lines.length;
    expect(run.records().join()).toBe([...OLD.slice(0, old), ...lines].join());
    expect(run.messages).toContainEqual(expect.stringMatching(`data was replaced after ${old} records`));
  });

  test('is told from one that is only touched', async () => {
    await folder.put('data', textOf(OLD));
    const records = await readAll(folder.root, { fileSystem: meddling((path) => fs.utimesSync(path, 1, 1)) });
    expect(records.join()).toBe(OLD.join());
  });

  test('never gives a table half a row, or rows of both', async () => {
    await folder.put('data', textOf(OLD));
    const fileSystem = meddling((path) => fs.writeFileSync(path, textOf(NEW)));
    const run = start((job) => latestFileTable(job, { directory: folder.root, key: String, settle: 0, fileSystem }));
    await run.waitFor(() => run.batches.length > 0);
    expect(
      run.batches[0]
        .collect()
        .map(([key]) => key)
        .join(),
    ).toBe(NEW.join());
    expect(run.messages).toEqual([expect.stringMatching(/overwritten/)]);
  });
});

describe('a log that has been read', () => {
  const LOG = textOf(numbered(2000));
  async function readAfter(change) {
    const checkpoint = memoryCheckpoint();
    await folder.put('app.log.1', LOG);
    await folder.setTime('app.log.1', 5000);
    await readAll(folder.root, {}, { checkpoint });
    await change();
    const run = watch(folder.root, { until: 'end', settle: 0 }, { checkpoint });
    await run.done;
    return [run.records().length, run.messages];
  }

  test('is not read again when gzip packs it', async () => {
    const pack = async () => {
      await folder.put('app.log.2.gz', gzipSync(LOG));
      await folder.setTime('app.log.2.gz', 5000);
      await folder.remove('app.log.1');
    };
    expect(await readAfter(pack)).toEqual([0, []]);
  });

  test.each([
    ['copy', LOG],
    ['copy.gz', gzipSync(LOG)],
  ])('is named when %s appears beside it', async (name, content) => {
    const warning = expect.stringMatching(`${name} starts just as app.log.1 did`);
    expect(await readAfter(() => folder.put(name, content))).toEqual([2000, [warning]]);
  });
});

test.each([
  ['app.log', 'a\nb\n', 1],
  ['app.log.1', 'a\nb\n', 1],
  ['app.log-20240101.gz', gzipSync('a\nb\n'), 1],
  ['app.log.1', 'b\na\n', 0],
])('a short log that has grown is named if it comes again as %s', async (name, content, warnings) => {
  const checkpoint = memoryCheckpoint();
  await folder.put('app.log', 'a\n');
  await readAll(folder.root, {}, { checkpoint });
  await folder.put('.next', content);
  await folder.move('.next', name);
  const run = watch(folder.root, { until: 'end', settle: 0 }, { checkpoint });
  await run.done;
  expect(run.messages.filter((message) => /starts just as app.log did/.test(message))).toHaveLength(warnings);
});

describe('odd names', () => {
  const latin1 = (name) => Buffer.concat([Buffer.from(`${folder.root}/`), Buffer.from(name, 'latin1')]);

  test("Windows's mark of a download is passed over", async () => {
    for (const name of ['a.csv', 'a.csv:Zone.Identifier', 'a.csv\uf03aZone.Identifier']) await folder.put(name, name);
    expect(await readAll(folder.root)).toEqual(['a.csv']);
  });

  test('a file whose name is not UTF-8 fails the job only if it is wanted', async () => {
    await folder.put('a.csv', 'a');
    for (const name of ['café.txt', '.café.csv']) fs.writeFileSync(latin1(name), 'b');
    await expect(readAll(folder.root)).rejects.toEqual(failure('SOURCE_FAILED', /not valid UTF-8.*`include`/));
    expect(await readAll(folder.root, { include: /\.csv$/ })).toEqual(['a']);
  });

  test('such a folder is warned of', async () => {
    fs.mkdirSync(latin1('café'));
    await watch(folder.root, { recursive: true, include: /\.csv$/ }).logs(/folder caf. is skipped.*Rename it/);
  });
});

test.each([
  ['jsonl', (rows) => textOf(rows)],
  ['json', (rows) => `[${rows}]`],
])('small text that makes many objects is bounded by the buffer: %s', async (format, join) => {
  await folder.put('data', gzipSync(join(Array(300).fill(`[${Array(1000).fill('{}')}]`))));
  const run = watch(folder.root, { format, until: 'end', settle: 0, maxBufferBytes: 2 ** 20 }, { batchInterval: 50 });
  await run.done;
  const sizes = run.batches.map((batch) => batch.count());
  expect([sizes.reduce((a, b) => a + b), Math.max(...sizes) < 100]).toEqual([300, true]);
});

describe('in a directory of many files that have been read', () => {
  let run, looks;
  beforeEach(async () => {
    for (let n = 0; n < 1000; n++) await folder.put(`${n}`, `${n}`);
    await folder.setTime('0', 1000);
    await folder.setTime('', 1000);
    looks = { lists: 0, polls: 0 };
    const fileSystem = {
      ...localFileSystem,
      list: (path) => (looks.lists++, localFileSystem.list(path)),
      stat: (path) => (path === folder.root && looks.polls++, localFileSystem.stat(path)),
    };
    run = watch(folder.root, { settle: 0, pollInterval: 5, fileSystem });
    await run.waitFor(() => looks.polls > 20);
  });

  test('a poll does not look at each, and finds new files', async () => {
    await folder.put('new', 'new');
    await run.sees('new');
    expect(looks.lists).toBeLessThan(looks.polls / 4);
  });

  test('a file that takes the name of a renamed one is found', async () => {
    await folder.move('0', 'rotated');
    await folder.put('0', 'next');
    await run.sees('next');
    expect(run.records()).toEqual(['next']);
  });

  test('an old file that is overwritten is found by the next full listing', async () => {
    await folder.put('0', 'changed');
    skipTime(10_000);
    await run.sees('changed');
  });
});

test.each([false, true])('a file that moves to an old folder is not read again (replaced: %p)', async (replaced) => {
  for (let n = 0; n < 200; n++) await folder.put(`${n}/data`, `${n}`);
  for (const name of ['0/data', '0']) await folder.setTime(name, 1000);
  await folder.put('new/moving', 'moving');
  let polls = 0;
  const stat = (path) => (path === folder.root && polls++, localFileSystem.stat(path));
  const options = { recursive: true, existing: true, settle: 0, pollInterval: 5 };
  const run = watch(folder.root, { ...options, fileSystem: { ...localFileSystem, stat } });
  await run.sees('moving');
  await folder.move('new/moving', '0/moved');
  if (replaced) await folder.put('new/moving', 'next');
  polls = 0;
  await run.waitFor(() => polls > 12);
  await folder.put('0/later', 'later');
  skipTime(60_000);
  await run.sees('later');
  expect(run.records().filter((record) => record === 'moving')).toHaveLength(1);
  expect(run.records().includes('next')).toBe(replaced);
});

test('an overwrite that keeps the size and time is read, and a chmod or rename is not', async () => {
  const checkpoint = memoryCheckpoint();
  const write = (label) => folder.put('a', textOf(numbered(1000, label))).then(() => folder.setTime('a', 5000));
  const read = async () => {
    const run = watch(folder.root, { until: 'end', settle: 0 }, { checkpoint });
    await run.done;
    return [run.records(), run.messages];
  };
  await write('old');
  await read();
  await write('new');
  expect(await read()).toEqual([numbered(1000, 'new'), []]);
  fs.chmodSync(`${folder.root}/a`, 0o600);
  expect(await read()).toEqual([[], []]);
  await folder.move('a', 'b');
  expect(await read()).toEqual([[], []]);
});
