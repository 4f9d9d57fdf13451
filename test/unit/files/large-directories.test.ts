// What docs/files.md says that a poll costs, in calls to a file system in memory and on a clock that the test moves.
import { posix } from 'node:path';
import { Scanner } from '../../../src/sources/files/scanner.js';
import { recordingLogger } from '../../support/virtual.js';

let now;
beforeEach(() => void jest.spyOn(performance, 'now').mockImplementation(() => now));
afterEach(() => jest.restoreAllMocks());

const times = (count: number, make) => Array.from({ length: count }, (_, n) => make(n));

/** Scans these files at time 0. Each changed later than the one before, and so did the folder that it is in. */
async function scanned(files: string[], kind = 'local') {
  const entries = new Map();
  let modified = 0;
  function put(path, isFolder = false) {
    const entry = { path, name: posix.basename(path), isFolder, size: 1, modified: ++modified, id: path };
    const isNew = !entries.has(path);
    entries.set(path, entry);
    const parent = posix.dirname(path);
    if (isNew && path !== '/in') put(parent, true);
  }
  files.forEach((name) => put(`/in/${name}`));

  let calls;
  const fs = {
    kind,
    stat: async (path) => (calls.stat.push(path), entries.get(path)),
    list: async (path) => (calls.list.push(path), [...entries.values()].filter((e) => posix.dirname(e.path) === path)),
  };
  const directory = { fs, path: '/in', operator: 'fileStream', include: () => true, recursive: true, settle: 0 };
  const scanner = new Scanner(directory, 'stream', recordingLogger(), new AbortController().signal);
  async function pollAt(time) {
    [now, calls] = [time, { stat: [], list: [] }];
    const found = (await scanner.scan()).map(({ entry }) => entry.path);
    return { stat: calls.stat.sort(), list: calls.list, found };
  }
  // A full listing does not learn the directory's own time, so the poll after it reads the directory once more.
  await pollAt(0);
  await pollAt(0);
  return { pollAt, put };
}

test('up to 100 entries, every poll is a full listing', async () => {
  const { pollAt } = await scanned(times(100, String));
  expect((await pollAt(0)).list).toEqual(['/in']);
});

test.each([101, 20_000])('of %d files, a poll looks at the directory and the 16 that changed last', async (count) => {
  const { pollAt } = await scanned(times(count, String));
  const stat = ['/in', ...times(16, (n) => `/in/${count - 1 - n}`)].sort();
  expect(await pollAt(1)).toMatchObject({ stat, list: [] });
});

test('of folders, it looks at the 16 that changed last, and at those above them', async () => {
  const { pollAt } = await scanned(['year/0/data', ...times(200, (n) => `year/0/${n}/data`)]);
  const newest = times(16, (n) => [`/in/year/0/${199 - n}`, `/in/year/0/${199 - n}/data`]).flat();
  expect(await pollAt(1)).toMatchObject({ stat: ['/in', '/in/year', '/in/year/0', ...newest].sort(), list: [] });
});

test('a late file in an old folder waits for the next full listing, and one in a recent folder does not', async () => {
  const { pollAt, put } = await scanned(times(200, (n) => `${n}/data`));
  for (const folder of [183, 184]) put(`/in/${folder}/late`);
  const lateAt = async (time) => (await pollAt(time)).found.filter((path) => path.endsWith('late'));
  expect(await lateAt(1)).toEqual(['/in/184/late']);
  expect(await lateAt(60_000)).toEqual(['/in/183/late', '/in/184/late']);
});

test.each([
  ['20,000 files', times(20_000, String), 'local', 120_000],
  ['200 folders of one file', times(200, (n) => `${n}/data`), 'local', 400 * 6 + 200 * 10],
  ['the same on HDFS', times(200, (n) => `${n}/data`), 'webhdfs', 400 * 6 + 200 * 100],
])('the time between full listings of %s', async (_, files, kind, cost) => {
  const { pollAt } = await scanned(files, kind);
  // The first 100 entries are free.
  const due = cost - 100 * 6;
  expect((await pollAt(due - 1)).list).toEqual([]);
  expect((await pollAt(due)).list).toContain('/in');
  await pollAt(due);
  expect((await pollAt(2 * due - 1)).list).toEqual([]);
});
