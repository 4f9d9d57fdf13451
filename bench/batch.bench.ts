// All workloads run in one process, as they would in an application, so that shared call sites go megamorphic.
import { from, groupBy, map, mergeMap, reduce, toArray, of, type Observable } from 'rxjs';
import { Batch, collectBatches, filterRecords, flatMapRecords, mapRecords, reduceByKey } from 'rxjs-microbatch';
import { race, seededRandom, target } from './harness.js';

const random = seededRandom();
const lines = Array.from({ length: 100_000 }, () =>
  Array.from({ length: 10 }, () => `word${random(20_000)}`).join(' '),
);
const lineBatch = Batch.of(lines);

function only<T>(stream: Observable<T>): T {
  let result!: T;
  stream.subscribe((value) => (result = value));
  return result;
}
const contender = (run: () => Iterable<readonly [unknown, number]>) => ({
  run,
  result: (pairs: Iterable<[unknown, number]>) => new Map(pairs),
});

const wordCount = {
  'hand-written loop': contender(() => {
    const counts = new Map<string, number>();
    for (const line of lines) for (const word of line.split(' ')) counts.set(word, (counts.get(word) ?? 0) + 1);
    return counts;
  }),
  operators: contender(() =>
    only(
      of(lineBatch).pipe(
        flatMapRecords((line) => line.split(' ')),
        mapRecords((word) => [word, 1]),
        reduceByKey((a, b) => a + b),
        collectBatches(),
      ),
    ),
  ),
  'RxJS groupBy': contender(() =>
    only(
      from(lines).pipe(
        mergeMap((line) => line.split(' ')),
        groupBy((word) => word),
        mergeMap((group) =>
          group.pipe(
            reduce((count) => count + 1, 0),
            map((count) => [group.key, count] as const),
          ),
        ),
        toArray(),
      ),
    ),
  ),
};

/** In a regular order, since branches that cannot be foreseen would slow both sides alike and hide the difference. */
const salesOf = <K>(shops: K[]) =>
  Array.from({ length: 1_000_000 }, (_, n) => ({ shop: shops[n % shops.length], price: random(100), units: n % 7 }));
const shops = <K>(make: (n: number) => K) => Array.from({ length: 1000 }, (_, n) => make(n));
type Sale = { shop: unknown; price: number; units: number };

/** Compiled afresh for each kind of key, so that it has seen no other. It looks up each key once. */
const loopOver = (sales: Sale[], kind: string): (() => [unknown, number][]) =>
  new Function(
    'sales',
    `// ${kind}
    const sums = new Map();
    for (let n = 0; n < sales.length; n++) {
      const sale = sales[n];
      if (sale.units <= 0) continue;
      const total = sums.get(sale.shop);
      if (total) total[1] += sale.price * sale.units;
      else sums.set(sale.shop, [sale.shop, sale.price * sale.units]);
    }
    return [...sums.values()];`,
  ).bind(undefined, sales);

const revenueOf = (batch: Batch<Sale>) => () =>
  only(
    of(batch).pipe(
      filterRecords((sale) => sale.units > 0),
      mapRecords((sale) => [sale.shop, sale.price * sale.units]),
      reduceByKey((a, b) => a + b),
      collectBatches(),
    ),
  );

// A Map is at its best with integers, and with strings that it has hashed before. Word count has new ones, as most jobs do.
const cases = [
  { kind: 'integer keys from 0', keys: shops((n) => n), atMost: 1.3 },
  { kind: 'scattered integer keys', keys: shops(() => random(2 ** 30)), atMost: 1.3 },
  { kind: 'strings that are used again', keys: shops((n) => `shop${n}`), atMost: 2 },
];
const revenues = cases.map(({ kind, keys, atMost }) => {
  const sales = salesOf<unknown>(keys);
  const operators = contender(revenueOf(Batch.of(sales)));
  return { kind, atMost, contenders: { 'hand-written loop': contender(loopOver(sales, kind)), operators } };
});

for (const { operators } of [wordCount, ...revenues.map(({ contenders }) => contenders)]) operators.run();

const words = await race('Word count: 100,000 lines of 10 words, 20,000 distinct', wordCount, { rounds: 7, warmUp: 1 });
target('against the loop', words.operators / words['hand-written loop'], { atMost: 1.25 });
target('faster than groupBy', words['RxJS groupBy'] / words.operators, { atLeast: 15 });

for (const { kind, atMost, contenders } of revenues) {
  const title = `Filter, map and reduceByKey: 1,000,000 objects, 1,000 ${kind}`;
  const sums = await race(title, contenders, { rounds: 21, clock: 'cpu' });
  target('against the loop', sums.operators / sums['hand-written loop'], { atMost });
}
