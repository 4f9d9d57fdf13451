// Files that are damaged, mended or packed between two runs of one job.
import { gzipSync } from 'node:zlib';
import { memoryCheckpoint } from 'rxjs-microbatch';
import { crashAt, localFolder, textOf, watch } from './support.js';

let folder, checkpoint, committed;
beforeEach(async () => void ([folder, checkpoint, committed] = [await localFolder(), memoryCheckpoint(), []]));

// Over three chunks, so that some records are taken before a fault at the end.
const ROWS = Array.from({ length: 3000 }, (_, n) => `${n * 7919}`.padEnd(80, '.'));
const jsonOf = (rows) => textOf(rows.map((row) => JSON.stringify(row)));
const GOOD = jsonOf(ROWS);
const BAD = `${jsonOf(ROWS.slice(0, -5))}oops\n${jsonOf(ROWS.slice(-5))}`;

/** One run to the end, which adds what it commits to `committed`. */
async function run(options = {}, onBatch?) {
  const job = watch(folder.root, { format: 'jsonl', until: 'end', settle: 0, ...options }, { checkpoint }, onBatch);
  const error = await job.done.then(
    () => undefined,
    (thrown) => thrown,
  );
  if (onBatch) job.batches.pop();
  committed = committed.concat(job.records());
  return { error: error?.message, messages: job.messages };
}

const expectOnce = (rows = ROWS) =>
  expect([committed.length, `${committed}` === `${rows}`]).toEqual([rows.length, true]);

/** Puts a file with a new id in the place of another, gzipped if its name says so. */
async function replace(old, name, text, time?) {
  await folder.put('.next', name.endsWith('.gz') ? gzipSync(text) : text);
  if (time) await folder.setTime('.next', time);
  if (old) await folder.remove(old);
  await folder.move('.next', name);
}

describe('a gzip file with a wrong checksum gives no record until it is copied again', () => {
  test.each([
    ['small', ROWS],
    ['too large to keep in memory', ROWS.map((row) => row.padEnd(1500, '-'))],
  ])('%s', async (_, rows) => {
    const good = gzipSync(jsonOf(rows), { level: 0 });
    const bad = Buffer.from(good);
    bad[bad.indexOf('....', 10_000)] ^= 1;
    await folder.put('a.gz', bad);
    expect((await run()).error).toMatch(/Copy the file again. None of its records has been taken/);
    await folder.put('a.gz', good);
    await run();
    expectOnce(rows);
  });

  test('in a replay', async () => {
    const good = gzipSync(GOOD, { level: 0 });
    const bad = Buffer.from(good);
    bad[bad.indexOf('....', 5000)] ^= 1;
    await folder.put('a.gz', good);
    await run({ maxRecords: 1000 }, crashAt(1));
    await folder.put('a.gz', bad);
    await folder.setTime('a.gz', 5000);
    expect((await run()).error).toMatch(/Copy the file again/);
    await folder.put('a.gz', good);
    await run();
    expectOnce();
  });
});

