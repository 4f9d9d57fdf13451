// Our queries that keep running totals. Each emits the `[key, total]` pairs that a batch has changed.
import { identity, pipe } from 'rxjs';
import {
  countByValue,
  eventTimeWindow,
  filterRecords,
  flatMapRecords,
  join,
  mapRecords,
  mapValues,
  mapWithState,
  reduceByKey,
  tableStream,
} from 'rxjs-microbatch';
import { shuffleByKey } from 'rxjs-microbatch/kafka';
import { campaigns, WINDOW } from './shared.mjs';

const add = (a, b) => a + b;
const byKey = () => shuffleByKey({ name: 'by-key' });

function addToTotal(key, count, state) {
  const total = (state.get() ?? 0) + count;
  state.set(total);
  return [key, total];
}

function addUpTasks(key, [task, count], state) {
  const counts = state.get() ?? [0, 0];
  counts[task] = count;
  state.set(counts);
  return [key, counts.reduce(add)];
}

const totals = (shuffle) =>
  pipe(shuffle === 'counts' ? byKey() : identity, mapWithState(addToTotal, { name: 'totals' }));

const shuffleEachWord = () =>
  pipe(
    mapRecords((word) => [word, 1]),
    byKey(),
    reduceByKey(add),
  );

const acrossTasks = (task) =>
  pipe(
    mapValues((count) => [task, count]),
    byKey(),
    mapWithState(addUpTasks, { name: 'totals' }),
  );

export const COUNTS = {
  words: {
    query: ({ shuffle }) =>
      pipe(
        flatMapRecords((message) => message.value.split(' ')),
        shuffle === 'records' ? shuffleEachWord() : countByValue(),
        totals(shuffle),
      ),
  },
  yahoo: {
    fields: ['ad_id', 'event_type', 'event_time'],
    query: ({ job, task, shuffle }) =>
      pipe(
        filterRecords((message) => message.value.event_type === 'view'),
        mapRecords(({ value }) => [value.ad_id, value.event_time]),
        join(tableStream(job, { load: () => campaigns })),
        mapRecords((joined) => [joined[1][1], joined[1][0]]),
        eventTimeWindow({
          name: 'views',
          timestamp: (time) => time,
          length: WINDOW,
          lateness: '2s',
          emit: 'update',
          create: () => 1,
          add: (views) => views + 1,
        }),
        mapRecords(([campaign, { start, value }]) => [`${campaign}@${start}`, value]),
        shuffle ? acrossTasks(task) : identity,
      ),
  },
  orders: {
    fields: { shipping: { city: true }, items: { quantity: true } },
    query: ({ shuffle }) =>
      pipe(
        mapRecords(({ value }) => [value.shipping.city, value.items.reduce((sum, item) => sum + item.quantity, 0)]),
        reduceByKey(add),
        totals(shuffle),
      ),
  },
};
