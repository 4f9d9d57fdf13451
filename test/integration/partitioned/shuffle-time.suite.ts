import { setTimeout as pause } from 'node:timers/promises';
import { identity } from 'rxjs';
import { eventTimeWindow, foreachBatch, keyBy, mapRecords, mapRecordsAsync, partitionForKey } from 'rxjs-microbatch';
import { shuffleByKey } from 'rxjs-microbatch/kafka';
import { growTopic } from '../../support/kafka.js';
import { until } from '../../support/until.js';
import { gate, INTERVAL, Scene } from './shuffle-scene.js';

/** A key of each of three tasks. */
const [A, B, C] = [0, 1, 2].map((task) => [...'abcdefghij'].find((key) => partitionForKey(key, 3) === task));
const at = (key: string, ...times: number[]) => times.map((time) => ({ key, time }));

const spell = ([key, { start, value }]) => `${key}@${start}:${value}`;

/** Counts each key's events by the second, after so many shuffles. */
const windows =
  (idle, shuffles = 1) =>
  (events) =>
    (shuffles === 1
      ? events
      : events.pipe(
          keyBy(({ time }) => time),
          shuffleByKey({ name: 'first' }),
          mapRecords(([, event]) => event),
        )
    ).pipe(
      keyBy(({ key }) => key),
      shuffleByKey({ name: 'by' }),
      eventTimeWindow({
        name: 'seconds',
        length: 1000,
        idle,
        timestamp: ({ time }) => time,
        create: () => 1,
        add: (n) => n + 1,
        merge: (a, b) => a + b,
      }),
      mapRecords(spell),
    );

const late = (s: Scene) => s.progress.reduce((sum, { late }) => sum + late, 0);

