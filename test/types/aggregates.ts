// Compiled by test/unit/operators/types.test.ts, and never run.
import type { Observable } from 'rxjs';
import * as mb from 'rxjs-microbatch';
import { agg, type Batch, type Pair, type Windowed } from 'rxjs-microbatch';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
/** Compiles only if the stream's records are exactly of type `Expected`. */
declare function records<Expected>(): <T>(
  stream: Observable<Batch<T>>,
  ...mismatch: Same<T, Expected> extends true ? [] : [T]
) => void;

interface Order {
  shop: string;
  at: number;
  cents: number;
  buyer: string;
  tip?: number;
  shipped: Date | null;
}
declare const orders: Observable<Batch<Order>>;
const byShop = orders.pipe(mb.keyBy((order) => order.shop));

records<Pair<string, Windowed<{ orders: number; revenue: number; buyers: number; p95: number }>>>()(
  orders.pipe(
    mb.keyBy((order) => order.shop),
    mb.eventTimeWindow({
      timestamp: (order) => order.at,
      calendar: 'day',
      timeZone: 'America/New_York',
      aggregate: {
        orders: agg.count(),
        revenue: agg.sum((order) => order.cents),
        buyers: agg.distinct((order) => order.buyer),
        p95: agg.quantile(0.95, (order) => order.cents),
      },
    }),
  ),
);

// A result may be null only where every value may be passed over.
records<
  Pair<string, { tips: number; tip: number | null; mean: number; from: string; until: Date | null; top: Order[] }>
>()(
  byShop.pipe(
    mb.aggregateByKey({
      tips: agg.sum((order) => order.tip),
      tip: agg.mean((order) => order.tip),
      mean: agg.mean((order) => order.cents),
      from: agg.first((order) => order.buyer),
      until: agg.max((order) => order.shipped),
      top: agg.top(3, (order) => order.cents),
    }),
  ),
);
records<Pair<string, { low: number; last: Order }>>()(
  byShop.pipe(
    mb.aggregateByKeyAndWindow(
      { low: agg.min(({ cents }) => cents), last: agg.last((order) => order) },
      { length: '1m' },
    ),
  ),
);
records<Pair<string, Windowed<{ buyers: number }>>>()(
  byShop.pipe(
    mb.sessionWindow({
      aggregate: { buyers: agg.approxDistinct(({ buyer }) => buyer) },
      timestamp: ({ at }) => at,
      gap: '30m',
      onLate: ([shop, { at }]) => shop.length + at,
    }),
  ),
);
records<Pair<string, Windowed<{ n: number }>>>()(
  byShop.pipe(
    mb.eventTimeWindow({
      timestamp: ({ at }) => at,
      length: '1h',
      slide: '1m',
      offset: '-5m',
      emit: 'update',
      aggregate: { n: agg.count() },
    }),
  ),
);
records<Order>()(orders.pipe(mb.topRecords(3, (order) => order.cents)));

// An aggregate of one's own, on either kind of window.
records<Pair<string, Windowed<number>>>()(
  byShop.pipe(
    mb.eventTimeWindow({
      timestamp: ({ at }) => at,
      calendar: 'week',
      weekStart: 'sunday',
      create: ({ cents }) => cents,
      add: (sum, { cents }) => sum + cents,
    }),
  ),
);
records<Pair<string, Windowed<Set<string>>>>()(
  byShop.pipe(
    mb.eventTimeWindow({
      add: (all, { buyer }) => all.add(buyer),
      create: () => new Set<string>(),
      timestamp: ({ at }) => at,
      length: '1d',
    }),
  ),
);
records<Pair<string, Windowed<number>>>()(
  byShop.pipe(
    mb.sessionWindow({
      timestamp: ({ at }) => at,
      gap: 5,
      create: ({ cents }) => cents,
      add: (sum, { cents }) => sum + cents,
      merge: (a, b) => a + b,
    }),
  ),
);
declare const typed: mb.EventTimeWindowOptions<string, Order, bigint>;
records<Pair<string, Windowed<bigint>>>()(byShop.pipe(mb.eventTimeWindow(typed)));
records<Pair<string, Windowed<number>>>()(
  byShop.pipe(
    mb.eventTimeWindow<string, Order, number>({
      timestamp: ({ at }) => at,
      length: 5,
      create: () => 1,
      add: (n) => n + 1,
    }),
  ),
);

// Fields that several operators share.
const shared = { n: agg.count(), revenue: agg.sum((order: Order) => order.cents) };
records<Pair<string, { n: number; revenue: number }>>()(byShop.pipe(mb.aggregateByKey(shared)));
records<Pair<string, Windowed<{ n: number; revenue: number; high: number }>>>()(
  byShop.pipe(
    mb.eventTimeWindow({
      timestamp: ({ at }) => at,
      calendar: 'month',
      aggregate: { ...shared, high: agg.max(({ cents }) => cents) },
    }),
  ),
);

// @ts-expect-error A sum is of numbers.
byShop.pipe(mb.aggregateByKey({ sum: agg.sum((order) => order.buyer) }));
// @ts-expect-error An order has no such field.
byShop.pipe(mb.aggregateByKey({ sum: agg.sum((order) => order.price) }));
// @ts-expect-error A Promise has no order.
byShop.pipe(mb.aggregateByKey({ max: agg.max(async (order) => order.cents) }));
// @ts-expect-error The field is for other values.
byShop.pipe(mb.aggregateByKey({ sum: agg.sum((n: number) => n) }));
// @ts-expect-error A field needs its parentheses.
byShop.pipe(mb.aggregateByKey({ n: agg.count }));
// @ts-expect-error It needs a length or a calendar.
byShop.pipe(mb.eventTimeWindow({ timestamp: ({ at }) => at, aggregate: shared }));

// One annotation types the state and the output of both functions.
records<{ shop: string; cents: number }>()(
  byShop.pipe(
    mb.processByKey({
      timestamp: (order) => order.at,
      lateness: '5s',
      onRecord(shop, order, { state, time, setTimer }: mb.KeyContext<number, { shop: string; cents: number }>) {
        state.set((state.get() ?? shop.length) + order.cents);
        setTimer(time + 1000);
      },
      onTimer: (shop, _, { state, emit }) => state.get() && emit({ shop, cents: state.get()! }),
    }),
  ),
);
records<string>()(
  byShop.pipe(
    mb.processByKey({
      onRecord: (_, order, context: mb.KeyContext<Order[], string>) => context.state.get()?.concat(order),
    }),
  ),
);
// @ts-expect-error Nothing would wait for it.
byShop.pipe(mb.processByKey({ async onRecord() {} }));
// @ts-expect-error The output is a string.
byShop.pipe(mb.processByKey({ onRecord: (_, order, context: mb.KeyContext<number, string>) => context.emit(order) }));
