import fc from 'fast-check';
import { RateControl } from '../../../src/job/rate-control.js';
import { seeded } from '../../chaos/random.js';

const BACKLOG = [1e9];
const sum = (values: number[]) => values.reduce((a, b) => a + b, 0);
const control = (options = {}) => new RateControl({ interval: 1000, adaptive: true, ...options });

/** Runs batches that take `cost(records)` ms, one after another as a job does. */
function simulate(rate: RateControl, cost: (records: number) => number, count: number, lags = BACKLOG) {
  let schedulingDelay = 0;
  return Array.from({ length: count }, () => {
    const records = sum(rate.quotas(lags));
    const processingTime = cost(records);
    rate.observe(records, lags.length, { processingTime, schedulingDelay });
    schedulingDelay = Math.max(0, schedulingDelay + processingTime - 1000);
    return { records, time: processingTime, delay: schedulingDelay };
  });
}

test('it settles a little under the interval with no delay, whatever a record and a batch cost', () => {
  const perRecord = fc.double({ min: -4, max: 0.5, noNaN: true }).map((exponent) => 10 ** exponent);
  const property = fc.property(perRecord, fc.nat(600), (perRecord, fixed) => {
    for (const { time, delay } of simulate(control(), (n) => fixed + n * perRecord, 120).slice(-10)) {
      expect(time).toBeGreaterThan(800);
      expect(time).toBeLessThan(900);
      expect(delay).toBe(0);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('it follows a sink that slows down and recovers', () => {
  const rate = control();
  const settled = (perRecord: number) => simulate(rate, (n) => n * perRecord, 40).at(-1).records;
  expect([0.01, 0.1, 0.01].map(settled).map((n) => Math.round(n / 100) * 100)).toEqual([85_000, 8500, 85_000]);
});

test('the first batch is bounded, and so is growth', () => {
  expect(simulate(control(), () => 0, 3).map(({ records }) => records)).toEqual([5000, 50_000, 500_000]);
  expect(control({ initialRate: 30, interval: 100 }).quotas(BACKLOG)).toEqual([3]);
  expect(control({ adaptive: false }).quotas(BACKLOG)).toEqual(BACKLOG);
  expect(control({ adaptive: false }).rate(1)).toBeUndefined();
});

test('empty batches and quick small ones leave the limit alone, and one hiccup only halves it', () => {
  const rate = control();
  simulate(rate, (n) => n / 100, 10);
  const before = rate.rate(1);
  simulate(rate, () => 5000, 5, [0]);
  simulate(rate, () => 100, 5, [3]);
  expect(rate.rate(1)).toBe(before);
  simulate(rate, () => 1000, 1, [3]);
  expect(rate.rate(1)).toBe(Math.floor(before / 2));
});

test('a job that was keeping up takes all that has gathered during a hiccup, but not after two', () => {
  const rate = control();
  simulate(rate, (n) => n / 100, 10);
  simulate(rate, () => 1200, 1, [50_000]);
  expect(rate.quotas([60_000])).toEqual([60_000]);
  simulate(rate, () => 1200, 1, [60_000]);
  expect(rate.quotas([60_000])[0]).toBeLessThan(45_000);
});

test('a sink that needs longer than the interval for one record gets a few at a time', () => {
  const batches = simulate(control({ initialRate: 10 }), (n) => n * 5000, 200);
  expect(new Set(batches.slice(1).map(({ records }) => records))).toEqual(new Set([1, 2, 3]));
});

test('a sink whose fixed cost is over the interval is not starved', () => {
  const batches = simulate(control(), (n) => 1500 + n / 100, 300).slice(50);
  // With no limit at all it would approach 100 records a millisecond.
  expect(sum(batches.map(({ records }) => records)) / sum(batches.map(({ time }) => time))).toBeGreaterThan(15);
});

describe.each([1, 16])('with %i partitions', (partitions) => {
  const lags = new Array(partitions).fill(1e9);
  /** Each record takes 0.01 ms, and a batch from half to one and a half times its usual time. */
  function uneven(fixed: number, seed: number, options = {}) {
    const random = seeded(seed);
    const cost = (n) => (fixed + n / 100) * (0.5 + random.below(1000) / 1000);
    return simulate(control(options), cost, 400, lags).slice(100);
  }
  const useful = (batches) => sum(batches.map(({ records }) => records / 100)) / sum(batches.map(({ time }) => time));
  const seeds = [1, 2, 3, 4, 5, 6, 7, 8];

  test.each([800, 1000, 1500, 4000])('an uneven fixed cost of %i ms does not starve it', (fixed) => {
    for (const seed of seeds) expect(useful(uneven(fixed, seed))).toBeGreaterThan(0.05);
  });

  test('it gets away from the least batch that it can make', () => {
    expect(useful(simulate(control({ initialRate: 1 }), (n) => 1500 + n / 100, 100, lags))).toBeGreaterThan(0.15);
  });

  test('uneven times are not taken for a fixed cost', () => {
    for (const seed of seeds) {
      const delays = uneven(200, seed).map(({ delay }) => delay);
      expect(sum(delays) / delays.length).toBeLessThan(250);
    }
  });
});

test('maxRatePerPartition holds from the first batch, also below one record a batch', () => {
  const sizes = (options, lags) => simulate(control(options), () => 1, 10, lags).map(({ records }) => records);
  expect(sizes({ maxRatePerPartition: 2000 }, [1e5, 1e5, 1e5])).toEqual(new Array(10).fill(6000));
  expect(sizes({ maxRatePerPartition: 0.3 }, BACKLOG)).toEqual([0, 0, 0, 1, 0, 0, 1, 0, 0, 1]);
  expect(sum(sizes({ maxRatePerPartition: 2.5, adaptive: false }, BACKLOG))).toBe(25);
});

test('the limit is shared by lag, and what the cap withholds goes to the others', () => {
  expect(control({ initialRate: 1000 }).quotas([6000, 0, 3000, 1000])).toEqual([600, 0, 300, 100]);
  expect(control({ initialRate: 1000, maxRatePerPartition: 400 }).quotas([6000, 3000, 1000])).toEqual([400, 400, 200]);
});

test('no partition with records gets nothing, and the total keeps to the limit', () => {
  const lags = fc.array(fc.oneof(fc.nat(5), fc.nat()), { minLength: 1 });
  const property = fc.property(lags, fc.integer({ min: 1, max: 1e6 }), (lags, initialRate) => {
    const quotas = control({ initialRate }).quotas(lags);
    lags.forEach((lag, n) => expect(quotas[n] <= lag && quotas[n] >= Math.min(lag, 1)).toBe(true));
    expect(sum(quotas)).toBeLessThanOrEqual(initialRate + lags.length);
    expect(sum(quotas)).toBeGreaterThanOrEqual(Math.min(initialRate, sum(lags)) - lags.length);
  });
  fc.assert(property, { seed: 2, numRuns: 500 });
});

test('under a quota that lets bursts through, batches stay near what it allows', () => {
  const control = new RateControl({ interval: 1000, adaptive: true });
  const [quota, burst] = [50, 500];
  const times = [];
  let [credit, written] = [burst, 0];
  for (let n = 0; n < 300; n++) {
    const [records] = control.quotas([1e9]);
    const throttled = (1000 * Math.max(0, records - credit)) / quota;
    times.push(Math.max(1000, throttled + 10));
    credit = Math.min(burst, credit - records + (quota * times[n]) / 1000);
    written += records;
    control.observe(records, 1, { processingTime: throttled + 10, schedulingDelay: 0, throttled });
  }
  expect(Math.max(...times.slice(1))).toBeLessThan(4000);
  expect((1000 * written) / times.reduce((a, b) => a + b)).toBeGreaterThan(0.9 * quota);
});
