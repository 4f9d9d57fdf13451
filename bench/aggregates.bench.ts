// Fields against the same aggregate written by hand, and calendar windows against fixed ones.
import { from } from 'rxjs';
import {
  agg,
  aggregateByKey,
  aggregateByKeyAndWindow,
  combineByKey,
  eventTimeWindow,
  keyBy,
  mapValues,
} from 'rxjs-microbatch';
import type { Batch, BatchOperator, Pair, Windowed } from 'rxjs-microbatch';
import { batchesOf, collectSync } from 'rxjs-microbatch/testing';
import { race, seededRandom, target } from './harness.js';

const BATCH = 50_000;
const BATCHES = 20;
const HOUR = 3_600_000;
const OPTIONS = { clock: 'cpu', rounds: 11 } as const;

interface Order {
  shop: string;
  buyer: string;
  at: number;
  price: number;
}

/** Orders over ten days of January, each up to `disorder` early. */
function ordersOf(shops: number, disorder = 0): Batch<Order>[] {
  const random = seededRandom();
  const names = (prefix: string, length: number) => Array.from({ length }, (_, n) => prefix + n);
  const [shopNames, buyers] = [names('shop', shops), names('buyer', 500)];
  const order = (n: number) => ({
    shop: shopNames[random(shops)],
    buyer: buyers[random(500)],
    at: Date.UTC(2001, 0, 10) + Math.floor((n * 240 * HOUR) / (BATCH * BATCHES)) - random(disorder),
    price: random(100_000) / 100,
  });
  const arrays = Array.from({ length: BATCHES }, (_, b) =>
    Array.from({ length: BATCH }, (_, n) => order(b * BATCH + n)),
  );
  const batches: Batch<Order>[] = [];
  batchesOf(arrays).subscribe((batch) => batches.push(batch));
  return batches;
}

const over = (batches: Batch<Order>[], operator: BatchOperator<Pair<string, Order>, unknown>) => ({
  run: () =>
    collectSync(
      from(batches).pipe(
        keyBy(({ shop }) => shop),
        operator,
      ),
    ),
});

const fields = {
  orders: agg.count<Order>(),
  revenue: agg.sum(({ price }: Order) => price),
  low: agg.min(({ price }: Order) => price),
  high: agg.max(({ price }: Order) => price),
};
const byHand = {
  create: ({ price }: Order) => ({ orders: 1, revenue: price, low: price, high: price }),
  add(totals: Record<keyof typeof fields, number>, { price }: Order) {
    totals.orders++;
    totals.revenue += price;
    if (price < totals.low) totals.low = price;
    if (price > totals.high) totals.high = price;
    return totals;
  },
};
const days = { timestamp: ({ at }: Order) => at, length: '1d' } as const;

for (const shops of [100, 10_000]) {
  const orders = ordersOf(shops);
  const windows = await race(
    `Count, sum, min and max in eventTimeWindow, ${BATCH * BATCHES} orders of ${shops} shops`,
    {
      'create and add': over(orders, eventTimeWindow({ ...days, ...byHand })),
      aggregate: over(orders, eventTimeWindow({ ...days, aggregate: fields })),
    },
    OPTIONS,
  );
  target('fields over by hand', windows.aggregate / windows['create and add'], { atMost: 1.3 });

  const batches = await race(
    'The same within each batch',
    {
      combineByKey: over(orders, combineByKey({ ...byHand, merge: (left) => left })),
      aggregateByKey: over(orders, aggregateByKey(fields)),
    },
    OPTIONS,
  );
  target('fields over by hand', batches.aggregateByKey / batches.combineByKey, { atMost: 1.3 });
}

const orders = ordersOf(100);
const exact = eventTimeWindow({
  ...days,
  create: ({ price, buyer }: Order) => ({ orders: 1, revenue: price, buyers: new Set([buyer]) }),
  add(totals, { price, buyer }) {
    totals.orders++;
    totals.revenue += price;
    totals.buyers.add(buyer);
    return totals;
  },
});
const sizes = mapValues(
  ({ start, end, value }: Windowed<{ orders: number; revenue: number; buyers: Set<string> }>) => ({
    start,
    end,
    value: { ...value, mean: value.revenue / value.orders, buyers: value.buyers.size },
  }),
);
const aggregate = {
  orders: fields.orders,
  revenue: fields.revenue,
  mean: agg.mean(({ price }: Order) => price),
  buyers: agg.distinct(({ buyer }: Order) => buyer),
};
const buyers = await race(
  'Count, sum, mean and distinct in eventTimeWindow, 100 shops',
  {
    'create and add': over(orders, (pairs) => pairs.pipe(exact, sizes)),
    aggregate: over(orders, eventTimeWindow({ ...days, aggregate })),
  },
  OPTIONS,
);
target('fields over by hand', buyers.aggregate / buyers['create and add'], { atMost: 1.3 });

// A batch costs by its own records, however much the window holds already.
const ids = Array.from({ length: 400 }, (_, b) =>
  Array.from({ length: 500 }, (_, n): Pair<number, number> => [0, b * 500 + n]),
);
const distinctOver = (length: number) => ({
  run: () =>
    collectSync(
      batchesOf(ids).pipe(aggregateByKeyAndWindow({ ids: agg.distinct((id) => id) }, { length, slide: length })),
    ),
  result: (batches: Pair<number, { ids: number }>[][]) => batches.flat().reduce((sum, [, { ids }]) => sum + ids, 0),
});
const lengths = await race(
  'Distinct ids in tumbling windows of batch time',
  { '10 batches': distinctOver(10_000), '400 batches': distinctOver(400_000) },
  OPTIONS,
);
target('long over short', lengths['400 batches'] / lengths['10 batches'], { atMost: 4 });

for (const disorder of [0, 48 * HOUR]) {
  const orders = ordersOf(100, disorder);
  const counting = { timestamp: days.timestamp, lateness: disorder, create: () => 1, add: (n: number) => n + 1 };
  const times = await race(
    `Days in New York, ${disorder === 0 ? 'in order' : 'up to two days out of order'}`,
    {
      fixed: over(orders, eventTimeWindow({ ...counting, length: '1d', offset: '5h' })),
      // Calendar windows have this maxJump by default. Where a batch spans more, the watermark does more for a record.
      'fixed, same maxJump': over(
        orders,
        eventTimeWindow({ ...counting, length: '1d', offset: '5h', maxJump: disorder + 60_000 }),
      ),
      calendar: over(orders, eventTimeWindow({ ...counting, calendar: 'day', timeZone: 'America/New_York' })),
    },
    OPTIONS,
  );
  target('calendar over fixed, same maxJump', times.calendar / times['fixed, same maxJump'], { atMost: 1.2 });
  target('calendar over fixed', times.calendar / times.fixed, { atMost: 1.2 });
}
