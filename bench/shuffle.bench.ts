// What a shuffle costs as the partitions grow, with event time across it and without. The records are the same each time.
import { ok } from 'node:assert';
import { eventTimeWindow, foreachRecord, mapRecords, mapValues, memoryCheckpoint, reduceByKey } from 'rxjs-microbatch';
import { runPartitioned, shuffleByKey } from 'rxjs-microbatch/kafka';
import { firstValueFrom, pipe, skip, take, tap, toArray } from 'rxjs';
import { startService } from '../test/services/index.js';
import { topicWith, uniqueName } from '../test/support/kafka.js';
import { cpuMilliseconds, seededRandom } from './harness.js';

const PARTITIONS = process.argv.length > 2 ? process.argv.slice(2).map(Number) : [4, 16, 50, 200];
/** A round is one batch of every task. */
const RECORDS_A_ROUND = 10_000;
/** It takes two for the pairs and the reports to start coming. */
const WARM_UP = 2;
const ROUNDS = 12;

const sum = (a: number, b: number) => a + b;

const STAGES = {
  plain: () =>
    pipe(
      mapValues(() => 1),
      reduceByKey(sum),
    ),
  'event time': () =>
    pipe(
      eventTimeWindow({
        name: 'windows',
        length: 1000,
        timestamp: Number,
        create: () => 1,
        add: (n) => n + 1,
        merge: sum,
      }),
      mapValues(({ value }) => value),
    ),
};

/** Each round is a second of event time. */
function fill(brokers: string, partitions: number) {
  const random = seededRandom();
  const messages = Array.from({ length: ROUNDS * RECORDS_A_ROUND }, (_, n) => ({
    partition: n % partitions,
    key: `key-${random(1000)}`,
    value: String(Math.floor((1000 * n) / RECORDS_A_ROUND)),
  }));
  return topicWith(brokers, messages, { partitions });
}

/** The CPU time of this process, and the messages and markers that the shuffle's topic gets, for each round. */
async function measure(brokers: string, topic: string, partitions: number, stage: keyof typeof STAGES) {
  const [batchInterval, measured] = [Math.max(200, 25 * partitions), partitions < 50 ? 8 : 2];
  const maxRatePerPartition = (RECORDS_A_ROUND / partitions) * (1000 / batchInterval);
  const kafka = { brokers, topics: [topic], startingOffsets: 'earliest', sessionTimeout: '1m' } as const;
  const run = runPartitioned(
    {
      name: uniqueName('bench'),
      batchInterval,
      checkpoint: memoryCheckpoint(),
      logger: { info() {}, warn() {} },
      kafka: { ...kafka, adaptiveRate: false, maxRatePerPartition },
    },
    (_, messages) =>
      messages.pipe(
        mapRecords(({ key, value }) => [key, Number(value)]),
        shuffleByKey({ name: 'by-key' }),
        STAGES[stage](),
        foreachRecord(() => {}),
      ),
  );
  let cpu = 0;
  const batches = firstValueFrom(
    run.progress$.pipe(
      skip(WARM_UP * partitions),
      tap(() => (cpu ||= cpuMilliseconds())),
      take(measured * partitions),
      toArray(),
    ),
  );
  await Promise.race([batches, run]);
  cpu = cpuMilliseconds() - cpu;
  await Promise.all([run.stop(), run]);

  const shuffled = (await batches).map(({ sources }) => sources.find(({ name }) => name === 'by-key')!);
  const aRound = (of: (source: (typeof shuffled)[0]) => number) => Math.round(shuffled.map(of).reduce(sum) / measured);
  ok((await batches).every(({ late }) => late === 0));
  return {
    pairs: aRound(({ records }) => records),
    'ms of CPU': Math.round(cpu / measured),
    'messages and markers': aRound(({ offsetRanges: [range] }) => range.untilOffset - range.fromOffset),
  };
}

const kafka = await startService('kafka');
try {
  console.log(`\nA round of ${RECORDS_A_ROUND} records through a shuffle, with all tasks in one process`);
  for (const partitions of PARTITIONS) {
    const topic = await fill(kafka.address, partitions);
    // V8 has to compile the code first.
    if (partitions === 4) await measure(kafka.address, topic, partitions, 'event time');
    for (const stage of ['plain', 'event time'] as const) {
      const figures = Object.entries(await measure(kafka.address, topic, partitions, stage));
      const row = figures.map(([name, value]) => `${String(value).padStart(6)} ${name}`).join();
      console.log(`  ${String(partitions).padStart(3)} partitions, ${stage.padEnd(10)} ${row}`);
    }
  }
} finally {
  await kafka.stop();
}
