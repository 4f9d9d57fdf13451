import { foreachBatch, foreachRecord, mapRecords, memoryCheckpoint, updateStateByKey } from 'rxjs-microbatch';
import { kafkaSink, kafkaStream } from 'rxjs-microbatch/kafka';
import { Spill } from '../../../src/clients/spill.js';
import { ReadAhead } from '../../../src/sources/read-ahead.js';
import { StateSpace } from '../../../src/state/state-space.js';
import {
  createTopic,
  deleteRecords,
  growTopic,
  produce,
  readTopic,
  topicWith,
  uniqueName,
} from '../../support/kafka.js';
import { skippingScheduler } from '../../support/skipping-scheduler.js';
import { until } from '../../support/until.js';
import { drain, failure, numbers, settledValues, sorted, testJob } from './jobs.js';

const crash = () => Promise.reject(new Error('crash'));

const snapshot = (batch) => ({
  id: batch.id,
  time: batch.time,
  ranges: batch.offsetRanges,
  partitions: Array.from({ length: batch.numPartitions }, (_, n) => [...batch.partition(n)]),
});

export function replay(broker: () => string) {
  const resumable = () => ({ name: uniqueName('job'), checkpoint: memoryCheckpoint() });

  test('a logged batch comes back the same, whatever has changed in the topic and the options', async () => {
    const brokers = broker();
    const topic = await topicWith(brokers, numbers(6000), { partitions: 3 });
    const job = resumable();
    const [before, after] = [[], []];
    const each = (batch) => (before.push(snapshot(batch)) === 2 ? crash() : undefined);
    const options = { brokers, topics: [topic], maxRatePerPartition: 15_000, adaptiveRate: false };
    const first = drain(options, { ...job, each });
    await expect(first).rejects.toThrow('crash');

    await growTopic(brokers, topic, 4);
    await produce(brokers, topic, numbers(40, 6000));
    const changed = { brokers, topics: [topic], startingOffsets: 'latest', maxBufferBytes: 2000 };
    const second = await drain(changed, { ...job, each: (batch) => after.push(snapshot(batch)) });
    expect(after[0]).toEqual(before[1]);
    expect(second.progress[0].replayed).toBe(true);
    const committed = before[0].partitions.flat().map(({ value }) => value);
    expect(sorted([...committed, ...second.values()])).toEqual(numbers(6040));
  });

  test('a batch that is too large for memory goes by way of the disk, and comes back the same under a lower limit', async () => {
    const brokers = broker();
    const topic = await createTopic(brokers, { partitions: 2 });
    const messages = numbers(1100).map((n) => ({ value: n.padEnd(100_000) }));
    await produce(brokers, topic, messages, { chunk: 10 });
    const spill = jest.spyOn(Spill.prototype, 'put');

    // With this interval the limit starts at its highest, and a batch waits for its fetches however slow they are.
    const settings = { ...resumable(), batchInterval: '1h', scheduler: skippingScheduler() };
    const batches = [];
    const run = (options, crashes = false) => {
      const { job } = testJob(settings);
      const value = (bytes) => Number(bytes.toString('latin1', 0, 8));
      const stream = kafkaStream(job, {
        brokers,
        topics: [topic],
        startingOffsets: 'earliest',
        until: 'end',
        value,
        ...options,
      });
      return job.run(
        stream.pipe(foreachBatch((batch) => (batches.push(snapshot(batch)), crashes ? crash() : undefined))),
      );
    };
    try {
      await expect(run({}, true)).rejects.toThrow('crash');
      expect(spill).toHaveBeenCalled();
      spill.mockClear();
      await run({ maxBufferBytes: 2 ** 22 });
      expect(spill).toHaveBeenCalled();
    } finally {
      spill.mockRestore();
    }
    expect(batches[1]).toEqual(batches[0]);
    expect(sorted(batches[0].partitions.flat().map(({ value }) => String(value)))).toEqual(numbers(1100));
  });

  test('what was read ahead under a higher limit comes in several batches', async () => {
    const options = { brokers: broker(), topics: [await topicWith(broker(), numbers(16))] };
    const share = jest.spyOn(ReadAhead.prototype, 'shareOf').mockReturnValue(0.5);
    const { values, progress } = await drain(options).finally(() => share.mockRestore());
    expect(values()).toEqual(numbers(16));
    expect(Math.max(...progress.map(({ records }) => records))).toBeLessThanOrEqual(8);
  });

  test("the checkpoint's positions win over the group's", async () => {
    const brokers = broker();
    const options = { brokers, topics: [await topicWith(brokers, ['0'])], groupId: uniqueName('group') };
    const job = resumable();
    await drain(options, job);
    await produce(brokers, options.topics[0], ['1']);
    expect((await drain(options)).values()).toEqual(['1']);
    expect((await drain(options, job)).values()).toEqual(['1']);
  });

  test('a replay whose records are gone fails, unless it is told to skip', async () => {
    const options = { brokers: broker(), topics: [await topicWith(broker(), numbers(10))] };
    const job = resumable();
    await expect(drain(options, { ...job, each: crash })).rejects.toThrow('crash');
    await deleteRecords(broker(), options.topics[0], 4);
    await expect(drain(options, job)).rejects.toMatchObject(failure('DATA_LOST', 'offsets 0 to 3'));
    expect((await drain({ ...options, onDataLoss: 'skip' }, job)).values()).toEqual(numbers(6, 4));
  });

  test('a replay that compaction has thinned out fails before it gives a total, unless it is told to skip', async () => {
    const brokers = broker();
    const config = { 'cleanup.policy': 'compact', 'segment.ms': 60_000, 'min.cleanable.dirty.ratio': 0 };
    const topic = await createTopic(brokers, { config });
    const write = (keys: string, age: number) =>
      produce(
        brokers,
        topic,
        [...keys].map((key) => ({ key, value: '1', timestamp: String(Date.now() - age) })),
      );
    const settings = { ...resumable(), batchInterval: '1h' };
    const totals = [];
    function sum(output, options = {}) {
      const { job } = testJob({ ...settings, scheduler: skippingScheduler() });
      const stream = kafkaStream(job, {
        brokers,
        topics: topic,
        startingOffsets: 'earliest',
        until: 'end',
        ...options,
      });
      return job.run(
        stream.pipe(
          mapRecords(({ value }) => ['all', Number(value)]),
          updateStateByKey((values, total = 0) => values.reduce((a, b) => a + b, total), { name: 'total' }),
          foreachRecord(([, total]) => (totals.push(total), output?.())),
        ),
      );
    }
    // The first and the last stay, so the offsets at both ends of the batch give nothing away.
    await write('abbbc', 600_000);
    await expect(sum(crash)).rejects.toThrow('crash');
    expect(totals.splice(0)).toEqual([5]);

    // A record that is so much younger closes the segment, and the cleaner can start on it.
    await write('d', 0);
    await until(async () => (await readTopic(brokers, topic)).length === 4, { every: 200, timeout: 60_000 });
    await expect(sum(undefined)).rejects.toMatchObject(failure('DATA_LOST', /had 5 records .* now 3/));
    expect(totals).toEqual([]);
    await sum(undefined, { onDataLoss: 'skip' });
    expect([totals[0], totals.at(-1)]).toEqual([3, 4]);
  });

  test('a replay puts aside the same messages, even if the decoder would now take them', async () => {
    const dead = [];
    const topics = [await topicWith(broker(), numbers(3))];
    const options = { brokers: broker(), topics, deadLetter: ({ offset }) => dead.push(offset) };
    const job = resumable();
    const flaky = async (bytes) => (String(bytes) === '1' ? crash() : String(bytes));
    await expect(drain({ ...options, value: flaky }, { ...job, each: crash })).rejects.toThrow('crash');
    expect((await drain(options, job)).values()).toEqual(['0', '2']);
    expect(dead).toEqual([1]);
  });

  test('the state and the log of the first release resume, and gain the topic id and the epoch', async () => {
    const topic = await topicWith(broker(), numbers(6));
    const { job } = testJob();
    kafkaStream(job, { brokers: broker(), topics: [topic] });
    const [{ source }] = job.runner.feeds.all;
    const state = new StateSpace(true);
    state.cell('instance').set('microbatch-earlier');
    state.map('positions').set([topic, 0], 1);
    const log = { topicId: expect.stringMatching(/^[\w-]{22}$/), seen: [0, expect.any(Number), 6] };
    const range = (fromOffset, untilOffset) => ({ topic, partition: 0, fromOffset, untilOffset });

    await source.open({
      state,
      interval: 10_000,
      logger: console,
      signal: new AbortController().signal,
      waitingOn() {},
      count() {},
      followsEventTime: () => false,
    });
    try {
      const { plan } = await source.replay([{ ...range(1, 4), count: 3, dead: [2] }]);
      expect([...plan.partitions[0]].map(({ value }) => value)).toEqual(['1', '3']);
      expect((await source.take({ id: 1, time: 0 })).log).toEqual([{ ...range(4, 6), count: 2, ...log }]);
    } finally {
      await source.close();
    }
    const saved = [...state.maps].map(([name, map]) => [name, Array.from(map, ({ key, value }) => [key, value])]);
    expect(saved).toEqual([
      [
        'cells',
        [
          ['instance', 'microbatch-earlier'],
          ['whereabouts', expect.objectContaining({ secured: false })],
        ],
      ],
      ['positions', [[[topic, 0], 6]]],
      ['logs', [[[topic, 0], log]]],
      ['landmarks', []],
    ]);
    expect(source.defaultName).toBe(`kafka:${topic}`);
  });

  /** Copies a topic through two sinks, with `between` in between. */
  function copy(from: string, [a, b]: string[], jobOptions, between: (batch) => unknown = () => {}) {
    const { job } = testJob(jobOptions);
    const brokers = broker();
    const to = (topic, name) => kafkaSink({ brokers, topic, name, message: ({ value }) => ({ key: value, value }) });
    const reading = { brokers, topics: [from], startingOffsets: 'earliest', until: 'end' } as const;
    const stream = kafkaStream(job, { ...reading, groupId: false, maxRatePerPartition: 200, adaptiveRate: false });
    return job.run(stream.pipe(to(a, 'a'), foreachBatch(between), to(b, 'b')), stream.pipe(to(a, 'again')));
  }

  const twice = (values: string[]) => sorted([...values, ...values]);

  test('several sinks each write every batch once, though the job crashes between them', async () => {
    const from = await topicWith(broker(), numbers(30));
    const topics = [await createTopic(broker(), { partitions: 3 }), await createTopic(broker())];
    const job = resumable();
    for (const id of [1, 1, 2, 3]) {
      await expect(copy(from, topics, job, (batch) => batch.id === id && crash())).rejects.toThrow('crash');
    }
    await copy(from, topics, job);
    expect(await settledValues(broker(), topics[0])).toEqual(twice(numbers(30)));
    expect(await settledValues(broker(), topics[1])).toEqual(numbers(30));
  });

  test('a fresh checkpoint with the same names is not taken for a replay', async () => {
    const from = await topicWith(broker(), numbers(10));
    const topics = [await createTopic(broker()), await createTopic(broker())];
    for (let run = 0; run < 2; run++) await copy(from, topics, { name: 'same', checkpoint: memoryCheckpoint() });
    expect(await settledValues(broker(), topics[1])).toEqual(twice(numbers(10)));
  });

  test('a stale process that wakes up in the middle of a batch writes nothing more', async () => {
    const from = await topicWith(broker(), numbers(30));
    const topics = [await createTopic(broker()), await createTopic(broker())];
    const job = resumable();
    let wake;
    const stale = copy(from, topics, job, ({ id }) => id === 2 && new Promise((resolve) => (wake = resolve)));
    await until(() => wake);
    await copy(from, topics, job);
    wake();
    await expect(stale).rejects.toMatchObject({ code: 'FENCED' });
    expect(await settledValues(broker(), topics[0])).toEqual(twice(numbers(30)));
    expect(await settledValues(broker(), topics[1])).toEqual(numbers(30));
  });
}
