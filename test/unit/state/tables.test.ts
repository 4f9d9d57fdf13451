import fs from 'node:fs';
import { Folder } from '../../../src/checkpoint/disk/folder.js';
import { Tables } from '../../../src/checkpoint/disk/tables.js';
import { stateFolders } from '../../support/state-folders.js';

const newFolder = stateFolders();
const MIB = 2 ** 20;
let tables;
beforeEach(() => (tables = new Tables(Folder.open(newFolder(), false))));
afterEach(() => (jest.restoreAllMocks(), tables.folder.discard()));

/** The commit that ends at part `to` puts `count` new keys, and is said to take `bytes` of the log. */
function commit(to, count, bytes = 20 * count) {
  const table = tables.table('owner', 'map');
  const put = () => Array.from({ length: count }, (_, n) => table.put(`${to} ${n}`, n, 0, undefined));
  tables.commit(put, bytes, { run: 'run', to }, MIB);
  return table;
}

test.each([
  [20_000, 16],
  [MIB / 2, 6],
  [2 * MIB, 0],
])('with commits of %i bytes, a start after a crash reads at most %i of them again', (bytes, most) => {
  // Most of a commit may go to tables with an index, of which nothing is behind.
  const lags = Array.from({ length: 20 }, (_, n) => (commit(n + 1, 1000, bytes), n + 1 - tables.wholeTo));
  expect(Math.max(...lags)).toBeLessThanOrEqual(most);
  expect(tables.table('owner', 'map').size).toBe(20_000);
});

test('nothing is written after a write that was undone, even if its error was swallowed', () => {
  const table = commit(1, 1000);
  const { put } = Folder.prototype;
  let left = 10;
  jest.spyOn(tables.folder, 'put').mockImplementation(function (...row) {
    if (--left === 0) throw new Error('MDB_CORRUPTED');
    put.apply(this, row);
  });
  expect(() => table.size).toThrow(/damaged/);
  expect(() => commit(2, 1)).toThrow(/damaged/);
});

test('rows that are behind need room for a page each, however long they are', () => {
  const table = tables.table('owner', 'map');
  const put = (count, length) => () =>
    Array.from({ length: count }, (_, n) => table.put(n, ' '.repeat(length), 0, undefined));
  tables.commit(put(30, MIB), 30 * MIB, undefined, 0);
  tables.commit(put(400, 1000), 400_000, undefined, MIB);
  jest.spyOn(fs, 'statfsSync').mockReturnValue({ bsize: MIB, blocks: 1000, bavail: 25 });
  expect([tables.behind.bytes > 0, table.size]).toEqual([true, 400]);
});

test('a large row is not read again for each new key beside it', () => {
  const table = tables.table('owner', 'map');
  tables.commit(() => [1, 3].forEach((key) => table.put(key, ' '.repeat(17 * MIB), 0, key)), 34 * MIB, undefined, 0);
  const ranges = jest.spyOn(tables.folder.db, 'getRange');
  for (let n = 0; n < 12; n++) expect(table.read(2 * (n % 3) + n / 100)).toBeUndefined();
  expect(ranges).toHaveBeenCalledTimes(6);
});
