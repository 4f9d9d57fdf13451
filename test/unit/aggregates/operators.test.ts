// The operators that take fields, against a naive model, with a crash before every commit.
import fc from 'fast-check';
import {
  agg,
  aggregateByKey,
  aggregateByKeyAndWindow,
  eventTimeWindow,
  memoryCheckpoint,
  sessionWindow,
  topRecords,
} from 'rxjs-microbatch';
import { batchesOf, collectSync } from 'rxjs-microbatch/testing';
import { thrownBy } from '../../support/virtual.js';
import { behind, runCrashing, runJob, scripted } from '../event-time/support.js';
import { byTime, everyField, naive, values } from './support.js';

const KEYS = ['a', 'b'];
const int = (min, max) => fc.integer({ min, max });
const inputs = fc.array(fc.array(fc.tuple(fc.constantFrom(...KEYS), values), { maxLength: 6 }), {
  minLength: 1,
  maxLength: 6,
});
const check = (...parts) => fc.assert(fc.asyncProperty(...parts), { seed: 17, numRuns: 25 });
const valuesOf = (pairs, key) => pairs.filter((pair) => pair[0] === key).map((pair) => pair[1]);
const perKey = (pairs) =>
  KEYS.flatMap((key) => (valuesOf(pairs, key).length > 0 ? [[key, naive(valuesOf(pairs, key))]] : []));
const inOrder = (pairs) => pairs.toSorted(([a, v], [b, w]) => a.localeCompare(b) || v.start - w.start);
const timed = { timestamp: ({ time }) => time, aggregate: everyField(), name: 'fields' };

/** Each batch is replayed from the checkpoint, and has to come out as it did. Lateness covers all the disorder. */
async function crashing(batches, operator) {
  const script = batches.map((p) => ({ p }));
  const { attempts, replays } = await runCrashing((job) => scripted(job, script).pipe(operator));
  expect(replays).toEqual(attempts);
  return replays;
}

test('aggregateByKey', () =>
  check(inputs, int(1, 3), async (batches, partitions) => {
    const output = collectSync(batchesOf(batches, { partitions }).pipe(aggregateByKey(everyField())));
    expect(output.map(inOrder)).toEqual(batches.map(perKey));
  }));

test('aggregateByKeyAndWindow', () =>
  check(inputs, int(1, 4), int(1, 3), async (batches, length, slide) => {
    const options = { length: length * 1000, slide: slide * 1000, name: 'fields' };
    const padded = [...batches, ...new Array(slide * length).fill([])];
    const output = await crashing(padded, aggregateByKeyAndWindow(everyField(), options));
    padded.forEach((_, n) => {
      const covered = (n + 1) % slide === 0 ? padded.slice(Math.max(0, n + 1 - length), n + 1).flat() : [];
      expect(inOrder(output[n + 1] ?? [])).toEqual(perKey(covered));
    });
  }));

test.each(['final', 'update'])("eventTimeWindow with emit: '%s'", (emit) =>
  check(inputs, int(5, 50), int(5, 30), async (batches, length, slide) => {
    const output = await crashing(batches, eventTimeWindow({ ...timed, length, slide, emit, lateness: 80 }));
    const last = new Map(
      Object.values(output)
        .flat()
        .map((pair) => [pair[0] + pair[1].start, pair]),
    );
    const expected = [];
    for (let start = -20 * slide; start <= 60; start += slide) {
      const own = batches.flat().filter(([, { time }]) => time >= start && time < start + length);
      for (const [key, value] of perKey(own.sort((a, b) => a[1].time - b[1].time)))
        expected.push([key, { start, end: start + length, value }]);
    }
    expect(inOrder([...last.values()])).toEqual(inOrder(expected));
  }),
);

test('sessionWindow', () =>
  check(inputs, int(1, 25), async (batches, gap) => {
    const output = await crashing(batches, sessionWindow({ ...timed, gap, lateness: 80 }));
    const expected = KEYS.flatMap((key) => {
      const groups = [];
      for (const value of byTime(valuesOf(batches.flat(), key))) {
        if (value.time - groups.at(-1)?.at(-1).time <= gap) groups.at(-1).push(value);
        else groups.push([value]);
      }
      return groups.map((all) => [key, { start: all[0].time, end: all.at(-1).time + gap, value: naive(all) }]);
    });
    expect(inOrder(Object.values(output).flat())).toEqual(expected);
  }));

test('topRecords', () =>
  check(inputs, int(1, 7), int(1, 3), async (batches, n, partitions) => {
    const output = collectSync(batchesOf(batches, { partitions }).pipe(topRecords(n, ([, value]) => value.n)));
    const scored = batches.map((pairs) => pairs.filter(([, value]) => typeof value.n === 'number'));
    expect(output).toEqual(scored.map((pairs) => pairs.sort((a, b) => b[1].n - a[1].n).slice(0, n)));
  }));

test('topRecords refuses a score that has no order', () => {
  expect(thrownBy(() => collectSync(batchesOf([[1, NaN, 2]]).pipe(topRecords(1, (n) => n))))).toMatchObject({
    code: 'INVALID_RECORD',
    message: expect.stringMatching(/topRecords.* gave NaN/),
  });
});

test("a job that a NaN has stopped gives the right total once it follows the error's advice", async () => {
  const checkpoint = memoryCheckpoint();
  const script = [1, NaN, 2].map((n) => ({ p: behind([['a', { time: 1, n }]]) }));
  const run = (of) =>
    runJob(
      (job) => scripted(job, script).pipe(eventTimeWindow({ ...timed, length: 10, aggregate: { sum: agg.sum(of) } })),
      { checkpoint },
    );
  await expect(run(({ n }) => n)).rejects.toThrow(
    "eventTimeWindow 'fields' failed in batch 2 (time 2000): The field 'sum' (agg.sum): The function gave NaN. Return a finite number, or null to pass over the record.",
  );
  const { output } = await run(({ n }) => (Number.isFinite(n) ? n : null));
  expect(Object.values(output)).toEqual([[['a', { start: 0, end: 10, value: { sum: 3 } }]]]);
});

test.each([
  ['the odd value is new', [5, '12', 7], 'high', 12],
  ['the odd value has been saved', ['12', 5, 7], 'renamed', 7],
])("a job that a string among numbers has stopped goes on by the error's advice, if %s", async (_, all, name, high) => {
  const checkpoint = memoryCheckpoint();
  const script = all.map((n) => ({ p: behind([['a', { time: 1, n }]]) }));
  const run = (fields) => {
    const window = eventTimeWindow({ ...timed, length: 10, aggregate: { n: agg.count(), ...fields } });
    return runJob((job) => scripted(job, script).pipe(window), { checkpoint });
  };
  await expect(run({ high: agg.max(({ n }) => n) })).rejects.toThrow(
    /Return values of one kind.* rename the field, which starts it afresh/,
  );
  const { output } = await run({ [name]: agg.max(({ n }) => Number(n)) });
  expect(Object.values(output)).toEqual([[['a', { start: 0, end: 10, value: { n: 3, [name]: high } }]]]);
});

test.each([
  [{ ...timed, create: () => 1 }, 'aggregate takes the place of create'],
  [{ ...timed, merge: () => 1 }, 'aggregate takes the place of merge'],
  [{ timestamp: timed.timestamp }, 'Pass aggregate, such as { n: agg.count() }, or create and add'],
])('a window needs either aggregate or create and add: %#', (options, message) => {
  expect(() => eventTimeWindow({ ...options, length: 10 })).toThrow(message);
  expect(() => sessionWindow({ ...options, gap: 10 })).toThrow(message);
});
