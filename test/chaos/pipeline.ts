// The program under test. Every write is an increment, so anything that is lost or repeated stays in the totals.
import { join } from 'node:path';
import { identity, tap } from 'rxjs';
import {
  eventTimeWindow,
  mapRecords,
  mapValues,
  mapWithState,
  reduceByKey,
  reduceByKeyAndWindow,
  union,
} from 'rxjs-microbatch';
import { kafkaSink, shuffleByKey } from 'rxjs-microbatch/kafka';
import { mysqlSink } from 'rxjs-microbatch/mysql';
import { saveAsTextFiles } from 'rxjs-microbatch/node';
import { postgresSink } from 'rxjs-microbatch/postgres';
import { redisSink } from 'rxjs-microbatch/redis';
import type { Probe } from './probe.js';
import { EVENT_WINDOW, SHUFFLE, WINDOW, type WorkerSettings } from './protocol.js';

const sum = (a, b) => a + b;
const labelled = (label: string) => mapRecords(([key, total]) => [`${label}:${key}`, total]);

/** Two streams of `[name, increment]`: one that is due at each slide, and one at each batch. */
function increments(records, onRecord: () => void) {
  const amounts = records.pipe(mapValues(({ amount }) => amount));
  const windowOf = (name: string, length: number) =>
    amounts.pipe(reduceByKeyAndWindow(sum, { name, length, slide: WINDOW.slide, partitions: 1 }), labelled(name));

  const keepBalance = (key, amount, balance) => {
    onRecord();
    balance.set((balance.get() ?? 0) + amount);
    return [key, balance.get()];
  };
  const balances = amounts.pipe(
    mapWithState(keepBalance, { name: 'state' }),
    reduceByKey(sum, { partitions: 1 }),
    labelled('state'),
  );
  const byEventTime = records.pipe(
    eventTimeWindow({
      name: 'event',
      ...EVENT_WINDOW,
      idle: false,
      partitions: 1,
      timestamp: ({ time }) => time,
      create: ({ amount }) => amount,
      add: (total, { amount }) => total + amount,
      merge: sum,
    }),
    mapRecords(([key, { start, value }]) => [`event:${key}:${start}`, value]),
  );
  return {
    windows: windowOf('tumbling', WINDOW.slide).pipe(union(windowOf('sliding', WINDOW.length))),
    keyed: balances.pipe(union(byEventTime)),
  };
}

function sinks(
  { name, addresses, folder, unchecked, failovers }: WorkerSettings,
  probe: Probe,
  stream: string,
  task: string,
) {
  const upsert = {
    table: name,
    row: ([label, total]) => ({ label, total }),
    key: 'label',
    onConflict: { total: 'add' },
    // A frozen worker keeps its locks for this long.
    idleTransactionTimeout: '3s',
  } as const;
  // A file sink's check is that it finds the batch's folder, which it cannot under another prefix.
  const prefix = [stream, task.replace('/', '-'), ...(unchecked ? [process.pid] : [])].join('-');
  const format = (pair) => {
    probe.reach('saving', task);
    return pair.join(' ');
  };
  return [
    redisSink({
      name: `${stream}-redis`,
      connection: addresses.redis,
      command: (pair) => ['HINCRBY', name, ...pair],
      waitForReplicas: Number(failovers === 'safe'),
    }),
    mysqlSink({ name: `${stream}-mysql`, connection: addresses.mysql, ...upsert }),
    postgresSink({ name: `${stream}-postgres`, connection: addresses.postgres, ...upsert }),
    kafkaSink({
      name: `${stream}-kafka`,
      brokers: addresses.kafka,
      topic: `${name}-out`,
      message: ([key, total]) => ({ key, value: String(total) }),
    }),
    saveAsTextFiles(join(folder, 'out', prefix), { name: `${stream}-files`, format }),
  ];
}

export function outputsOf(settings: WorkerSettings, probe: Probe, task: string, messages) {
  const records = messages.pipe(
    tap((batch) => probe.emitted(task, batch)),
    mapRecords(({ key, value }) => [key, value]),
    settings.shuffled ? shuffleByKey({ name: SHUFFLE }) : identity,
  );
  const streams = increments(records, () => probe.reach('computing', task));
  return Object.entries(streams)
    .flatMap(([stream, pairs]) => sinks(settings, probe, stream, task).map((sink) => pairs.pipe(sink)))
    .map((output) => output.pipe(tap((batch) => batch.due && probe.reach('writing', task))));
}
