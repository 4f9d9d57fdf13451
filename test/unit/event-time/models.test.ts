// Whatever the order within `lateness` and the split into batches, results equal a naive pass over the whole input.
import fc from 'fast-check';
import {
  dropDuplicates,
  eventTimeWindow,
  intervalJoin,
  join,
  keyBy,
  mapValues,
  memoryCheckpoint,
  repartition,
  sessionWindow,
  tableStream,
  transform,
} from 'rxjs-microbatch';
import { identity, listing, runCrashing, runJob, scripted } from './support.js';

const KEYS = ['a', 'b', 1, '1', ['a', 1]];
const check = (arbitrary, test, numRuns = 80) => fc.assert(fc.asyncProperty(arbitrary, test), { seed: 7, numRuns });
const int = (min, max) => fc.integer({ min, max });
const sorted = (records) => records.map((record) => JSON.stringify(record)).sort();
const ascending = (times) => times.toSorted((a, b) => a - b);
const all = ({ output }) => Object.values(output).flat() as never[];

/** Up to three partitions, each out of order by at most `disorder`, and each read at a pace of its own. */
const input = (disorder, prefix = 'p') =>
  fc
    .array(
      fc.array(
        fc.record({
          key: fc.constantFrom(...KEYS),
          time: int(-40, 160),
          delay: int(0, disorder),
          skip: fc.constantFrom(0, 0, 0, 1, 1, 3),
        }),
        {
          maxLength: 25,
          size: 'max',
        },
      ),
      { minLength: 1, maxLength: 3 },
    )
    .map((partitions) => {
      const placed = partitions.map((events) => {
        let tick = 0;
        return events
          .toSorted((a, b) => a.time + a.delay - b.time - b.delay)
          .map(({ key, time, skip }) => ({ pair: [key, time], tick: (tick += skip) }));
      });
      const length = 1 + Math.max(0, ...placed.flat().map(({ tick }) => tick));
      const script = Array.from({ length }, (_, n) =>
        Object.fromEntries(
          placed.map((events, p) => [
            prefix + p,
            {
              records: events.filter(({ tick }) => tick === n).map(({ pair }) => pair),
              behind: events.some(({ tick }) => tick > n),
            },
          ]),
        ),
      );
      const pairs = script.flatMap((tick) => Object.values(tick).flatMap(({ records }) => records));
      return { script, pairs };
    });

const LATENESS = 12;
/** Partitions go idle at once and leaps are everywhere, and neither may cost a record. */
const watermarks = fc.record({
  lateness: fc.constant(LATENESS),
  idle: fc.constantFrom(1000, false),
  maxJump: fc.constantFrom(3, undefined),
});
const grids = fc.record({ length: int(1, 40), slide: int(1, 25), offset: int(-30, 30) });
const intervals = fc.record({ before: int(0, 15), after: int(0, 15), type: fc.constantFrom('inner', 'left') });
const timesOf = (pairs, key) => ascending(pairs.filter((pair) => pair[0] === key).map((pair) => pair[1]));
const inTimeOrder = mapValues(({ start, end, value }) => ({ start, end, value: ascending(value) }));
const byTime = { timestamp: identity, otherTimestamp: identity };

const lastUpdates = (result) => [
  ...new Map(all(result).map((pair) => [JSON.stringify([pair[0], pair[1]['start']]), pair])).values(),
];

function naiveWindows(pairs, { length, slide, offset }) {
  const windows = [];
  for (const key of KEYS) {
    const times = timesOf(pairs, key);
    for (let start = offset - 200 * slide; start < 200; start += slide) {
      const value = times.filter((time) => time >= start && time < start + length);
      if (value.length > 0) windows.push([key, { start, end: start + length, value }]);
    }
  }
  return windows;
}

function naiveSessions(pairs, gap) {
  return KEYS.flatMap((key) => {
    const groups = [];
    for (const time of timesOf(pairs, key)) {
      if (time - groups.at(-1)?.at(-1) <= gap) groups.at(-1).push(time);
      else groups.push([time]);
    }
    return groups.map((value) => [key, { start: value[0], end: value.at(-1) + gap, value }]);
  });
}

