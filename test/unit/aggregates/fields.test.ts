// Each kind of field against a naive model, however the values are split, merged, copied and saved.
import fc from 'fast-check';
import { agg, aggregateByKey, mapRecords } from 'rxjs-microbatch';
import { batchesOf, collectSync } from 'rxjs-microbatch/testing';
import { checkFields, combinerOf } from '../../../src/batch/aggregate/fields.js';
import { Check } from '../../../src/common/check.js';
import { decodeValue, encodeValue } from '../../../src/state/codec.js';
import { thrownBy } from '../../support/virtual.js';
import { byTime, everyField, naive, seeded, values } from './support.js';

const rowsOf = (fields, timestamp?) =>
  combinerOf(checkFields(new Check('test'), 'fields', fields), undefined, timestamp);
const saved = (row) => decodeValue(encodeValue(row));
const fold = (rows, [first, ...rest]) => rest.reduce((row, value) => rows.add(row, value), rows.create(first));
const resultOf = (field, all) =>
  collectSync(
    batchesOf([all]).pipe(
      mapRecords((value) => ['a', value]),
      aggregateByKey({ field }),
    ),
  )[0][0][1].field;

function withoutGeneratedCode(make) {
  const forbidden = jest.spyOn(globalThis, 'Function').mockImplementation(() => {
    throw new EvalError('Code generation from strings disallowed');
  });
  try {
    const made = make();
    expect(forbidden).toHaveBeenCalled();
    return made;
  } finally {
    forbidden.mockRestore();
  }
}

/** Cuts the values at random, and saves and reads back rows at random. */
function foldAnyhow(rows, all, random) {
  const perhapsSaved = (row) => (random() < 0.3 ? saved(row) : random() < 0.3 ? rows.copy(row) : row);
  if (all.length === 1) return rows.create(all[0]);
  if (random() < 0.5) return rows.add(perhapsSaved(foldAnyhow(rows, all.slice(0, -1), random)), all.at(-1));
  const cut = 1 + Math.floor(random() * (all.length - 1));
  return rows.merge(...[all.slice(0, cut), all.slice(cut)].map((part) => perhapsSaved(foldAnyhow(rows, part, random))));
}

describe.each([
  ['with generated code', (make) => make()],
  ['without', withoutGeneratedCode],
])('%s', (_, building) => {
  const lists = fc.array(values, { minLength: 1, maxLength: 30, size: 'max' });

  test.each([
    ['in order of arrival', undefined, (all) => all],
    ['by event time', ({ time }) => time, byTime],
  ])('any splits and merges equal the model %s', (_, timestamp, inOrder) => {
    const rows = building(() => rowsOf(everyField(), timestamp));
    const property = fc.property(lists, fc.nat(), (all, seed) => {
      expect(rows.result(foldAnyhow(rows, all, seeded(seed)))).toEqual(naive(inOrder(all)));
    });
    fc.assert(property, { seed: 17, numRuns: 150 });
  });

  test('an error names the field, and what a function throws stays as it is', () => {
    const boom = new Error('boom');
    const rows = building(() => rowsOf({ n: agg.count(), revenue: agg.sum((get) => get()) }));
    expect(thrownBy(() => rows.create(() => NaN)).message).toMatch(/^The field 'revenue' \(agg.sum\): .* gave NaN/);
    expect(
      thrownBy(() =>
        rows.create(() => {
          throw boom;
        }),
      ),
    ).toBe(boom);
  });

  test('any name is only a name', () => {
    const names = ['__proto__', 'constructor', '"]; throw 1; //', '', '0'];
    const rows = building(() => rowsOf(Object.fromEntries(names.map((name) => [name, agg.count()]))));
    expect(Object.entries(rows.result(rows.create(1))).sort()).toEqual(names.map((name) => [name, 1]).sort());
  });
});

test('a copy, a result and the later side of a merge do not change when a row does', () => {
  const rows = rowsOf({ ...everyField(), many: agg.approxDistinct(({ time }) => time) });
  const from = (start, length) => Array.from({ length }, (_, n) => ({ time: start + n, n: start + n, id: start + n }));
  for (const size of [2, 600]) {
    const later = fold(rows, from(0, size));
    const [before, result] = [encodeValue(later), rows.result(later)];
    for (const row of [rows.copy(later), rows.merge(rows.create({ time: 0 }), later)])
      from(1000, 50).reduce(rows.add, row);
    expect(encodeValue(later)).toEqual(before);
    from(1000, 50).reduce(rows.add, later);
    expect(result).toEqual(rows.result(decodeValue(before)));
  }
});

describe('quantile', () => {
  const exact = (all, q) => all.toSorted((a, b) => a - b)[Math.max(0, Math.ceil(q * all.length) - 1)];

  test('is within 1% for numbers of any size and sign', () => {
    const numbers = fc.double({ noNaN: true, noDefaultInfinity: true }).filter((n) => n === 0 || Math.abs(n) > 1e-307);
    const property = fc.property(fc.array(numbers, { minLength: 1, maxLength: 40 }), fc.nat(64), (all, part) => {
      const rows = rowsOf({ q: agg.quantile(part / 64, (n) => n) });
      const [found, wanted] = [rows.result(foldAnyhow(rows, all, seeded(part))).q, exact(all, part / 64)];
      expect(Math.abs(found - wanted)).toBeLessThanOrEqual(Math.abs(wanted) / 100);
    });
    fc.assert(property, { seed: 17, numRuns: 300 });
  });

  test('stays small and within 1% over a long tail', () => {
    const random = seeded(1);
    const all = Array.from({ length: 50_000 }, () => 1 / (random() + 1e-6) ** 1.1);
    const shares = [0.01, 0.5, 0.95, 0.999];
    for (const q of shares)
      expect(
        Math.abs(
          resultOf(
            agg.quantile(q, (n) => n),
            all,
          ) /
            exact(all, q) -
            1,
        ),
      ).toBeLessThan(0.01);
    expect(encodeValue(fold(rowsOf({ q: agg.quantile(0.5, (n) => n) }), all)).length).toBeLessThan(8000);
  });

  test('is exact at both ends, and for whole numbers up to 128', () => {
    expect(
      [0, 1].map((q) =>
        resultOf(
          agg.quantile(q, (n) => n),
          [1234.5, -0.123, 77],
        ),
      ),
    ).toEqual([-0.123, 1234.5]);
    const hundred = Array.from({ length: 100 }, (_, n) => n + 1);
    expect(
      hundred.map((n) =>
        resultOf(
          agg.quantile(n / 100, (n) => n),
          hundred,
        ),
      ),
    ).toEqual(hundred);
  });
});

