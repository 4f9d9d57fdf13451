import fc from 'fast-check';
import { agg, eventTimeWindow, memoryCheckpoint } from 'rxjs-microbatch';
import { batchesOf, collectSync } from 'rxjs-microbatch/testing';
import { TimeZone } from '../../../src/state/event-time/time-zone.js';
import { thrownBy } from '../../support/virtual.js';
import { counting, identity, keyed, listing, runJob, scripted } from './support.js';

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const at = (text) => Date.parse(text);

const windowsOf = (options, times) =>
  collectSync(batchesOf([keyed('a', ...times)]).pipe(eventTimeWindow({ ...listing, ...options })))
    .flat()
    .map(([, window]) => window);

// prettier-ignore
test.each([
  ['a 23-hour day', { timeZone: 'America/New_York' }, '2024-03-10T00:00-05:00', '2024-03-11T00:00-04:00'],
  ['a 25-hour day', { timeZone: 'America/New_York' }, '2024-11-03T00:00-04:00', '2024-11-04T00:00-05:00'],
  ['a half-hour zone', { timeZone: 'Asia/Kolkata' }, '2024-06-01T00:00+05:30', '2024-06-02T00:00+05:30'],
  ['a quarter-hour zone', { timeZone: 'Asia/Kathmandu' }, '2024-06-01T00:00+05:45', '2024-06-02T00:00+05:45'],
  ['a change of half an hour', { timeZone: 'Australia/Lord_Howe' }, '2023-10-01T00:00+10:30', '2023-10-02T00:00+11:00'],
  ['a day with no midnight', { timeZone: 'America/Sao_Paulo' }, '2018-11-04T01:00-02:00', '2018-11-05T00:00-02:00'],
  ['the day before it', { timeZone: 'America/Sao_Paulo' }, '2018-11-03T00:00-03:00', '2018-11-04T01:00-02:00'],
  ['a day whose last hour repeats', { timeZone: 'America/Sao_Paulo' }, '2019-02-16T00:00-02:00', '2019-02-17T00:00-03:00'],
  ['a day with two midnights', { timeZone: 'America/Havana' }, '2023-11-05T00:00-04:00', '2023-11-06T00:00-05:00'],
  ['clocks that go back over midnight', { timeZone: 'America/St_Johns' }, '2006-10-29T00:00-02:30', '2006-10-30T00:00-03:30'],
  ['the day before one that was skipped', { timeZone: 'Pacific/Apia' }, '2011-12-29T00:00-10:00', '2011-12-31T00:00+14:00'],
  ['the day after it', { timeZone: 'Pacific/Apia' }, '2011-12-31T00:00+14:00', '2012-01-01T00:00+14:00'],
  ['an offset in seconds', { timeZone: 'Africa/Monrovia' }, '1971-06-01T00:44:30Z', '1971-06-02T00:44:30Z'],
  ['UTC, by default', {}, '1969-12-31T00:00Z', '1970-01-01T00:00Z'],
  ['GMT', { timeZone: 'GMT' }, '2024-06-01T00:00Z', '2024-06-02T00:00Z'],
  ['a day from 04:00', { timeZone: 'Europe/Berlin', offset: '4h' }, '2024-03-30T04:00+01:00', '2024-03-31T04:00+02:00'],
  ['a day from a skipped 02:30', { timeZone: 'Europe/Berlin', offset: '150m' }, '2024-03-31T03:00+02:00', '2024-04-01T02:30+02:00'],
  ['a day from 17:00', { timeZone: 'America/Chicago', offset: '-7h' }, '2024-11-02T17:00-05:00', '2024-11-03T17:00-06:00'],
  ['a week', { calendar: 'week', timeZone: 'Europe/London' }, '2024-03-25T00:00Z', '2024-04-01T00:00+01:00'],
  ['a week from Sunday', { calendar: 'week', weekStart: 'sunday' }, '2024-12-29T00:00Z', '2025-01-05T00:00Z'],
  ['a leap February', { calendar: 'month', timeZone: 'Asia/Tokyo' }, '2024-02-01T00:00+09:00', '2024-03-01T00:00+09:00'],
  ['a month with no first midnight', { calendar: 'month', timeZone: 'America/Asuncion' }, '2023-10-01T01:00-03:00', '2023-11-01T00:00-03:00'],
  ['a month from the 15th', { calendar: 'month', offset: '14d' }, '2023-12-15T00:00Z', '2024-01-15T00:00Z'],
  ['a month long ago', { calendar: 'month' }, '0050-02-01T00:00Z', '0050-03-01T00:00Z'],
])('%s', (_, options, from, until) => {
  const [start, end] = [at(from), at(until)];
  const windows = windowsOf({ calendar: 'day', ...options }, [end, start - 1, end - 0.5, start, start + HOUR / 2]);
  expect(windows).toEqual([
    { start: expect.any(Number), end: start, value: [start - 1] },
    { start, end, value: [end - 0.5, start, start + HOUR / 2] },
    { start: end, end: expect.any(Number), value: [end] },
  ]);
});

