import {
  agg,
  aggregateByKeyAndWindow,
  dropDuplicates,
  eventTimeWindow,
  intervalJoin,
  lastBatch,
  mapWithState,
  memoryCheckpoint,
  processByKey,
  reduceByKeyAndWindow,
  remember,
  sessionWindow,
  slidingWindow,
  updateStateByKey,
  filterRecords,
  mapValues,
} from 'rxjs-microbatch';
import { runJob, scripted } from '../event-time/support.js';

// Version 1 of each pipeline keeps numbers, and version 2 keeps { n }.
const v1 = { wrap: (n) => n, unwrap: (n) => n, options: { name: 'it' } };
// Some operators save whole records, which are pairs.
const migrate = (saved) => (Array.isArray(saved) ? [saved[0], { n: saved[1] }] : { n: saved });
const v2 = { wrap: (n) => ({ n }), unwrap: ({ n }) => n, options: { name: 'it', version: 2, migrate } };

const sumOf =
  ({ wrap, unwrap }) =>
  (a, b) =>
    wrap((a === undefined ? 0 : unwrap(a)) + unwrap(b));
const folding = (v) => ({
  timestamp: v.unwrap,
  create: (value) => value,
  add: sumOf(v),
  merge: sumOf(v),
  ...v.options,
});
const totals = (v) =>
  mapWithState((key, value, sum) => (sum.set(sumOf(v)(sum.get(), value)), [key, sum.get()]), v.options);
const only = (pick) => filterRecords(([key]) => key === pick);

const pipelines = {
  mapWithState: totals,
  updateStateByKey: (v) => updateStateByKey((values, sum) => values.reduce(sumOf(v), sum), v.options),
  processByKey: (v) =>
    processByKey({
      ...v.options,
      onRecord: (key, value, { state, emit }) => (state.set(sumOf(v)(state.get(), value)), emit([key, state.get()])),
    }),
  reduceByKeyAndWindow: (v) => reduceByKeyAndWindow(sumOf(v), { length: '4s', slide: '2s', ...v.options }),
  slidingWindow: (v) => slidingWindow({ length: '4s', ...v.options }),
  remember: (v) => remember('3s', ({ time }, past) => past.slice(time - 3000, time).union(past.last), v.options),
  lastBatch: (v) => lastBatch((_, last) => last, v.options),
  eventTimeWindow: (v) => eventTimeWindow({ length: 100, ...folding(v) }),
  sessionWindow: (v) => sessionWindow({ gap: 100, ...folding(v) }),
  dropDuplicates: (v) => dropDuplicates({ key: ([key]) => key, within: '1m', ...v.options }),
  intervalJoin: (v) => (pairs) =>
    pairs.pipe(
      intervalJoin(pairs.pipe(only('a')), {
        timestamp: v.unwrap,
        otherTimestamp: v.unwrap,
        before: 100,
        after: 100,
        ...v.options,
      }),
    ),
};

const script = [1, 2, 3, 4, 5].map((n) => ({
  p: [
    ['a', n],
    ['b', 10 + n],
  ],
}));
const run = (make, v, options) => runJob((job) => scripted(job, script).pipe(mapValues(v.wrap), make(v)), options);
const started = async (make = totals, v = v1) => {
  const checkpoint = memoryCheckpoint();
  await run(make, v, { checkpoint, ticks: 3 });
  return { checkpoint, startAt: 3000 };
};
const withOptions = (v, options) => ({ ...v, options: { name: 'it', ...options } });

test.each(Object.entries(pipelines))('%s goes on as if it had always kept the new shape', async (_, make) => {
  const always = await run(make, v2, await started(make, v2));
  const migrated = await run(make, v2, await started(make));
  expect(migrated.output).toEqual(always.output);
  expect(migrated.progress[0].state[0].entries + Object.keys(always.output).length).toBeGreaterThan(0);
});

test('migrate is called once for each key, with the version that was saved', async () => {
  const resumed = await started();
  const migrate = jest.fn(v2.wrap);
  const v3 = withOptions(v2, { version: 3, migrate });
  await run(totals, v3, { ...resumed, ticks: 1 });
  const { output } = await run(totals, v3, { ...resumed, startAt: 4000 });
  expect(migrate.mock.calls.toSorted()).toEqual([
    [36, 1],
    [6, 1],
  ]);
  expect(output).toEqual({
    5: [
      ['a', { n: 15 }],
      ['b', { n: 65 }],
    ],
  });
});

test('a higher version with no migrate is refused, and discardState then starts that state afresh, once', async () => {
  const resumed = await started();
  const bare = withOptions(v2, { version: 2 });
  await expect(run(totals, bare, resumed)).rejects.toThrow(
    /holds version 1 of mapWithState 'it'.*discardState: \['it'\]/,
  );
  await run(totals, bare, { ...resumed, discardState: ['it'], ticks: 1 });
  const { output } = await run(totals, bare, { ...resumed, discardState: ['it'], startAt: 4000 });
  expect(output[5]).toEqual([
    ['a', { n: 9 }],
    ['b', { n: 29 }],
  ]);
});

test('migrate is preferred to discardState', async () => {
  const { output } = await run(totals, v2, { ...(await started()), discardState: ['it'] });
  expect(output[5][0]).toEqual(['a', { n: 15 }]);
});

test('a version cannot go back, even with discardState', async () => {
  const resumed = { ...(await started(totals, v2)), discardState: ['it'] };
  await expect(run(totals, v1, resumed)).rejects.toMatchObject({ code: 'CHECKPOINT_MISMATCH' });
});

test.each([
  ['throws', (n) => (n > 10 ? JSON.parse('{') : { n }), /at key 'b', and the checkpoint is as it was/],
  ['returns nothing', () => {}, /it returned undefined/],
  ['is async', async (n) => ({ n }), /Promise/],
  ['returns a class instance', (n) => new URL(`a:${n}`), /an instance of URL/],
])('a migrate that %s loses nothing', async (_, migrate, message) => {
  const resumed = await started();
  await expect(run(totals, withOptions(v2, { version: 2, migrate }), resumed)).rejects.toThrow(message);
  expect((await run(totals, v1, resumed)).output[5]).toEqual([
    ['a', 15],
    ['b', 65],
  ]);
});

test.each([
  ['eventTimeWindow', ", at key 'b'"],
  ['sessionWindow', ", at key 'b'"],
  ['intervalJoin', ", at key 'b'"],
  ['slidingWindow', ''],
])("a migrate that fails for %s names the user's key or none", async (operator, place) => {
  const make = pipelines[operator];
  const migrate = (saved) => (saved < 10 ? v2.wrap(saved) : JSON.parse('{'));
  await expect(run(make, withOptions(v2, { version: 2, migrate }), await started(make))).rejects.toThrow(
    `${operator} 'it'${place}, and the checkpoint`,
  );
});

test.each([
  [() => totals(withOptions(v2, { migrate: v2.wrap })), /Pass version: 2/],
  [() => totals(withOptions(v2, { version: 1.5 })), /version/],
  [() => aggregateByKeyAndWindow({ n: agg.count() }, { length: '1s', ...v2.options }), /without migrate/],
])('options that cannot work are refused: %#', (make, message) => expect(make).toThrow(message));