describe('approxDistinct', () => {
  const rows = rowsOf({ n: agg.approxDistinct((id) => id) });

  test.each([
    ['counters', (n) => n],
    ['names', (n) => `user-${n}@example.com`],
    ['pairs', (n) => [n % 300, Math.floor(n / 300)]],
  ])('is within 2%% of a growing number of %s, in bounded memory', (_, idOf) => {
    let row = rows.create(idOf(0));
    for (let count = 1, next = 1; count <= 150_000; row = rows.add(row, idOf(count++))) {
      if (count < next) continue;
      next *= 1.7;
      expect(Math.abs(rows.result(row).n / count - 1)).toBeLessThanOrEqual(0.02);
      expect(encodeValue(row).length).toBeLessThan(16_400);
    }
  });

  test('gives the same for any split, with repeats, on either side of where it changes form', () => {
    const ids = (from, length) => Array.from({ length }, (_, n) => from + n);
    for (const [a, b] of [
      [300, 300],
      [400, 500],
      [10, 2000],
      [2000, 10],
      [2000, 3000],
    ]) {
      const [left, right] = [ids(0, a), ids(a - 100, b)];
      const merged = rows.merge(saved(fold(rows, left)), saved(fold(rows, right)));
      expect(rows.result(merged)).toEqual(rows.result(fold(rows, [...right, ...left])));
    }
  });
});

test('min, max and top order bigints, strings and Dates', () => {
  expect(
    resultOf(
      agg.max((n) => n),
      [2n ** 64n, 2n ** 64n + 1n, 5],
    ),
  ).toBe(2n ** 64n + 1n);
  expect(
    resultOf(
      agg.min((date) => date),
      [new Date(9), new Date(3), new Date(5)],
    ),
  ).toEqual(new Date(3));
  expect(
    resultOf(
      agg.top(2, ([date]) => date),
      [
        [new Date(1), 'a'],
        [new Date(1), 'b'],
        [new Date(2), 'c'],
      ],
    ).map(([, id]) => id),
  ).toEqual(['c', 'a']);
});

describe('a value that would spoil a result is refused', () => {
  const self = (value) => value;
  const numeric = { sum: agg.sum(self), mean: agg.mean(self), quantile: agg.quantile(0.5, self) };
  const ordered = { min: agg.min(self), max: agg.max(self), top: agg.top(1, self) };

  test.each(Object.keys(numeric))('by %s', (kind) => {
    for (const bad of [NaN, Infinity, -Infinity, '2', '', 2n, true, [2], new Date(2)]) {
      const error = thrownBy(() => resultOf(numeric[kind], [1, bad]));
      expect(error).toMatchObject({
        code: 'INVALID_RECORD',
        message: expect.stringContaining('Return a finite number, or null'),
      });
    }
  });

  test.each(Object.keys(ordered))('by %s', (kind) => {
    for (const all of [[NaN], [1, NaN], [1, '2'], ['1', 2], [new Date(NaN)], [1, new Date(2)], [{}], [true]])
      expect(thrownBy(() => resultOf(ordered[kind], all))).toMatchObject({ code: 'INVALID_RECORD' });
  });

  test('by a sum that overflows, in a merge too', () => {
    const rows = rowsOf(numeric);
    expect(thrownBy(() => fold(rows, [1e308, 1e308])).code).toBe('LIMIT_EXCEEDED');
    expect(thrownBy(() => rows.merge(rows.create(1e308), rows.create(1e308))).code).toBe('LIMIT_EXCEEDED');
  });

  test.each(Object.keys(agg))('by %s, if it is a Promise', (kind) => {
    const field = agg[kind](...({ quantile: [0.5], top: [1] }[kind] ?? []), async () => 1);
    expect(thrownBy(() => resultOf(field, [1])).message).toContain('mapRecordsAsync');
  });
});

test.each([
  [() => agg.sum('cents'), "agg.sum: of is 'cents'. Use a function."],
  [() => agg.quantile(95, (n) => n), 'agg.quantile: q is 95. Use a number from 0 to 1'],
  [() => agg.quantile(NaN, (n) => n), 'agg.quantile: q is NaN'],
  [() => agg.top(10_001, (n) => n), 'agg.top: n is 10001. Use a whole number from 1 to 10000.'],
  [() => agg.top(3), 'agg.top: by is missing'],
  [() => aggregateByKey({}), 'fields is {}. Use an object of fields'],
  [() => aggregateByKey([agg.count()]), 'Use an object of fields'],
  [() => aggregateByKey(agg.count()), 'fields is a single agg.count. Give it a name'],
  [() => aggregateByKey({ n: agg.count }), "the field 'n' is a function. Use what a function of agg returns"],
])('mistake %# is refused where it is written', (make, message) => {
  expect(thrownBy(make)).toMatchObject({ code: 'INVALID_OPTION', message: expect.stringContaining(message) });
});