test('a window holds the records of one local date, week or month, and ends where that does', () => {
  const zones = [
    'America/New_York',
    'America/Santiago',
    'Asia/Tehran',
    'Asia/Beirut',
    'Africa/Cairo',
    'Pacific/Chatham',
  ];
  const cases = fc.record({
    calendar: fc.constantFrom('day', 'week', 'month'),
    timeZone: fc.constantFrom(...zones, 'Pacific/Kiritimati', 'Pacific/Pago_Pago'),
    from: fc.integer({ min: at('2012-01-01'), max: at('2030-01-01') }),
  });
  const property = fc.property(cases, ({ calendar, timeZone, from }) => {
    const format = new Intl.DateTimeFormat('sv', { timeZone });
    const label = (time) => {
      const date = format.format(time);
      const monday = at(date) - ((new Date(date).getUTCDay() + 6) % 7) * DAY;
      return { day: date, week: monday, month: date.slice(0, 7) }[calendar];
    };
    const times = Array.from({ length: 250 }, (_, n) => from + n * 19 * HOUR);
    const windows = windowsOf({ calendar, timeZone }, times);
    expect(windows.flatMap(({ value }) => value)).toEqual(times);
    const wrong = windows.filter(({ start, end, value }) => {
      const own = label(start);
      return [end - 1, ...value].some((time) => label(time) !== own) || [start - 1, end].map(label).includes(own);
    });
    expect(wrong).toEqual([]);
  });
  fc.assert(property, { seed: 17, numRuns: 30 });
});

test.each(['day', 'week', 'month'])('the furthest times that a Date can hold have a %s', (calendar) => {
  const windows = windowsOf({ calendar, timeZone: 'America/New_York' }, [-8.64e15, 8.64e15]);
  expect(windows.map(({ start, end, value: [time] }) => start <= time && time < end && end - start < 32 * DAY)).toEqual(
    [true, true],
  );
});

