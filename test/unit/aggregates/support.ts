import fc from 'fast-check';
import { agg } from 'rxjs-microbatch';

const present = (value) => value !== null && value !== undefined;
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const order = (a, b) => (a < b ? -1 : a > b ? 1 : 0);

/** Values with a time, a number that every histogram bin holds exactly, a string and a key. Any but the time may be missing. */
export const values = fc.record({
  time: fc.integer({ min: -20, max: 60 }),
  n: fc.oneof({ weight: 5, arbitrary: fc.integer({ min: -9, max: 100 }) }, fc.constantFrom(null, undefined)),
  text: fc.constantFrom('', 'a', 'B', 'b', 'é', null),
  id: fc.constantFrom(1, '1', 1n, 0, false, [1], { a: 1 }, new Date(1), '\0n1;', undefined),
});

export const everyField = () => ({
  all: agg.count(),
  some: agg.count(({ id }) => id),
  sum: agg.sum(({ n }) => n),
  mean: agg.mean(({ n }) => n),
  min: agg.min(({ n }) => n),
  max: agg.max(({ text }) => text),
  first: agg.first(({ id }) => id),
  last: agg.last(({ n }) => n),
  // A copy, which only a comparison by value finds equal.
  distinct: agg.distinct(({ id }) => (Array.isArray(id) ? [...id] : id)),
  approx: agg.approxDistinct(({ id }) => id),
  median: agg.quantile(0.5, ({ n }) => n),
  top: agg.top(3, ({ n }) => n),
});

/** What `everyField` gives for values that are in order. */
export function naive(all) {
  const [numbers, texts, ids] = ['n', 'text', 'id'].map((name) => all.map((value) => value[name]).filter(present));
  const ascending = numbers.toSorted(order);
  const distinct = new Set(ids.map((id) => (typeof id === 'object' ? JSON.stringify(id) : id))).size;
  return {
    all: all.length,
    some: ids.filter((id) => id !== false).length,
    sum: sum(numbers),
    mean: numbers.length > 0 ? sum(numbers) / numbers.length : null,
    min: ascending[0] ?? null,
    max: texts.toSorted(order).at(-1) ?? null,
    first: ids[0] ?? null,
    last: numbers.at(-1) ?? null,
    distinct,
    approx: distinct,
    median: ascending[Math.ceil(numbers.length / 2) - 1] ?? null,
    top: all
      .filter(({ n }) => present(n))
      .sort((a, b) => b.n - a.n)
      .slice(0, 3),
  };
}

export const byTime = (all) => all.toSorted((a, b) => a.time - b.time);

/** Numbers from 0 up to 1, the same on every run. */
export function seeded(seed) {
  return () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}
