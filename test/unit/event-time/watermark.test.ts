import {
  cache,
  eventTimeWindow,
  filterRecords,
  flatMapRecords,
  dropDuplicates,
  groupByKey,
  flatMapValues,
  join,
  memoryCheckpoint,
  repartition,
  skipEmpty,
  slidingWindow,
  tableStream,
  union,
} from 'rxjs-microbatch';
import { behind, counting, identity, keyed, runJob, runWindows, scripted } from './support.js';

const a = (...times) => keyed('a', ...times);
const NOW = Date.UTC(2025, 0, 1);
const YEAR = 365 * 86_400_000;
const mixing = (stream) => stream.pipe(groupByKey(), flatMapValues(identity));

/** Counts in windows of 10 s. With `ticks` the source never ends, so only the watermark closes windows. */
function count(script, options = {}, { through = () => identity, ...run } = {} as Record<string, never>) {
  const window = eventTimeWindow({ ...counting, length: '10s', name: 'counts', ...options });
  return runWindows((job) => scripted(job, script, { endless: 'ticks' in run }).pipe(through(job), window), run);
}

describe('a skewed backlog', () => {
  const skewed = [
    { fast: a(1000, 15_000, 25_000), slow: behind(a(2000)) },
    { fast: [], slow: behind(a(3000, 11_000)) },
    { fast: [], slow: a(12_000, 21_000) },
  ];
  const table = (partitions) => (job) => (stream) =>
    stream.pipe(
      join(tableStream(job, { load: () => [['a', 0]], partitions })),
      flatMapValues(([time]) => [time]),
    );

  test.each([
    ['nothing', () => identity],
    ['a join with a table', table(1)],
    ['a join with a partitioned table', table(3)],
    ['repartition and cache', () => (stream) => stream.pipe(repartition(2), cache())],
    ['repartition and dropDuplicates', () => (s) => s.pipe(repartition(1), dropDuplicates({ within: '1s' }))],
  ])('closes windows as the slowest partition passes them, through %s', async (_, through) => {
    const { output } = await count(skewed, {}, { through, ticks: 3 });
    expect(output).toEqual({ 2: ['a 0-10000: 3'], 3: ['a 10000-20000: 3'] });
  });

  test('waits for the end of the backlog once a shuffle has mixed the partitions', async () => {
    const { output } = await count(skewed, {}, { through: () => mixing, ticks: 3 });
    expect(output).toEqual({ 3: ['a 0-10000: 3', 'a 10000-20000: 3'] });
  });

  test('mixed partitions need not all be caught up in the same batch', async () => {
    const script = [
      { p: a(1000, 12_000), q: behind() },
      { p: behind(a(13_000)), q: a(25_000) },
    ];
    expect((await count(script, {}, { through: () => mixing, ticks: 2 })).output).toEqual({ 2: ['a 0-10000: 1'] });
  });

  test.each([
    ['has sent nothing', []],
    ['has had all its records filtered out', keyed('noise', 1)],
  ])('a lagging partition that %s is never idle', async (_, records) => {
    const waiting = Array.from({ length: 30 }, (_, n) => ({ fast: a(n * 1000, n * 1000 + 1), slow: behind(records) }));
    const through = () => filterRecords(([key]) => key === 'a');
    const { output, late } = await count([...waiting, { fast: [], slow: a(5) }], { idle: '1s' }, { through });
    expect([Object.values(output).flat()[0], late]).toEqual(['a 0-10000: 21', 0]);
  });

  test('two sources with a partition of one name are not taken for one', async () => {
    const slow = [{ p: behind(a(1)) }, { p: a(2) }, { p: a(11_000) }];
    const through = (job) => union(scripted(job, slow, { name: 'slow' }));
    const { output, late } = await count([{ p: a(1, 15_000) }, { p: [] }], {}, { through, ticks: 3 });
    expect([output, late]).toEqual([{ 3: ['a 0-10000: 3'] }, 0]);
  });
});