describe('in a job', () => {
  const newYork = { timestamp: identity, aggregate: { n: agg.count() }, calendar: 'day', timeZone: 'America/New_York' };
  const midnight = at('2024-11-04T00:00-05:00');
  const script = [midnight - 24.5 * HOUR, midnight - 1, midnight, midnight - 2].map((time) => ({
    p: keyed('a', time),
  }));
  const sunday = { start: midnight - 25 * HOUR, end: midnight };
  const monday = { start: midnight, end: midnight + DAY };

  test('a day closes at local midnight, and what comes for it afterwards is late', async () => {
    const { output, late } = await runJob((job) => scripted(job, script).pipe(eventTimeWindow(newYork)));
    expect(output).toEqual({ 3: [['a', { ...sunday, value: { n: 2 } }]], 5: [['a', { ...monday, value: { n: 1 } }]] });
    expect(late).toBe(1);
  });

  test.each([
    ['day', 13 * HOUR],
    ['week', 8 * DAY],
    ['month', 31 * DAY],
  ])('one record from a clock that is ahead does not close the %s', async (calendar, ahead) => {
    const noon = midnight + 12 * HOUR;
    const ticks = [[noon], [noon + 1000, noon + ahead], [noon + 2000], [noon + 3000]];
    const script = ticks.map((times) => ({ p: keyed('a', ...times) }));
    const { output, late } = await runJob(
      (job) => scripted(job, script).pipe(eventTimeWindow({ ...newYork, calendar })),
      { startAt: noon },
    );
    const counts = Object.values(output).flatMap((windows) => windows.map(([, { value }]) => value.n));
    expect([counts, late]).toEqual([[4, 1], 0]);
  });

  test.each([
    ['final', HOUR],
    ['final', -HOUR],
    ['update', HOUR],
    ['update', -HOUR],
  ])("with emit: '%s', an open day stays whole when the zone's rules move it by %i ms", async (emit, shift) => {
    const noon = midnight + 12 * HOUR;
    const script = [[noon, noon + 1], [noon + 2], [noon + DAY]].map((times) => ({ p: keyed('a', ...times) }));
    const checkpoint = memoryCheckpoint();
    const run = (options) =>
      runJob((job) => scripted(job, script).pipe(eventTimeWindow({ ...newYork, name: 'days', emit })), {
        checkpoint,
        ...options,
      });
    await run({ ticks: 1 });
    const { firstAt } = TimeZone.prototype;
    const newRules = jest.spyOn(TimeZone.prototype, 'firstAt').mockImplementation(function (wall) {
      return firstAt.call(this, wall) + shift;
    });
    const { output } = await run({ startAt: 1000 }).finally(() => newRules.mockRestore());
    expect(Object.values(output).flat()).toEqual([
      ['a', { start: midnight, end: midnight + DAY + shift, value: { n: 3 } }],
      ['a', { start: midnight + DAY + shift, end: midnight + 2 * DAY + shift, value: { n: 1 } }],
    ]);
  });

  test('a day with few records closes on time', async () => {
    const script = [{ p: keyed('a', midnight - HOUR) }, { p: keyed('a', midnight + 1000) }];
    const { output } = await runJob((job) => scripted(job, script, { endless: true }).pipe(eventTimeWindow(newYork)), {
      startAt: midnight,
      ticks: 63,
    });
    expect(Object.values(output)).toEqual([[['a', { ...sunday, value: { n: 1 } }]]]);
  });

  test("emit: 'update' shows the day so far", async () => {
    const { output } = await runJob((job) =>
      scripted(job, script).pipe(eventTimeWindow({ ...newYork, emit: 'update' })),
    );
    expect(Object.values(output).flat()).toEqual([
      ['a', { ...sunday, value: { n: 1 } }],
      ['a', { ...sunday, value: { n: 2 } }],
      ['a', { ...monday, value: { n: 1 } }],
    ]);
  });

  test('an open day survives a restart, and a checkpoint of another zone is refused', async () => {
    const checkpoint = memoryCheckpoint();
    const run = (options, ticks?) =>
      runJob((job) => scripted(job, script).pipe(eventTimeWindow({ ...newYork, name: 'days', ...options })), {
        checkpoint,
        ticks,
      });
    await run({}, 1);
    await expect(run({ timeZone: 'America/Chicago' })).rejects.toMatchObject({ code: 'CHECKPOINT_MISMATCH' });
    expect(Object.values((await run({})).output)[0]).toEqual([['a', { ...sunday, value: { n: 2 } }]]);
  });
});

test.each([['-8h'], [-8 * HOUR], ['16h'], ['-32h']])(
  'days of fixed length with offset %s start at midnight in UTC+8',
  (offset) => {
    const start = at('2024-06-01T00:00+08:00');
    expect(windowsOf({ length: '1d', offset }, [start])).toEqual([{ start, end: start + DAY, value: [start] }]);
  },
);

test.each([
  [{ calendar: 'year' }, "calendar is 'year'. Use 'day' or 'week' or 'month'"],
  [{ calendar: 'day', timeZone: 'New York' }, "timeZone is 'New York'. Use an IANA name"],
  ...['BST', 'AST', 'est'].map((timeZone) => [{ calendar: 'day', timeZone }, 'and not an abbreviation']),
  [{ calendar: 'day', length: '1d' }, 'Leave out length or calendar'],
  [{ calendar: 'week', slide: '1d' }, 'Leave out slide or calendar'],
  [{ calendar: 'day', weekStart: 'sunday' }, "weekStart is about calendar: 'week'"],
  [{ calendar: 'week', weekStart: 0 }, "weekStart is 0. Use 'monday' or"],
  [{ calendar: 'day', offset: '-1d' }, "offset is '-1d'. Use less than '1d' either way"],
  [{ length: '1d', timeZone: 'Asia/Tokyo' }, "timeZone needs calendar: 'day'"],
  [{ length: '1d', offset: '--1h' }, "offset is '--1h'"],
  [{ length: '1d', offset: -0.5 }, 'offset is -0.5'],
])('%j is refused', (options, message) => {
  const error = thrownBy(() => eventTimeWindow({ ...counting, ...options }));
  expect(error).toMatchObject({ code: 'INVALID_OPTION', message: expect.stringContaining(message) });
});
