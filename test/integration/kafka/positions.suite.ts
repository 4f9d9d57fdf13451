import { countByWindow, foreachBatch, memoryCheckpoint } from 'rxjs-microbatch';
import { kafkaStream } from 'rxjs-microbatch/kafka';
import {
  committedOffsets,
  createTopic,
  deleteRecords,
  growTopic,
  produce,
  topicWith,
  uniqueName,
  withAdmin,
} from '../../support/kafka.js';
import { until } from '../../support/until.js';
import { recordingLogger } from '../../support/virtual.js';
import { drain, failure, follow, numbers, sorted, testJob } from './jobs.js';

const spread = (values: string[], partitions: number) =>
  values.map((value, n) => ({ value, partition: n % partitions }));

export function positions(broker: () => string) {
  test.each([
    ['the group', () => undefined],
    ['the checkpoint', memoryCheckpoint],
  ])('a date in startingOffsets that a position in %s overrules is logged once', async (_, store) => {
    const brokers = broker();
    const topics = [await topicWith(brokers, numbers(3))];
    const logger = recordingLogger();
    const job = { name: uniqueName('job'), checkpoint: store(), logger };
    const read = async () => (await drain({ brokers, topics, startingOffsets: new Date(0) }, job)).values();
    const hints = () => logger.lines.filter((line) => line.includes('startingOffsets'));
    expect([await read(), hints()]).toEqual([numbers(3), []]);
    expect([await read(), hints()]).toEqual([[], [expect.stringMatching(/1970-01-01.*rxjs-microbatch rewind/)]]);
  });

  test('a batch has one partition and one range for each Kafka partition, in order', async () => {
    const brokers = broker();
    const [a, b] = ['a', 'b'].map(uniqueName);
    await createTopic(brokers, { name: a, partitions: 3 });
    await createTopic(brokers, { name: b, config: { 'retention.ms': -1 } });
    await produce(brokers, a, spread(numbers(3), 2));
    await produce(brokers, b, [{ key: 'k', value: 'v', headers: { h: 'é' }, timestamp: '1700000000000' }]);
    const batches = [];
    const { messages } = await drain({ brokers, topics: [b, a] }, { each: (batch) => batches.push(batch) });

    const [batch] = batches;
    expect(batch.offsetRanges).toEqual([
      { topic: a, partition: 0, fromOffset: 0, untilOffset: 2 },
      { topic: a, partition: 1, fromOffset: 0, untilOffset: 1 },
      { topic: a, partition: 2, fromOffset: 0, untilOffset: 0 },
      { topic: b, partition: 0, fromOffset: 0, untilOffset: 1 },
    ]);
    const values = [0, 1, 2, 3].map((n) => [...batch.partition(n)].map(({ value }) => value));
    expect(values).toEqual([['0', '2'], ['1'], [], ['v']]);
    expect(messages.at(-1)).toEqual({
      key: 'k',
      value: 'v',
      headers: { h: 'é' },
      topic: b,
      partition: 0,
      offset: 0,
      timestamp: 1700000000000,
    });
  });

  test('it starts at the end by default, and a restart does not move that start on', async () => {
    const brokers = broker();
    const options = { brokers, topics: [await topicWith(brokers, ['old'])], groupId: uniqueName('group') };
    expect((await drain({ ...options, startingOffsets: undefined })).values()).toEqual([]);
    await produce(brokers, options.topics[0], ['new']);
    expect((await drain({ ...options, startingOffsets: undefined })).values()).toEqual(['new']);
    expect((await drain(options)).values()).toEqual([]);
  });

  test('it starts at a time or at given offsets, in the middle of a record batch', async () => {
    const brokers = broker();
    const base = Date.now();
    const stamped = spread(numbers(10), 2).map((message, n) => ({ ...message, timestamp: String(base + n) }));
    const topic = await topicWith(brokers, stamped, { partitions: 2 });
    const from = async (startingOffsets) => sorted((await drain({ brokers, topics: topic, startingOffsets })).values());

    expect(await from({ timestamp: base + 6 })).toEqual(numbers(4, 6));
    expect(await from(new Date(base + 9))).toEqual(['9']);
    expect(await from(new Date(base + 10))).toEqual([]);
    expect(await from({ [topic]: { 0: 3, 1: 4 } })).toEqual(['6', '8', '9']);
    await expect(from({ [topic]: { 0: 3 } })).rejects.toMatchObject(failure('INVALID_OPTION', `${topic}-1`));
    await expect(from({ [topic]: { 0: 99, 1: 0 } })).rejects.toMatchObject(failure('DATA_LOST', 'offset 99'));
  });

  test("until: 'end' leaves what is written after the start to the next run", async () => {
    const brokers = broker();
    const topic = await topicWith(brokers, numbers(30));
    const options = { brokers, topics: [topic], groupId: uniqueName('group') };
    let more;
    const each = () => (more ??= produce(brokers, topic, numbers(5, 30)));
    expect((await drain({ ...options, maxRatePerPartition: 200 }, { each })).values()).toEqual(numbers(30));
    expect((await drain(options)).values()).toEqual(numbers(5, 30));
  });

  test('offsets reach the group only after every output has finished', async () => {
    const brokers = broker();
    const topic = await topicWith(brokers, numbers(5));
    const { job } = testJob();
    const stream = kafkaStream(job, { brokers, topics: [topic], startingOffsets: 'earliest' });
    let quick, release;
    const done = job.run(
      stream.pipe(foreachBatch((batch) => void (quick ||= batch.count()))),
      stream.pipe(foreachBatch(() => (release ? undefined : new Promise((resolve) => (release = resolve))))),
    );
    await until(() => quick && release);
    expect(await committedOffsets(brokers, job.name, topic)).toEqual([0]);
    release();
    await until(async () => (await committedOffsets(brokers, job.name, topic))[0] === 5);
    await job.stop();
    await done;
  });

  test('a batch that fails is read again by the next run', async () => {
    const brokers = broker();
    const options = { brokers, topics: [await topicWith(brokers, numbers(20))], groupId: uniqueName('group') };
    const each = ({ id }) => (id === 2 ? Promise.reject(new Error('sink down')) : undefined);
    await expect(drain({ ...options, maxRatePerPartition: 100 }, { each })).rejects.toThrow('sink down');
    expect((await drain(options)).values()).toEqual(numbers(15, 5));
  });

  test('new partitions and new matching topics are read from their beginning, also after a restart', async () => {
    const brokers = broker();
    const prefix = uniqueName('events');
    const first = await createTopic(brokers, { name: `${prefix}.1` });
    const topics = new RegExp(`^${prefix}\\.`, 'g');
    const options = { brokers, topics, groupId: prefix, startingOffsets: 'latest', discoveryInterval: 300 };
    const run = follow(options);
    await until(() => run.progress.length > 0);
    await growTopic(brokers, first, 2);
    await produce(brokers, first, [{ value: '1', partition: 1 }]);
    await produce(brokers, await createTopic(brokers, { name: `${prefix}.2` }), ['2']);
    await until(() => run.messages.length === 2);

    await withAdmin(brokers, (admin) => admin.deleteTopics({ topics: [`${prefix}.2`] }));
    await until(() => run.progress.at(-1).sources[0].offsetRanges.length === 2);
    await run.job.stop();
    await run.done;
    await growTopic(brokers, first, 3);
    await produce(brokers, first, [{ value: '3', partition: 2 }]);
    await produce(brokers, await createTopic(brokers, { name: `${prefix}.3` }), ['4']);
    expect(sorted([...run.values(), ...(await drain(options)).values()])).toEqual(numbers(4, 1));
  });

  test('records lost to retention fail the job and name the gap, unless it is told to skip', async () => {
    const brokers = broker();
    const topic = await topicWith(brokers, numbers(3));
    const options = { brokers, topics: [topic], groupId: uniqueName('group') };
    await drain(options);
    await produce(brokers, topic, numbers(7, 3));
    await deleteRecords(brokers, topic, 8);

    const gap = `topic '${topic}' partition 0, offsets 3 to 7 were deleted`;
    await expect(drain(options)).rejects.toMatchObject(failure('DATA_LOST', gap));
    expect(await committedOffsets(brokers, options.groupId, topic)).toEqual([3]);
    const skipped = await drain({ ...options, onDataLoss: 'skip' });
    expect(skipped.values()).toEqual(['8', '9']);
    expect(skipped.warnings).toEqual([expect.stringContaining(gap)]);
  });

  test('a missing topic is an error, and is not created', async () => {
    const [brokers, topic] = [broker(), uniqueName('missing')];
    await expect(drain({ brokers, topics: [topic] })).rejects.toMatchObject(failure('NOT_FOUND', topic));
    expect(await withAdmin(brokers, (admin) => admin.listTopics())).not.toContain(topic);
  });

  test('state with no checkpoint is refused, since the offsets would run ahead of it', async () => {
    const { job } = testJob();
    const counts = kafkaStream(job, { brokers: broker(), topics: ['any'] }).pipe(countByWindow({ length: 100 }));
    await expect(job.run(counts)).rejects.toMatchObject(failure('CHECKPOINT_REQUIRED'));
  });
}