describe('idleness', () => {
  const oneSided = Array.from({ length: 80 }, (_, n) => ({ busy: a(n * 10_000), quiet: [] }));

  test.each([
    ['3s', '3'],
    [undefined, '60'],
    [false, undefined],
  ])('with idle: %p a silent partition holds windows until batch %s', async (idle, id) => {
    expect(Object.keys((await count(oneSided, { idle }, { ticks: 80 })).output)[0]).toBe(id);
  });

  test('a partition that wakes holds the watermark again, but does not take it back', async () => {
    const script = [
      { p: a(1000, 11_000), q: [] },
      { p: a(21_000), q: a(2000, 12_000) },
      { p: a(31_000), q: a(22_000) },
    ];
    const { output, late } = await count(script, { idle: '1s' }, { ticks: 3 });
    expect([output, late]).toEqual([{ 1: ['a 0-10000: 1'], 3: ['a 10000-20000: 2'] }, 1]);
  });

  test.each([
    ['as they are', identity],
    ['made not due by skipEmpty', skipEmpty()],
  ])('in a silence, event time runs on with batch time, with empty batches %s', async (_, operator) => {
    const { output } = await count(
      [{ p: a(4000) }],
      { idle: '2s', lateness: '1s' },
      { through: () => operator, ticks: 20 },
    );
    expect(output).toEqual({ 8: ['a 0-10000: 1'] });
  });

  test('a long silence closes only the windows that were open', async () => {
    const script = [{ p: a(4000) }, ...new Array(100).fill({ p: [] }), { p: a(10_000) }];
    const { output, late } = await count(script, { idle: '2s' });
    expect([Object.values(output).flat(), late]).toEqual([['a 0-10000: 1', 'a 10000-20000: 1'], 0]);
  });

  test('a silence reaches a window that follows another', async () => {
    const through = () => (stream) =>
      stream.pipe(
        eventTimeWindow({ ...counting, length: '1s', idle: '1s' }),
        flatMapValues(({ start }) => [start]),
      );
    const { output } = await count([{ p: a(1000, 2000, 2500) }], { idle: '1s' }, { through, ticks: 20 });
    expect(Object.values(output)).toEqual([['a 0-10000: 2']]);
  });

  test('the ticks between the slides of a window upstream are no silence', async () => {
    const script = Array.from({ length: 10 }, (_, n) => ({ p: a(9000 + n) }));
    const through = () => slidingWindow({ length: '5s', slide: '5s' });
    const { output, late } = await count(script, { idle: '1s' }, { through });
    expect([output, late]).toEqual([{ 11: ['a 0-10000: 10'] }, 0]);
  });

  test.each([
    ['lagging', behind()],
    ['caught up', []],
  ])('an outage does not make a partition idle that was %s', async (_, slow) => {
    const checkpoint = memoryCheckpoint();
    const script = [
      { fast: a(1000, 15_000), slow },
      { fast: a(16_000), slow },
      { fast: [], slow: a(2000, 11_000) },
    ];
    // A window elsewhere in the job makes ticks in the outage, which take nothing from the source.
    const through = (job) =>
      union(
        scripted(job, [{ w: keyed('w', 1) }], { name: 'other' }).pipe(
          slidingWindow({ length: '20s', name: 'w' }),
          filterRecords(() => false),
        ),
      );
    await count(script, { idle: '5s' }, { checkpoint, through, ticks: 1 });
    const { output, late, progress } = await count(script, { idle: '5s' }, { checkpoint, through, startAt: 3_600_000 });
    expect(progress.length).toBeGreaterThan(15);
    expect([Object.values(output).flat(), late]).toEqual([['a 0-10000: 2', 'a 10000-20000: 3'], 0]);
  });
});

