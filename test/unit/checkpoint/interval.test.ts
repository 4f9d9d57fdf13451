import { NEVER, identity, interval, map, startWith } from 'rxjs';
import { countByWindow, foreachBatch, memoryCheckpoint } from 'rxjs-microbatch';
import { virtualJob } from '../../support/virtual.js';

let checkpoint;
beforeEach(() => (checkpoint = memoryCheckpoint()));

/** Runs from one time to another on a record a second, and gives each batch's time and records. */
async function run(operator, batchInterval, startAt, stopAt, { failAt = -1 } = {}) {
  const { job, run, at, scheduler } = virtualJob({ checkpoint, batchInterval, startAt });
  const written = [];
  const input = NEVER.pipe(startWith(0));
  const records = interval(1000, scheduler).pipe(map(() => 1));
  at(stopAt, () => void job.stop());
  await run(
    job.stream(failAt < 0 ? records : input).pipe(
      operator,
      foreachBatch((batch) => {
        if (batch.time === failAt) throw new Error('crash');
        written.push([batch.time, ...batch]);
      }),
    ),
  );
  return written;
}

const counting = (options) => countByWindow({ name: 'recent', ...options });

test('batch times follow the new interval, and never go back', async () => {
  const times = async (...args) => (await run(identity, ...args)).map(([time]) => time);
  const all = [
    ...(await times('1s', 100, 2500)),
    ...(await times('2s', 3100, 7000)),
    ...(await times(500, 7100, 8700)),
  ];
  expect(all).toEqual([2000, 3000, 6000, 8000, 9000]);
});

test.each([
  [
    'a longer',
    '2s',
    [
      [4000, 2],
      [6000, 4],
    ],
  ],
  [
    'a shorter',
    '500ms',
    [
      [3500, 2],
      [4000, 2],
      [4500, 3],
      [5000, 3],
      [5500, 4],
    ],
  ],
])('a window keeps its records over a change to %s interval', async (_, batchInterval, expected) => {
  await run(counting({ length: '6s' }), '1s', 100, 2500);
  expect(await run(counting({ length: '6s' }), batchInterval, 3100, 5300)).toEqual(expected);
});

test('a window with a slide of its own keeps it', async () => {
  const window = () => counting({ length: '8s', slide: '4s' });
  await run(window(), '1s', 100, 2500);
  await expect(run(window(), '8s', 3100, 7500)).rejects.toThrow(/The slide of countByWindow 'recent', 4000ms/);
  expect(await run(window(), '2s', 3100, 7500)).toEqual([
    [4000, 2],
    [8000, 6],
  ]);
});

test('a window has to finish its batch at the old interval first', async () => {
  const window = () => counting({ length: '6s' });
  await expect(run(window(), '1s', 100, 2500, { failAt: 1000 })).rejects.toThrow('crash');
  await expect(run(window(), '2s', 1100, 1500)).rejects.toThrow(/unfinished.*once more with 1000ms/);
  await run(window(), '1s', 1100, 1500);
  expect(await run(window(), '2s', 2100, 2500)).toEqual([[2000, 1]]);
});