function naiveJoin(left, right, { before, after, type }) {
  return left.flatMap(([key, time]) => {
    const found = timesOf(right, key).filter((other) => other >= time - before && other <= time + after);
    return (found.length === 0 && type === 'left' ? [undefined] : found).map((other) => [key, [time, other]]);
  });
}

describe('equal to a naive computation', () => {
  const detours = {
    directly: () => identity,
    'after repartition': () => repartition(3),
    'after a join with a table': (job) => throughTable(job, 1),
    'after a join with a partitioned table': (job) => throughTable(job, 4),
    'after a shuffle that mixes origins': () => (stream) =>
      stream.pipe(
        keyBy(([key]) => key),
        transformGroups,
      ),
  };
  const throughTable = (job, partitions) => (stream) =>
    stream.pipe(
      join(tableStream(job, { load: () => KEYS.map((key) => [key, 0]), partitions })),
      mapValues(([time]) => time),
    );
  const transformGroups = transform((batch) => batch.groupByKey().flatMap(([, pairs]) => pairs));

  test.each(Object.keys(detours))('eventTimeWindow %s', (detour) =>
    check(
      fc.tuple(input(LATENESS), grids, watermarks),
      async ([{ script, pairs }, grid, rules]) => {
        const window = eventTimeWindow({ ...listing, ...grid, ...rules });
        const result = await runJob((job) => scripted(job, script).pipe(detours[detour](job), window, inTimeOrder));
        expect(sorted(all(result))).toEqual(sorted(naiveWindows(pairs, grid)));
        expect(result.late).toBe(0);
      },
      detour === 'directly' ? 120 : 25,
    ),
  );

  test("the last update of each window, with emit: 'update'", () =>
    check(
      fc.tuple(input(LATENESS), grids, watermarks),
      async ([{ script, pairs }, grid, rules]) => {
        const window = eventTimeWindow({ ...listing, ...grid, ...rules, emit: 'update' });
        const result = await runJob((job) => scripted(job, script).pipe(window, inTimeOrder));
        expect(sorted(lastUpdates(result))).toEqual(sorted(naiveWindows(pairs, grid)));
      },
      60,
    ));

  test('sessionWindow', () =>
    check(fc.tuple(input(LATENESS), int(1, 20), watermarks), async ([{ script, pairs }, gap, rules]) => {
      const window = sessionWindow({ ...listing, gap, ...rules });
      const result = await runJob((job) => scripted(job, script).pipe(window, inTimeOrder));
      expect(sorted(all(result))).toEqual(sorted(naiveSessions(pairs, gap)));
    }));

  const sides = fc.tuple(input(LATENESS, 'left'), input(LATENESS, 'right'), intervals, watermarks);
  const joined = (job, [left, right, interval, rules]) =>
    scripted(job, left.script).pipe(
      intervalJoin(scripted(job, right.script, { name: 'other' }), { ...byTime, ...interval, ...rules }),
    );

  test('intervalJoin', () =>
    check(sides, async (given) => {
      const result = await runJob((job) => joined(job, given));
      expect(sorted(all(result))).toEqual(sorted(naiveJoin(given[0].pairs, given[1].pairs, given[2])));
    }));

  test('a window with no lateness of its own after intervalJoin', () =>
    check(
      fc.tuple(sides, grids),
      async ([given, grid]) => {
        const window = eventTimeWindow({ ...listing, ...grid });
        const result = await runJob((job) =>
          joined(job, given).pipe(
            mapValues(([time]) => time),
            window,
            inTimeOrder,
          ),
        );
        const pairs = naiveJoin(given[0].pairs, given[1].pairs, given[2]).map(([key, [time]]) => [key, time]);
        expect(sorted(all(result))).toEqual(sorted(naiveWindows(pairs, grid)));
      },
      60,
    ));

  test('a window over the starts of other windows', () =>
    check(
      fc.tuple(input(LATENESS), grids, grids),
      async ([{ script, pairs }, first, second]) => {
        const result = await runJob((job) =>
          scripted(job, script).pipe(
            eventTimeWindow({ ...listing, ...first, lateness: LATENESS }),
            mapValues(({ start }) => start),
            eventTimeWindow({ ...listing, ...second }),
            inTimeOrder,
          ),
        );
        const starts = naiveWindows(pairs, first).map(([key, { start }]) => [key, start]);
        expect(sorted(all(result))).toEqual(sorted(naiveWindows(starts, second)));
      },
      40,
    ));

  test('dropDuplicates', () =>
    check(fc.tuple(input(LATENESS), int(0, 30), watermarks), async ([{ script, pairs }, within, rules]) => {
      const options = { key: ([key]) => key, timestamp: ([, time]) => time, within, ...rules };
      const result = await runJob((job) => scripted(job, script).pipe(dropDuplicates(options)));
      const batches = script.map((tick) => Object.values(tick).flatMap(({ records }) => records));
      const kept = [];
      for (const pair of batches.flatMap((batch) => batch.toSorted((a, b) => a[1] - b[1]))) {
        if (!timesOf(kept, pair[0]).some((other) => Math.abs(other - pair[1]) <= within)) kept.push(pair);
      }
      expect(all(result)).toEqual(pairs.filter((pair) => kept.includes(pair)));
    }));
});

