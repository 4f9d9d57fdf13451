import { Subject } from 'rxjs';
import { foreachBatch, mapWithState, memoryCheckpoint, type StoreSession } from 'rxjs-microbatch';
import { virtualJob } from '../../support/virtual.js';

/** Runs one batch for each of `batches`, and returns the bytes that each commit wrote and then held. */
async function measure(checkpoint, batches) {
  const commits = [];
  const open = (name) => {
    const session = checkpoint.open(name);
    const total = (values) => values.reduce((sum, value) => sum + (value?.length ?? 0), 0);
    const write = (changes) => {
      session.write(changes);
      if (changes.has('plan/0') && !changes.get('plan/0'))
        commits.push({
          wrote: total([...changes.values()]),
          held: total(session.keys().map(session.get)),
          keys: session.keys().length,
        });
    };
    return { ...session, write };
  };
  const { job, run, at } = virtualJob({ checkpoint: { ...checkpoint, open } });
  const input = new Subject();
  batches.forEach((pairs, n) => at(n * 1000 + 500, () => pairs.forEach((pair) => input.next(pair))));
  at(batches.length * 1000 + 500, () => job.stop());
  await run(job.stream(input).pipe(keep()));
  return commits;
}

const keep = (emit) =>
  mapWithState((_, value, state) => (value === null ? state.remove() : state.set(value)), { name: 'state', emit });
const pairs = (count, value) => Array.from({ length: count }, (_, n) => [`key ${n}`, value]);

test('a commit writes the keys that changed, and while the log is compacted a bounded share of the rest', async () => {
  const small = Array.from({ length: 12 }, (_, n) => pairs(10, n));
  const [first, ...rest] = await measure(memoryCheckpoint(), [pairs(20_000, 1), ...small]);
  expect(first.wrote).toBeGreaterThan(300_000);
  expect(Math.max(...rest.map(({ wrote }) => wrote))).toBeLessThan(70_000);
  expect(rest.at(-1).wrote).toBeLessThan(1000);
  expect(rest.at(-1).held).toBeLessThan(1.1 * first.held);
});

test('a large batch and a large state are stored in sealed parts of at most 1 MiB', async () => {
  const store = memoryCheckpoint();
  const written = new Map();
  const open = (name) => {
    const session = store.open(name) as StoreSession;
    const write = (changes) => {
      for (const [key, value] of changes) if (value) written.set(key, Buffer.from(value));
      return session.write(changes);
    };
    return { ...session, write };
  };
  await measure({ ...store, open }, [pairs(2, 'x'.repeat(2 ** 20))]);
  expect([...written.keys()]).toEqual(expect.arrayContaining(['head', 'run', 'plan/2', 'log/2']));
  const header = 8;
  for (const value of written.values()) {
    expect([value.toString('latin1', 0, 2), value.readUInt16BE(2)]).toEqual(['MB', 2]);
    expect(value.length).toBeLessThanOrEqual(header + 2 ** 20);
  }
});

test('storage stays within a few times the size of the state, and what is restored is the latest', async () => {
  const checkpoint = memoryCheckpoint();
  const commits = await measure(checkpoint, [
    pairs(3000, 'x'.repeat(100)),
    ...Array.from({ length: 120 }, (_, n) => pairs(n % 2 ? 1 : 200, `${n}`.padEnd(100))),
  ]);
  expect(Math.max(...commits.map(({ held }) => held))).toBeLessThan(4.5 * commits[0].held);
  expect(Math.max(...commits.map(({ keys }) => keys))).toBeLessThan(100);

  const { job, run } = virtualJob({ checkpoint });
  let restored;
  await run(
    job.stream([]).pipe(
      keep('state'),
      foreachBatch((batch) => (restored = batch.collect())),
    ),
  );
  expect([restored.length, restored[0][1].trim(), restored[199][1].trim(), restored[200][1]]).toEqual([
    3000,
    '119',
    '118',
    'x'.repeat(100),
  ]);
});

test('storage shrinks when the keys have gone', async () => {
  const commits = await measure(memoryCheckpoint(), [pairs(6000, 'x'.repeat(100)), pairs(6000, null), [], []]);
  expect([commits[0].held > 600_000, commits.at(-1).held < 1000]).toEqual([true, true]);
});
