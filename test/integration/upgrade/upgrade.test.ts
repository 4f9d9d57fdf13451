// Checkpoints, batch records and output folders as release 0.1.0 itself left them: see write-fixtures.ts.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { mapWithState } from 'rxjs-microbatch';
import { diskState } from 'rxjs-microbatch/node';
import { describeWith } from '../../services/jest.js';
import { tempDirectory } from '../../support/temp.js';
import { readAll } from '../files/support.js';
import { count, FIXTURES, openDatabases, plainTotals } from './program.js';

/** From write number `at` on nothing reaches the store. With `landed` that write does, and the job never hears so. */
function dying(store, at: number, landed: boolean, log: string[][]) {
  return {
    description: store.description,
    async open(job, context) {
      const session = await store.open(job, context);
      return {
        keys: () => session.keys(),
        get: (key) => session.get(key),
        close: () => session.close(),
        async write(changes, afterOutage) {
          const n = log.push([...changes.keys()]);
          if (n < at || (n === at && landed)) await session.write(changes, afterOutage);
          if (n >= at) throw new Error('crash');
        },
      };
    },
  };
}

/** Its migration gives wrong totals if it is done twice or not at all, and is large enough to take two writes. */
const version2 = mapWithState(
  (word, n, state) => (state.set({ total: state.get() ? state.get().total + n : n }), [word, state.get().total]),
  { name: 'totals', version: 2, migrate: (total) => ({ total, padding: new Uint8Array(2 ** 21) }) },
);

const define = (services) => {
  let databases, folder;
  beforeAll(async () => void (databases = await openDatabases(services)));
  afterAll(() => databases.close());

  async function load(name) {
    cpSync(join(FIXTURES, name), (folder = tempDirectory()), { recursive: true });
    await databases.load(JSON.parse(readFileSync(join(folder, 'databases.json'), 'utf8')));
  }

  async function everyTotal() {
    const { redis, sql } = databases;
    const files = {};
    for (const word of await readAll(join(folder, 'out'))) files[word] = (files[word] ?? 0) + 1;
    const rows = [
      Object.entries(await redis.hgetall('words')),
      await sql.mysql('SELECT * FROM words'),
      await sql.postgres('SELECT * FROM words'),
    ];
    return [files, ...rows.map((pairs) => Object.fromEntries(pairs.map(([word, num]) => [word, Number(num)])))];
  }

  test.each([
    ['directory', 'stopped', { a: 3, b: 2, c: 3 }],
    ['redis', 'stopped', { a: 3, b: 2, c: 3 }],
    ['directory', 'crashed', { a: 5, b: 3, c: 5, bad: 1 }],
    ['redis', 'crashed', { a: 5, b: 3, c: 5, bad: 1 }],
  ])('a job with a %s checkpoint that %s goes on exactly', async (store, end, expected) => {
    await load(`${store}-${end}`);
    const first = await count(services, folder, store, ['c']);
    expect({ ...first, ...(await count(services, folder, store, ['a', 'b', 'c'])) }).toEqual(expected);
    expect(await everyTotal()).toEqual([expected, expected, expected, expected]);
  });

  describe.each([
    ['directory', 'in the heap'],
    ['directory', 'on disk'],
    ['redis', 'in the heap'],
    ['redis', 'on disk'],
  ])('a %s checkpoint with a batch unfinished, and state %s,', (store, backend) => {
    const expected = { a: 5, b: 3, c: 4, bad: 2 };

    /** Crashes at one write, and checks the totals of the next run. Gives the keys of that write. */
    async function crashAt(at, landed, totals, totalsAfter = totals) {
      await load(`${store}-crashed`);
      const logger = { info() {}, warn() {} };
      const state = backend === 'on disk' ? diskState(join(folder, 'state'), { cacheBytes: 0 }) : undefined;
      const writes = [];
      const crashing = ({ checkpoint, ...rest }) => ({
        ...rest,
        logger,
        state,
        checkpoint: dying(checkpoint, at, landed, writes),
      });
      await expect(count(services, folder, store, [''], { totals, change: crashing })).rejects.toThrow(
        /written: crash/,
      );
      const change = (options) => ({ ...options, logger, state });
      const seen = await count(services, folder, store, Object.keys(expected), { totals: totalsAfter, change });
      expect([at, landed, seen, ...(await everyTotal())]).toEqual([at, landed, ...Array(5).fill(expected)]);
      return writes[at - 1];
    }

    test.each([
      ['the commit of that batch', undefined, 'plan/0'],
      ['the end of a migration to version 2', version2, 'head'],
    ])('loses nothing to a crash before or after any write up to %s', async (_, totals, lastKey) => {
      const writes = [];
      while (!writes.at(-1)?.includes(lastKey)) {
        await crashAt(writes.length + 1, false, totals);
        writes.push(await crashAt(writes.length + 1, true, totals));
      }
      const halfway = writes.findIndex((keys) => keys.every((key) => key.startsWith('log/')) && keys.length > 0);
      expect(halfway >= 0).toBe(totals === version2);
      // Until the head is written, the program can be rolled back.
      if (totals) await crashAt(halfway + 1, true, totals, plainTotals);
    });
  });

  test('a batch record that is ahead of such a checkpoint is refused, also after empty ticks', async () => {
    await load('directory-stopped');
    await databases.sql.postgres('UPDATE microbatch_batches SET batch_id = 6 WHERE part = 1');
    await count(services, folder, 'directory', Array(5).fill(''), { maxRecords: 1 });
    await expect(count(services, folder, 'directory', ['a'])).rejects.toMatchObject({ code: 'FENCED' });
  });
};

describeWith(['redis', 'mysql', 'postgres'], 'after an upgrade', define, { own: true });
