// Operators that look at hours of event time together, on a real clock and with the default maxJump.
import fc from 'fast-check';
import {
  dropDuplicates,
  eventTimeWindow,
  flatMapValues,
  groupByKey,
  foreachBatch,
  intervalJoin,
  mapValues,
  memoryCheckpoint,
  sessionWindow,
} from 'rxjs-microbatch';
import { Checkpoint } from '../../../src/checkpoint/checkpoint.js';
import { behind, counting, identity, keyed, runJob, scripted } from './support.js';

const [MINUTE, HOUR] = [60_000, 3_600_000];
const NOW = Date.UTC(2025, 0, 1);
const at = (...times) => keyed('a', ...times.map((time) => NOW + time));

const window = (options = {}) => eventTimeWindow({ ...counting, length: '6h', name: 'counts', ...options });
const run = (script, operator, options = {}) =>
  runJob((job) => scripted(job, script, { endless: 'ticks' in options }).pipe(operator), { startAt: NOW, ...options });
const startsIn = (output) =>
  Object.entries(output).map(([id, windows]) => [Number(id), windows.map(([, { start }]) => (start - NOW) / HOUR)]);

describe.each([
  ['eventTimeWindow', window],
  ['sessionWindow', () => sessionWindow({ ...counting, gap: '6h' })],
  ['dropDuplicates', () => dropDuplicates({ within: '1d', timestamp: ([, time]) => time })],
  [
    'intervalJoin',
    () => (stream) =>
      stream.pipe(
        intervalJoin(stream.pipe(mapValues(identity)), { timestamp: identity, otherTimestamp: identity, after: '6h' }),
      ),
  ],
])('%s loses no record to one that is nine hours ahead', (_, operator) => {
  const silence = Array(70).fill([]);

  test.each([
    ['among live records', [at(0), at(500, 9 * HOUR, 900), at(2000), at(3000)]],
    ['alone in its batch', [at(0), at(9 * HOUR), at(2000), at(3000)]],
    ['with another, a batch later', [at(0), at(9 * HOUR), at(9 * HOUR + 1000), at(3000), at(4000)]],
    ['with another, in one batch', [at(0), at(500, 9 * HOUR, 9 * HOUR + 1000), at(3000), at(4000)]],
    ['as the first of all', [at(9 * HOUR), at(1000), at(2000)]],
    ['before a silence', [at(0), at(9 * HOUR), ...silence, at(72_000), at(73_000)]],
    ['in a backlog', [at(-48 * HOUR), at(1 - 48 * HOUR, -39 * HOUR, 2 - 48 * HOUR), at(3 - 48 * HOUR)].map(behind)],
  ])('%s', async (_, ticks) => {
    const script = ticks.map((p) => ({ p }));
    expect(await run(script, operator())).toMatchObject({ late: 0 });
  });
});

test('a lone record that is not ahead of the clock closes a long window at once', async () => {
  const script = [{ p: at(-24 * HOUR) }, { p: at(1 - 24 * HOUR, 2 - 24 * HOUR, -15 * HOUR) }];
  expect(startsIn((await run(script, window(), { ticks: 3 })).output)).toEqual([[2, [-24]]]);
});

test('so does the last record of a backlog, once that has ended', async () => {
  const script = [{ p: behind(at(-24 * HOUR)) }, { p: behind(at(-15 * HOUR)) }, { p: behind() }, { p: [] }];
  expect(startsIn((await run(script, window(), { ticks: 5 })).output)).toEqual([[4, [-24]]]);
});

describe('after a step that mixes records', () => {
  const mixed = (options?) => (stream) => stream.pipe(groupByKey(), flatMapValues(identity), window(options));

  test('a lone record in a backlog is doubted too', async () => {
    const ticks = [at(-48 * HOUR), at(1 - 48 * HOUR, -39 * HOUR, 2 - 48 * HOUR), at(3 - 48 * HOUR)];
    const script = ticks.map((records) => ({ p: behind(records) }));
    expect(await run(script, mixed())).toMatchObject({ late: 0 });
  });

  test('the last record of a backlog is believed once that has ended', async () => {
    const script = [{ p: at(-24 * HOUR) }, { p: behind(at(-15 * HOUR)) }, { p: [] }];
    expect(startsIn((await run(script, mixed({ idle: false }), { ticks: 4 })).output)).toEqual([[3, [-24]]]);
  });
});

test('a stream that runs days ahead of the clock in steps of hours is followed, a record behind', async () => {
  const script = Array.from({ length: 12 }, (_, n) => ({ p: at(6 * n * HOUR) }));
  const { output } = await run(script, window(), { ticks: 12 });
  expect(startsIn(output)).toEqual(Array.from({ length: 10 }, (_, n) => [n + 3, [6 * n]]));
});

test('a maxJump that is given holds for a lone record too', async () => {
  const { output } = await run([{ p: at(0) }, { p: at(9 * HOUR) }], window({ maxJump: '12h' }), { ticks: 3 });
  expect(startsIn(output)).toEqual([[2, [0]]]);
});

test('records in order are never late, however sparse and however they are batched', async () => {
  const step = fc.oneof(fc.nat(MINUTE), fc.nat(20 * HOUR));
  const batches = fc.array(fc.tuple(fc.array(step, { maxLength: 5 }), fc.boolean()), { minLength: 1, maxLength: 12 });
  const property = fc.asyncProperty(batches, fc.integer({ min: -200, max: 0 }), async (ticks, hours) => {
    let time = hours * HOUR;
    const script = ticks.map(([steps, behind]) => ({ p: { records: at(...steps.map((by) => (time += by))), behind } }));
    const { output, late } = await run(script, window());
    const counts = Object.values(output).flatMap((windows) => windows.map(([, { value }]) => value));
    expect([late, counts.reduce((a, b) => a + b, 0)]).toEqual([0, ticks.flatMap(([steps]) => steps).length]);
  });
  await fc.assert(property, { seed: 19, numRuns: 200 });
});

test('the replay of a batch that an earlier release planned closes the windows that a sink may hold', async () => {
  const [checkpoint, script] = [memoryCheckpoint(), [{ p: at(0) }, { p: at(9 * HOUR) }]];
  const { logPlan } = Checkpoint.prototype;
  const asBefore = jest.spyOn(Checkpoint.prototype, 'logPlan').mockImplementation(function (plan) {
    return logPlan.call(this, { ...plan, loneJumps: undefined });
  });
  const crash = foreachBatch(({ id }) => id === 2 && JSON.parse('crash'));
  const crashing = run(script, (stream) => stream.pipe(crash, window()), { checkpoint, ticks: 3 });
  await expect(crashing.finally(() => asBefore.mockRestore())).rejects.toThrow('crash');
  const { output } = await run(script, window(), { checkpoint, ticks: 1, startAt: NOW + 3000 });
  expect(startsIn(output)).toEqual([[2, [0]]]);
});
