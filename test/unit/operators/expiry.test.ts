// Keys expire by when their records arrived, not by when a job got round to reading them.
import * as mb from 'rxjs-microbatch';
import { batchesOf, collectSync } from 'rxjs-microbatch/testing';
import { Partition } from '../../../src/batch/partition.js';
import { planOf } from '../../../src/batch/plan.js';
import { addSource } from '../../../src/job/job.js';
import { runJob } from '../event-time/support.js';
import { range } from '../pipelines/support.js';

/** One partition of a topic. `log` is `[arrival, record]` in order, and a batch takes at most `limit`. */
function topic(job, log, limit, name = 't') {
  let position;
  const take = ({ time }) => {
    const fromOffset = position.get() ?? 0;
    const end = log.filter(([arrival]) => arrival <= time).length;
    const untilOffset = Math.min(end, fromOffset + limit);
    position.set(untilOffset);
    const records = log.slice(fromOffset, untilOffset).map(([, record]) => record);
    return {
      plan: planOf('topic', 'source', [Partition.of(records, name)]),
      log: null,
      records: records.length,
      inputs: [{ origin: name, behind: untilOffset < end }],
      offsetRanges: [{ topic: name, partition: 0, fromOffset, untilOffset }],
      lag: [{ topic: name, partition: 0, lag: end - untilOffset }],
    };
  };
  const open = ({ state }) => void (position = state.cell('position'));
  return addSource(job, { operator: 'topic', defaultName: 'topic', open, take, close() {} });
}

const timeouts = (options = {}) =>
  mb.mapWithState((key, _, state) => (state.timingOut ? key : state.set(true)), {
    timeout: '3s',
    name: 'carts',
    ...options,
  });

async function throughOutage(log, operator, { limit, downtime, ticks }) {
  const checkpoint = mb.memoryCheckpoint();
  const build = (job) => topic(job, log, limit).pipe(operator);
  const before = await runJob(build, { checkpoint, ticks: 5 });
  const after = await runJob(build, { checkpoint, ticks, startAt: 5000 + downtime });
  return [before, after].flatMap(({ output }) => Object.values(output).flat());
}

test.each([5000, 20_000])('carts that are in use do not time out while %d ms of backlog is read', async (downtime) => {
  const log = range(200).flatMap((second) => range(40).map((cart) => [second * 1000 + 500, [cart, 1]]));
  const abandoned = [[0, ['abandoned', 1]], ...log];
  expect(await throughOutage(abandoned, timeouts(), { limit: 60, downtime, ticks: 60 })).toEqual(['abandoned']);
});

/** `timeouts()`, written with timers. */
const timers = () =>
  mb.processByKey({
    name: 'carts',
    onRecord(_, __, { state, time, setTimer, clearTimer }) {
      clearTimer(state.get() ?? 0);
      state.set(time + 3000);
      setTimer(time + 3000);
    },
    onTimer: (cart, _, { state, emit }) => (state.remove(), emit(cart)),
  });

test.each([5000, 20_000])('nor do their timers fire, with %d ms of backlog', async (downtime) => {
  const log = range(200).flatMap((second) => range(40).map((cart) => [second * 1000 + 500, [cart, 1]]));
  const abandoned = [[0, ['abandoned', 1]], ...log];
  expect(await throughOutage(abandoned, timers(), { limit: 60, downtime, ticks: 60 })).toEqual(['abandoned']);
});

test('nor when the first batches after an outage hold only some carts', async () => {
  const log = range(60).flatMap((second) => range(40).map((cart) => [second * 1000 + 500, [cart, 1]]));
  const checkpoint = mb.memoryCheckpoint();
  await runJob((job) => topic(job, log, 40).pipe(timeouts()), { checkpoint, ticks: 5 });
  const { output } = await runJob((job) => topic(job, log, 20).pipe(timeouts()), {
    checkpoint,
    ticks: 30,
    startAt: 10_000,
  });
  expect(Object.values(output).flat()).toEqual([]);
});

test('a job that always lags still lets keys go', async () => {
  const log = range(10_000).map((key) => [0, [key, 1]]);
  const { output, progress, warnings } = await runJob((job) => topic(job, log, 10).pipe(timeouts()), { ticks: 100 });
  expect(Object.values(output).flat().length).toBeGreaterThan(750);
  expect(warnings).toEqual([expect.stringContaining('more than five timeouts behind')]);
  expect(Math.max(...progress.map(({ state }) => state[0].entries))).toBeLessThan(250);
});

test('and still fires timers', async () => {
  const log = range(10_000).map((key) => [0, [key, 1]]);
  const { output, warnings } = await runJob((job) => topic(job, log, 10).pipe(timers()), { ticks: 100 });
  expect(Object.values(output).flat().length).toBeGreaterThan(750);
  expect(warnings).toEqual([expect.stringContaining('far behind its input')]);
});

test.each([1, 100])('a repeat that waited through an outage is dropped, at %d records a batch', async (limit) => {
  const log = [
    [4500, 'a'],
    [5500, 'b'],
    [5600, 'c'],
    [6000, 'a'],
    [80_000, 'a'],
  ];
  const once = mb.dropDuplicates({ within: '3s', name: 'seen' });
  expect(await throughOutage(log, once, { limit, downtime: 60_000, ticks: 20 })).toEqual(['a', 'b', 'c', 'a']);
});

test('timeouts fire in a quiet stream after skipEmpty', () => {
  const batches = [[['a', 1]], [], [], [], [], []];
  expect(collectSync(batchesOf(batches).pipe(mb.skipEmpty(), timeouts()))).toEqual([[], ['a']]);
});

test('initial states date from the first window before them', () => {
  const states = timeouts({ timeout: '2s', initial: [['a', true]] });
  const stamped = mb.transform((batch) => batch.map(() => batch.time));
  const quiet = batchesOf(range(8).map(() => []));
  expect(collectSync(quiet.pipe(mb.slidingWindow({ length: '2s', slide: '2s' }), states, stamped)).flat()).toEqual([
    6000,
  ]);
});

test.each([2, 10, 60])(
  'a key that comes less often than `within` is no repeat while the job is %d s behind',
  async (lag) => {
    const backlog = range(lag).map((n) => [0, `old ${n}`]);
    const log = [...backlog, ...range(200).map((n) => [n * 1000 + 500, n % 4 === 0 && n > 30 ? 'beat' : n])];
    const { output } = await runJob((job) => topic(job, log, 1).pipe(mb.dropDuplicates({ within: '3s' })), {
      ticks: 200 + lag,
    });
    expect(Object.values(output).flat()).toEqual(log.map(([, record]) => record));
  },
);

test('nor while another partition is behind', async () => {
  const beats = range(20).map((n) => [n * 4000 + 500, 'beat']);
  const backlog = range(1000).map((n) => [0, n]);
  const { output } = await runJob(
    (job) => topic(job, beats, 9).pipe(mb.union(topic(job, backlog, 1, 'other')), mb.dropDuplicates({ within: '3s' })),
    { ticks: 80 },
  );
  expect(
    Object.values(output)
      .flat()
      .filter((record) => record === 'beat'),
  ).toHaveLength(20);
});
