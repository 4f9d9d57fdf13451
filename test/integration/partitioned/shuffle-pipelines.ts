// Seeded pipelines with shuffles, whose results do not depend on how the input is cut into batches or tasks.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { identity } from 'rxjs';
import {
  countByValue,
  dropDuplicates,
  eventTimeWindow,
  filterRecords,
  foreachPartition,
  intervalJoin,
  join,
  keyBy,
  mapRecords,
  mapRecordsAsync,
  mapValues,
  mapWithState,
  reduceByKey,
  reduceByKeyAndWindow,
  sessionWindow,
  union,
} from 'rxjs-microbatch';
import { shuffleByKey } from 'rxjs-microbatch/kafka';
import { seeded } from '../../chaos/random.js';

export const PARTITIONS = 4;
export const INTERVAL = 50;
/** So few that the input takes a dozen batches. */
export const RATE = 400;

/** Each partition is in order of time, and they move at very different paces. Some seeds have only a key or two. */
export function eventsFor(seed: number) {
  const random = seeded(seed, 1);
  const users = random.pick([2, 12, 40]);
  let id = 0;
  return Array.from({ length: PARTITIONS }, (_, partition) => {
    const [count, pace] = [partition === 0 ? 240 : random.pick([0, 15, 120, 240]), random.pick([10, 60, 400])];
    let time = 0;
    return Array.from({ length: count }, () => {
      time += random.below(pace);
      const event = {
        id: id++,
        user: `u${random.below(users)}`,
        shop: random.below(5),
        amount: random.below(100),
        time,
      };
      return { partition, value: JSON.stringify(event) };
    });
  }).flat();
}

const sum = (a, b) => a + b;
const timestamp = ({ time }) => time;
const totalling = { timestamp, create: ({ amount }) => amount, add: (n, { amount }) => n + amount, merge: sum };
const windowLine = mapRecords(([key, { start, end, value }]) => [`${JSON.stringify(key)} ${start}-${end} ${value}`, 1]);

/** Each gives a stream of `[name, number]`, and the numbers of a name are added up. */
const SHAPES = {
  'running counts': ({ events, by, shuffle, name }) =>
    events.pipe(
      by(),
      shuffle(),
      mapWithState((key, _, n) => (n.set((n.get() ?? 0) + 1), [`${JSON.stringify(key)} #${n.get()}`, 1]), {
        name: name(),
      }),
    ),
  'counts, then totals': ({ events, shuffle, name }) =>
    events.pipe(
      mapRecords(({ user }) => user),
      countByValue(),
      shuffle(),
      mapWithState(
        (user, n, total) => {
          const first = total.get() === undefined;
          total.set((total.get() ?? 0) + n);
          return [user, n + (first ? 1e6 : 0)];
        },
        { name: name() },
      ),
    ),
  'batch-time windows on both sides': ({ events, by, shuffle, name }) =>
    events.pipe(
      by(),
      mapValues(({ amount }) => amount),
      reduceByKeyAndWindow(sum, { name: name(), length: 3 * INTERVAL, slide: 3 * INTERVAL }),
      shuffle(),
      reduceByKeyAndWindow(sum, { name: name(), length: 6 * INTERVAL, slide: 6 * INTERVAL }),
      mapRecords(([key, total]) => [JSON.stringify(key), total]),
    ),
  windows: ({ events, by, shuffle, step, window }) => events.pipe(by(), shuffle(), step(), window(), windowLine),
  'windows after two shuffles': ({ events, by, shuffle, step, window }) =>
    events.pipe(
      by(),
      shuffle(),
      step(),
      mapRecords(([, event]) => event),
      by(),
      shuffle(),
      window(),
      windowLine,
    ),
  'windows of windows': ({ events, by, shuffle, name, window }) =>
    events.pipe(
      by(),
      shuffle(),
      eventTimeWindow({ name: name(), length: 500, idle: false, ...totalling }),
      mapRecords(([, { start, value }]) => [value % 3, { time: start, amount: value }]),
      shuffle(),
      window(),
      windowLine,
    ),
  'an interval join': ({ events, shuffle, name, random }) => {
    const side = (wanted) =>
      events.pipe(
        filterRecords(({ id }) => id % 5 === wanted),
        keyBy(({ user }) => user),
        shuffle(),
      );
    const rules = {
      timestamp,
      otherTimestamp: timestamp,
      after: 300,
      type: random.pick(['inner', 'left']),
      idle: false,
    };
    return side(0).pipe(
      intervalJoin(side(1), { name: name(), ...rules }),
      mapRecords(([, [left, right]]) => [`${left.id} ${right?.id}`, 1]),
    );
  },
  'a join by batch': ({ events, shuffle }) => {
    const side = (field) =>
      events.pipe(
        mapRecords((event) => [event.id, event[field]]),
        shuffle(),
      );
    return side('user').pipe(
      join(side('amount')),
      mapRecords(([, pair]) => pair),
      reduceByKey(sum),
    );
  },
  'a union with the input': ({ events, shuffle, name }) => {
    const pairs = events.pipe(keyBy(({ user }) => user));
    return pairs.pipe(
      union(pairs.pipe(shuffle())),
      eventTimeWindow({ name: name(), length: 1000, idle: false, ...totalling }),
      mapRecords(([user, { start, value }]) => [`${user} ${start}`, value]),
    );
  },
};

export const SHAPE_NAMES = Object.keys(SHAPES);

/** The named shapes side by side, each with random keys, steps and windows. They write their results into a folder. */
export function outputsFor(seed: number, shapes: string[], messages, folder: string, afterWrite = () => {}) {
  const random = seeded(seed, 2);
  let names = 0;
  const name = () => `n${names++}`;
  const parts = {
    random,
    name,
    events: messages.pipe(mapRecords(({ value }) => JSON.parse(value))),
    shuffle: () => shuffleByKey({ name: name() }),
    by: () => keyBy(random.pick([({ user }) => user, ({ shop }) => shop, ({ user, shop }) => [user, shop]])),
    step: () =>
      random.pick([
        () => identity,
        () => filterRecords(([, { amount }]) => amount % 4 > 0),
        () => mapRecordsAsync(async (pair) => pair),
        () => dropDuplicates({ name: name(), key: ([, { id }]) => id, within: '1h' }),
      ])(),
    window: () =>
      random.pick([
        () => eventTimeWindow({ name: name(), length: 1000, idle: false, ...totalling }),
        () => eventTimeWindow({ name: name(), length: 2000, slide: 500, idle: false, ...totalling }),
        () => sessionWindow({ name: name(), gap: 200, idle: false, ...totalling }),
      ])(),
  };
  return shapes.map((shape) => {
    const write = (results, { idempotencyKey }) => {
      const file = joinPath(folder, createHash('sha1').update(idempotencyKey).digest('hex'));
      writeFileSync(`${file}.part`, JSON.stringify([...results].map(([label, n]) => [`${shape}: ${label}`, n])));
      renameSync(`${file}.part`, file);
      afterWrite();
    };
    return SHAPES[shape](parts).pipe(foreachPartition(write, { name: name() }));
  });
}

export function resultsIn(folder: string) {
  const totals = {};
  for (const file of readdirSync(folder).filter((file) => !file.endsWith('.part'))) {
    for (const [label, n] of JSON.parse(readFileSync(joinPath(folder, file), 'utf8')))
      totals[label] = (totals[label] ?? 0) + n;
  }
  return totals;
}