// Far more disorder than lateness, so that records are late, and come for panes that some window has shown.
const unruly = (prefix?) =>
  fc
    .tuple(input(50, prefix), int(1, 5))
    .map(([{ script }, every]) =>
      script.map((tick, n) =>
        Object.fromEntries(Object.entries(tick).map(([origin, part]) => [origin, n % 6 < every ? part.records : part])),
      ),
    );

test('with late records, windows merged from panes equal windows that take each record themselves', () =>
  check(
    fc.tuple(unruly(), grids),
    async ([script, grid]) => {
      const run = (emit) =>
        runJob((job) => scripted(job, script).pipe(eventTimeWindow({ ...listing, ...grid, emit }), inTimeOrder));
      const [merged, updated] = [await run('final'), await run('update')];
      expect(sorted(all(merged))).toEqual(sorted(lastUpdates(updated)));
      expect(merged.late).toBe(updated.late);
    },
    80,
  ));

describe('a crash in every batch changes no output and no order', () => {
  const rules = { name: 'state', lateness: 3, idle: '2s', maxJump: 25 };
  /** Sums of fractions differ in their last digits if the merges nest differently. */
  const fractions = { timestamp: identity, create: (t) => t / 7, add: (sum, t) => sum + t / 7, merge: (a, b) => a + b };
  const operators = {
    windows: ({ grid }) => eventTimeWindow({ ...listing, ...grid, ...rules }),
    'windows of fractions': ({ grid }) =>
      eventTimeWindow({ ...fractions, ...grid, length: grid.length + 30, ...rules }),
    updates: ({ grid }) => eventTimeWindow({ ...listing, ...grid, ...rules, emit: 'update' }),
    sessions: ({ grid }) => sessionWindow({ ...listing, gap: grid.slide, ...rules, partitions: 2 }),
    joins: ({ interval, other }) => intervalJoin(other(), { ...byTime, ...interval, ...rules }),
    duplicates: ({ grid }) =>
      dropDuplicates({ key: ([k]) => k, timestamp: ([, t]) => t, within: grid.slide, ...rules }),
    'duplicates by batch time': () => dropDuplicates({ key: ([key]) => key, within: '3s', name: 'state' }),
  };

  test.each(Object.keys(operators))('%s', (name) =>
    check(
      fc.tuple(unruly(), unruly('other'), grids, intervals),
      async ([script, otherScript, grid, interval]) => {
        // Both sides end together: a source that has ended is read again after a restart.
        const length = Math.min(script.length, otherScript.length);
        const build = (job) => {
          const other = () => scripted(job, otherScript.slice(0, length), { name: 'other' });
          return scripted(job, script.slice(0, name === 'joins' ? length : undefined)).pipe(
            operators[name]({ grid, interval, other }),
          );
        };
        const { output } = await runJob(build, { checkpoint: memoryCheckpoint() });
        const { attempts, replays } = await runCrashing(build);
        expect(attempts).toEqual(output);
        expect(replays).toEqual(output);
      },
      15,
    ),
  );
});