export function eventTimeAcrossShuffles(broker: () => string) {
  const scene = (title: string, play: (scene: Scene) => Promise<unknown>) =>
    test.concurrent(title, () => Scene.play(broker(), 3, play));

  for (const shuffles of [1, 2]) {
    scene(`after ${shuffles}, a window waits for every task, and closes on records that went elsewhere`, async (s) => {
      await Promise.all([s.send(0, at(A, 100, 2500)), s.send(1, at(A, 200, 2600)), s.send(2, at(B, 300))]);
      s.start(windows(false, shuffles));
      await s.ticks(15);
      expect(s.records).toEqual([]);

      // Neither task 0 nor task 1 ever gets the record that lets its window close.
      await s.send(2, [...at(A, 400), ...at(C, 1500)]);
      await until(() => s.results.length === 2);
      expect([s.records, late(s)]).toEqual([[`${A}@0:3`, `${B}@0:1`].sort(), 0]);
    });

    scene(`after ${shuffles}, idle partitions are not waited for, and idle tasks write nothing`, async (s) => {
      await s.send(0, [...at(A, 100, 200), ...at(B, 900)]);
      s.start(windows(300, shuffles));
      await until(() => s.results.length === 2);
      expect(s.records).toEqual([`${A}@0:2`, `${B}@0:1`].sort());

      const topics = [s.shuffleTopic, `${s.name}-shuffle-first`].slice(0, shuffles);
      const ends = async () =>
        (await Promise.all(topics.map((topic) => s.offsets(topic)))).flat().map(([, end]) => end);
      await s.ticks(10);
      const before = await ends();
      await s.ticks(20);
      expect(await ends()).toEqual(before);
    });
  }

  const inTwoSteps = (events) =>
    windows(false)(events).pipe(
      mapRecords((text) => /(.)@(\d+):(\d+)/.exec(text).slice(1)),
      keyBy(([key]) => key),
      shuffleByKey({ name: 'again' }),
      eventTimeWindow({
        name: 'sums',
        length: 1000,
        idle: false,
        timestamp: ([, start]) => Number(start),
        create: ([, , n]) => Number(n),
        add: (sum, [, , n]) => sum + Number(n),
      }),
      mapRecords(spell),
    );

  for (const [what, pipeline] of [
    ['a shuffle', windows(false)],
    ['two shuffles', windows(false, 2)],
    ['a window between two shuffles', inTwoSteps],
  ]) {
    scene(`after ${what}, windows wait for an added partition, and then close`, async (s) => {
      await s.sendToEach([...at(A, 100), ...at(B, 100)]);
      s.start(pipeline, { kafka: { discoveryInterval: '1h' } });
      await s.ticks(5);
      await growTopic(s.broker, s.topic, 4);
      await until(() => s.logger.lines.some((line) => line.includes('the input has grown')));
      await s.send(3, at(A, 200));
      await s.sendToEach(at(A, 1500));
      await s.ticks(15);
      // The task that has B never gets a record of the new partition.
      await s.send(3, [...at(A, 300), ...at(A, 1600)]);
      await until(() => s.results.length === 2);
      expect([s.records, late(s)]).toEqual([[`${A}@0:5`, `${B}@0:3`].sort(), 0]);
    });
  }

  scene('an added task that listens in takes nothing from the task whose partition that is', async (s) => {
    await s.sendToEach(at(A, 100));
    const first = s.start(windows(false));
    await s.ticks(5);
    await growTopic(s.broker, s.topic, (s.partitions = 4));
    await s.ticks(5);
    // They stop with these on their way.
    await s.sendToEach(at(A, 200));
    await until(() => s.progress.reduce((sum, { records }) => sum + records, 0) === 7, { every: 1 });
    await first.stop();
    s.start(windows(false));
    await s.sendToEach(at(A, 1500));
    await until(() => s.results.length > 0);
    expect(s.records).toEqual([`${A}@0:7`]);
  });

  scene('a task that lags is waited for beyond idle', async (s) => {
    const crawl = Array.from({ length: 30 }, (_, n) => 30 * n);
    await Promise.all([s.send(0, at(A, 100, 5000)), s.send(1, at(A, ...crawl))]);
    s.start(windows(2 * INTERVAL), { kafka: { maxRatePerPartition: 1000 / INTERVAL } });
    await until(() => s.results.length === 2);
    expect([s.records, late(s)]).toEqual([[`${A}@0:31`, `${A}@5000:1`], 0]);
  });

  /** A sink that makes each task three seconds late, and keeps it so. */
  const slowly = () => foreachBatch(({ id }) => pause(id === 1 ? 3000 : 0.8 * INTERVAL), { includeEmpty: true });

  for (const [when, pace] of [
    ['on time', () => identity],
    ['late', slowly],
  ] as const) {
    scene(`a task that has stopped with input waiting is not taken for idle, by tasks that are ${when}`, async (s) => {
      const { released, release } = gate();
      let hanging = false;
      const hang = mapRecordsAsync(async (event) => (event.hang && ((hanging = true), await released), event));
      s.start((events) => windows(300)(events.pipe(hang)).pipe(pace()));
      try {
        await s.ticks(10);
        await s.send(2, [{ key: A, time: 200, hang: true }]);
        await until(() => hanging);
        await s.send(0, at(A, 100, 5000));
        await s.ticks(25, [0, 1]);
        expect(s.records).toEqual([]);
      } finally {
        release();
      }
      await until(() => s.results.length === 2);
      expect([s.records, late(s)]).toEqual([[`${A}@0:2`, `${A}@5000:1`], 0]);
    });
  }

  scene('open windows and what is known of each task outlast a restart', async (s) => {
    await Promise.all([s.send(0, at(A, 100, 2500)), s.send(1, at(B, 200, 2600)), s.send(2, at(C, 300))]);
    const first = s.start(windows(false));
    await s.ticks(15);
    await Promise.all([first.stop(), first]);
    await s.send(2, at(C, 1500));
    s.start(windows(false));
    await until(() => s.results.length === 3);
    expect(s.records).toEqual([A, B, C].map((key) => `${key}@0:1`).sort());
  });
}