describe('a file with a bad line', () => {
  test('has as many records committed as its error says', async () => {
    await folder.put('a', BAD);
    const { error } = await run();
    expect(error).toMatch(`Only its first ${committed.length} records have been taken. If you mend it, keep its name`);
  });

  test.each([
    ['a.gz', 'a.gz'],
    ['a.gz', 'a'],
    ['a', 'a.gz'],
  ])('goes on when %s is mended as %s', async (before, after) => {
    // Another level stands for the other bytes that a changed file is packed to.
    await folder.put(before, before === 'a' ? BAD : gzipSync(BAD, { level: 1 }));
    await run();
    await replace(before, after, GOOD);
    expect((await run()).messages).toEqual([expect.stringMatching(/Reading goes on/)]);
    expectOnce();
  });

  async function moveAway() {
    await folder.put('a', BAD);
    await run();
    await folder.remove('a');
    // A new file keeps the run listing until it has settled.
    await folder.put('b', '\n');
    await folder.setTime('b', 5000);
    const { messages } = await run({ settle: 100, pollInterval: 1 });
    expect(messages).toEqual([expect.stringMatching(`a was removed after ${committed.length} records`)]);
    expect((await run()).messages).toEqual([]);
  }

  test('goes on when it comes back mended, however long it was away', async () => {
    await moveAway();
    await folder.put('a', GOOD);
    await run();
    expectOnce();
  });

  test.each([
    ['another start', ROWS.slice(1)],
    ['the same start', [...ROWS.slice(0, 100), ...ROWS.slice(100).reverse()]],
    ['the same start and fewer records', ROWS.slice(0, 100)],
  ])('is not taken for a file with its name and %s, and can still come back', async (_, rows) => {
    await moveAway();
    const before = committed.splice(0);
    await folder.put('a', jsonOf(rows));
    await run();
    expectOnce(rows);

    committed = before;
    await replace('a', 'a', GOOD);
    await run();
    expectOnce();
  });

  test('goes on when it comes back after another file has taken its place at once', async () => {
    for (const text of [BAD, jsonOf(['other']), GOOD]) await replace(undefined, 'a', text).then(() => run());
    committed = committed.filter((row) => row !== 'other');
    expectOnce();
  });

  test('is not taken for a packed file beside it', async () => {
    await replace(undefined, 'a', BAD, 5000);
    await replace(undefined, 'a.gz', jsonOf(['other']), 6000);
    await run();
    await replace('a', 'a', GOOD, 7000);
    await run();
    committed = committed.filter((row) => row !== 'other');
    expectOnce();
  });

  test('goes on when it is mended under the name that it has since been given', async () => {
    await folder.put('a', BAD);
    await run();
    await folder.move('a', 'a.1');
    await run();
    await replace('a.1', 'a.1', GOOD);
    await run();
    expectOnce();
  });

  test('leaves no stale place behind if the batch after its mending is replayed', async () => {
    await folder.put('a', BAD);
    await run();
    await replace('a', 'a', GOOD);
    // Batches far apart, so that the new id and the next records are in one.
    const crashing = watch(folder.root, { format: 'jsonl', settle: 0 }, { checkpoint, batchInterval: 300 }, crashAt(1));
    await expect(crashing.done).rejects.toThrow('crash');
    expect((await run()).messages).toEqual([]);
    expectOnce();
  });
});

describe.each([
  ['a', 'a.gz'],
  ['a.gz', 'a'],
  ['a', 'b.gz'],
])('when %s becomes %s', (before, after) => {
  test.each([
    ['all', 5000, 1],
    ['a part', 1000, 2],
  ])('a batch with %s of it is replayed, and the stream goes on with no warning', async (_, maxRecords, batch) => {
    await replace(undefined, before, GOOD, 5000);
    await run({ maxRecords }, crashAt(batch));
    await replace(before, after, GOOD, 5000);
    expect(await run({ settle: 50, pollInterval: 1 })).toEqual({ messages: [] });
    expectOnce();
  });
});

test('a replay does not take another file with the same time for its own', async () => {
  await replace(undefined, 'a', GOOD, 5000);
  await run({}, crashAt(1));
  await replace('a', 'a.gz', jsonOf([...ROWS].reverse()), 5000);
  expect((await run()).error).toMatch(/has been removed. Put it back/);
});

describe('of two files that start alike', () => {
  const OTHERS = [...ROWS.slice(0, 100), ...ROWS.slice(100).reverse()];

  test.each([
    ['was read before', true],
    ['has taken its name', false],
  ])('a replay finds the one that was rotated and packed, and not one that %s', async (_, readBefore) => {
    if (readBefore) await replace(undefined, 'a.gz', jsonOf(OTHERS), 4000).then(() => run());
    await replace(undefined, 'a', GOOD, 5000);
    await run({}, crashAt(1));
    await replace('a', 'a.1.gz', GOOD, 5000);
    if (!readBefore) await replace(undefined, 'a', jsonOf(OTHERS), 6000);
    await run();
    expectOnce(readBefore ? [...OTHERS, ...ROWS] : [...ROWS, ...OTHERS]);
  });

  test('neither is read again when both are packed', async () => {
    await replace(undefined, 'a', GOOD, 5000);
    await replace(undefined, 'b', jsonOf(OTHERS), 9000);
    await run();
    await replace('a', 'a.gz', GOOD, 5000);
    await replace('b', 'b.gz', jsonOf(OTHERS), 9000);
    await run();
    expectOnce([...ROWS, ...OTHERS]);
  });
});

test('a file that was rotated and packed is known after a crash in the file that took its name', async () => {
  await replace(undefined, 'a', jsonOf(['first']), 5000);
  await run();
  await replace('a', 'a.1.gz', jsonOf(['first']), 5000);
  await replace(undefined, 'a', GOOD, 5000);
  await run({ maxRecords: 1000 }, crashAt(2));
  await run();
  expectOnce(['first', ...ROWS]);
});