describe('a source of files, each with the 100 seconds before it', () => {
  const script = Array.from({ length: 1001 }, (_, second) => ({
    p: second % 100 === 0 && second > 0 ? a(...Array.from({ length: 100 }, (_, n) => (second - 100 + n) * 1000)) : [],
  }));
  const run = (options, { ticks = 1300, ...job } = {}) => {
    const window = eventTimeWindow({ ...counting, length: '4m', name: 'counts', ...options });
    return runWindows((job) => scripted(job, script, { periodic: true, endless: true }).pipe(window), {
      ticks,
      ...job,
    });
  };
  const all = [0, 1, 2, 3, 4].map((n) => `a ${n * 240_000}-${(n + 1) * 240_000}: ${n < 4 ? 240 : 40}`);

  test('is waited for once it has shown its pace, and its last window still comes out', async () => {
    const { output, late } = await run({});
    expect([Object.values(output).flat(), late]).toEqual([all, 0]);
  });

  test('forgets one long pause in time', async () => {
    const files = [1, 1001, ...Array.from({ length: 100 }, (_, n) => 1101 + 100 * n)];
    const script = Array.from({ length: files.at(-1) }, (_, n) => ({ p: files.includes(n + 1) ? a(n * 1000) : [] }));
    const window = eventTimeWindow({ ...counting, length: '1s' });
    const source = (job) => scripted(job, script, { periodic: true, endless: true });
    const { output } = await runWindows((job) => source(job).pipe(window), { ticks: files.at(-1) + 200 });
    expect(Object.values(output).flat()).toHaveLength(files.length);
  });

  test('keeps that pace through a restart', async () => {
    const checkpoint = memoryCheckpoint();
    const runs = [await run({}, { checkpoint, ticks: 210 }), await run({}, { checkpoint, startAt: 210_000 })];
    expect(runs.flatMap(({ output }) => Object.values(output).flat())).toEqual(all);
  });

  test('is idle after an idle that is given, and the warning for what is then late says so', async () => {
    const { late, warnings } = await run({ idle: '1m' });
    expect(late).toBeGreaterThan(0);
    expect(warnings).toEqual([expect.stringContaining('pass idle: false')]);
  });
});

describe('a timestamp far in the future', () => {
  const stray = NOW + YEAR;

  test.each([
    ['in the middle of a batch', [a(1000, stray, 2000), a(3000), a(11_000)]],
    ['at the end of a batch', [a(1000, 2000, stray), a(3000), a(11_000)]],
    ['alone in a batch', [a(1000, 2000), a(stray), a(3000, 11_000)]],
    ['first of all', [a(stray, 1000, 2000), a(3000), a(11_000)]],
    ['first of all, and alone', [a(stray), a(1000, 2000, 3000), a(11_000)]],
  ])('makes nothing late %s, and is kept', async (_, batches) => {
    const { output, late } = await count(batches.map((p) => ({ p })));
    expect(late).toBe(0);
    expect(output).toEqual({ 3: ['a 0-10000: 3'], 4: ['a 10000-20000: 1', `a ${stray}-${stray + 10_000}: 1`] });
  });

  test('copies of it do not bear it out, nor does a silence', async () => {
    const script = [{ p: a(1000, 2000, stray) }, { p: [] }, { p: [] }, { p: a(3000) }];
    const through = () => flatMapRecords((pair) => [pair, pair]);
    expect((await count(script, { idle: '1s' }, { through })).late).toBe(0);
  });

  test('in a backlog, one that is stamped with the present is far too', async () => {
    const script = [{ p: behind(a(NOW - YEAR, NOW - YEAR + 1, NOW)) }, { p: a(NOW - YEAR + 2) }];
    expect((await count(script, {}, { startAt: NOW })).late).toBe(0);
  });

  test('no number of records carries the watermark far past the clock, and a warning says so', async () => {
    const script = [
      { p: a(NOW, stray, stray + 1) },
      { p: a(stray + 2, stray + YEAR) },
      { p: a(NOW + 1, NOW + 11_000) },
    ];
    const { output, late, warnings } = await count(script, {}, { startAt: NOW, ticks: 3 });
    expect([output, late]).toEqual([{ 3: [`a ${NOW}-${NOW + 10_000}: 2`] }, 0]);
    expect(warnings).toEqual([
      expect.stringMatching(/^eventTimeWindow 'counts': the timestamp \d+ is far after.*maxJump/),
    ]);
  });

  test('a real gap is believed at its second record', async () => {
    const script = [{ p: a(1000, 2000) }, { p: a(YEAR) }, { p: a(YEAR + 1) }];
    expect((await count(script, {}, { ticks: 3 })).output).toEqual({ 3: ['a 0-10000: 2'] });
  });

  test('in a sparse stream each record bears out the one before it', async () => {
    const script = [1, 2, 3, 4].map((n) => ({ p: a(n * 3_600_000) }));
    const { output } = await count(script, {}, { ticks: 4 });
    expect(output).toEqual({ 3: ['a 3600000-3610000: 1'], 4: ['a 7200000-7210000: 1'] });
  });

  test('a lone record after a gap has its window closed by a silence', async () => {
    const script = [{ p: a(NOW - YEAR, NOW - YEAR + 1) }, { p: a(NOW) }];
    const { output } = await count(script, { idle: '2s' }, { startAt: NOW, ticks: 20 });
    expect(Object.values(output).flat().at(-1)).toBe(`a ${NOW}-${NOW + 10_000}: 1`);
  });
});

describe('records that are left out', () => {
  const script = [{ p: a(1000, 15_000, NaN, '5', undefined) }, { p: a(9999, 10_000, 1, Infinity, 9e15, new Date(0)) }];

  test('are counted, with one warning of each kind', async () => {
    const { progress, warnings } = await count(script);
    expect(progress.map(({ late, invalid }) => [late, invalid])).toEqual([
      [0, 3],
      [2, 3],
      [0, 0],
    ]);
    expect(warnings).toEqual([
      expect.stringMatching(/timestamp is NaN.*onInvalid/),
      expect.stringMatching(/time 9999 came after the watermark had reached 15000.*onLate/),
    ]);
  });

  test('go to the handlers, and are still counted', async () => {
    const [onLate, onInvalid] = [jest.fn(), jest.fn()];
    const { late, invalid, warnings } = await count(script, { onLate, onInvalid });
    expect(onLate.mock.calls).toEqual(
      [9999, 1].map((timestamp) => [['a', timestamp], { timestamp, watermark: 15_000 }]),
    );
    expect(onInvalid.mock.calls[1]).toEqual([['a', '5'], { timestamp: '5' }]);
    expect([late, invalid, warnings]).toEqual([2, 6, []]);
  });

  test('fail the job if the handler throws', async () => {
    const cause = new Error('too late');
    const onLate = () => {
      throw cause;
    };
    await expect(count(script, { onLate })).rejects.toMatchObject({ code: 'USER_CODE', cause, batch: { id: 2 } });
  });
});

test('state is bounded by the open windows', async () => {
  const script = Array.from({ length: 500 }, (_, n) => ({ p: keyed(`key ${n}`, n * 1000, n * 1000 + 1) }));
  const { progress } = await runJob((job) =>
    scripted(job, script).pipe(eventTimeWindow({ ...counting, length: '10s', slide: '2s', lateness: '3s' })),
  );
  expect(Math.max(...progress.map(({ state }) => state[0].entries))).toBeLessThanOrEqual(13);
  expect(progress.at(-1).state[0].entries).toBe(0);
});

describe('a watermark that would stand still', () => {
  const ticks = (length, make) => Array.from({ length }, (_, n) => make(n * 1000));

  test('follows the records that go on, when most come from a clock that has stopped', async () => {
    const script = ticks(100, (time) => ({ p: a(0, 0, NOW + time) }));
    const { output } = await count(script, {}, { ticks: 100, startAt: NOW });
    expect(Object.values(output).flat()).toContain(`a ${NOW + 80_000}-${NOW + 90_000}: 10`);
  });

  test('waits for a busy partition whose timestamps are coarse', async () => {
    const script = ticks(300, (time) => ({ p: a(time - (time % 120_000)), q: a(time) }));
    expect((await count(script, {}, { through: () => mixing })).late).toBe(0);
  });

  test.each([
    [/'p' is behind, and a step before this one mixes/, (time) => ({ p: behind(a(time)), q: behind(a(time)) }), mixing],
    [/'q' sends nothing. Lower idle/, (time) => ({ p: a(time), q: [] }), identity],
  ])('is warned of: %p', async (reason, make, step) => {
    const { warnings } = await count(ticks(400, make), { idle: false }, { through: () => step });
    expect(warnings).toEqual([expect.stringMatching(reason)]);
  });
});
