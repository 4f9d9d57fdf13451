import { setTimeout as pause } from 'node:timers/promises';
import { foreachBatch, memoryCheckpoint } from 'rxjs-microbatch';
import { kafkaStream } from 'rxjs-microbatch/kafka';
import kafkajs from 'kafkajs';
import {
  committedOffsets,
  createTopic,
  growTopic,
  kafkaClient,
  produce,
  topicWith,
  uniqueName,
  withAdmin,
} from '../../support/kafka.js';
import { GroupSession } from '../../../src/clients/kafka/group-session.js';
import { startProxy } from '../../services/proxy.js';
import { until } from '../../support/until.js';
import { drain, failure, follow, numbers, sorted, testJob } from './jobs.js';

const partitionsOf = (run) => run.progress.at(-1)?.sources[0].offsetRanges.map(({ partition }) => partition) ?? [];

const block = (ms: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

export function groups(broker: () => string) {
  test('a start waits for a transaction that is about to move the offsets', async () => {
    const [topic, groupId] = [await topicWith(broker(), numbers(5)), uniqueName('group')];
    const producer = kafkaClient(broker()).producer({
      transactionalId: groupId,
      idempotent: true,
      createPartitioner: () => () => 0,
    });
    await producer.connect();
    const transaction = await producer.transaction();
    await transaction.sendOffsets({
      consumerGroupId: groupId,
      topics: [{ topic, partitions: [{ partition: 0, offset: '3' }] }],
    });
    const run = follow({ brokers: broker(), topics: topic, groupId, until: 'end' });
    await until(
      () => run.messages.length > 0 || run.warnings.some((warning) => warning.includes('UNSTABLE_OFFSET_COMMIT')),
    );
    await transaction.commit().finally(() => producer.disconnect());
    await run.done;
    expect(run.values()).toEqual(['3', '4']);
  });

  const member = async (messages, partitions, more = {}) => ({
    brokers: broker(),
    topics: [await topicWith(broker(), messages, { partitions })],
    groupId: uniqueName('group'),
    ...more,
  });

  test('copies that come and go share the partitions, and each record is processed once', async () => {
    const options = await member(numbers(2400), 6, { maxRatePerPartition: 60 });
    const busy = new Set();
    const each = async ({ offsetRanges }) => {
      expect(offsetRanges.filter(({ partition }) => busy.has(partition))).toEqual([]);
      offsetRanges.forEach(({ partition }) => busy.add(partition));
      await pause(20);
      offsetRanges.forEach(({ partition }) => busy.delete(partition));
    };
    const first = follow(options, { each });
    await until(() => first.messages.length > 0);
    const others = [follow(options, { each }), follow(options, { each })];
    const runs = [first, ...others];
    await until(() => runs.every((run) => partitionsOf(run).length === 2));

    const { groups } = await withAdmin(broker(), (admin) => admin.describeGroups([options.groupId]));
    const shown = groups[0].members.map((m) => kafkajs.AssignerProtocol.MemberAssignment.decode(m.memberAssignment));
    expect(shown.map(({ assignment }) => assignment[options.topics[0]]).sort()).toEqual(runs.map(partitionsOf).sort());

    await first.job.stop();
    await until(() => others.every((run) => partitionsOf(run).length === 3));
    await until(() => runs.flatMap((run) => run.messages).length >= 2400);
    for (const run of others) await run.job.stop();
    await Promise.all(runs.map(({ done }) => done));
    expect(sorted(runs.flatMap((run) => run.values()))).toEqual(numbers(2400));
    expect(runs.flatMap((run) => run.warnings)).toEqual([]);
  });

  test("a sink slower than the group's timeout keeps its partitions until it is done", async () => {
    const options = await member(numbers(100), 2, { sessionTimeout: 2000 });
    let started;
    const slow = follow(options, { each: () => (started ??= pause(4500)) });
    await until(() => started !== undefined);
    const second = follow(options);
    await until(() => partitionsOf(second).length === 1);
    await produce(broker(), options.topics[0], numbers(10, 100));
    await until(() => slow.messages.length + second.messages.length >= 110);
    expect(sorted([...slow.values(), ...second.values()])).toEqual(numbers(110));
    expect(second.messages).toHaveLength(5);
  });

  test('a sink that blocks the process past the timeout is dropped, and goes on without loss or repeat', async () => {
    const options = await member(numbers(20), 1, { sessionTimeout: 1000, maxRatePerPartition: 200 });
    const run = await drain(
      { ...options, adaptiveRate: false },
      { each: (batch) => batch.isEmpty() || void block(1500) },
    );
    expect(run.values()).toEqual(numbers(20));
    expect(await committedOffsets(broker(), options.groupId, options.topics[0])).toEqual([20]);
  });

  test('jobs with no name share no group', async () => {
    const options = { brokers: broker(), topics: [await topicWith(broker(), ['0'])] };
    for (let run = 0; run < 2; run++) expect((await drain(options, { name: undefined })).values()).toEqual(['0']);
  });

  test('two streams of one job can share a group, but not a topic', async () => {
    const topics = [await topicWith(broker(), ['0']), await topicWith(broker(), ['1'])];
    const read = async (...names) => {
      const { job } = testJob();
      const values = [];
      const options = { brokers: broker(), startingOffsets: 'earliest', until: 'end' } as const;
      const collect = foreachBatch((batch) => void values.push(...batch.collect().map(({ value }) => value)));
      await job.run(...names.map((name) => kafkaStream(job, { ...options, topics: [name] }).pipe(collect)));
      return sorted(values);
    };
    expect(await read(...topics)).toEqual(['0', '1']);
    await expect(read(topics[0], topics[0])).rejects.toMatchObject(failure('INVALID_JOB', 'groupId of its own'));
  });

  test('a job with a checkpoint does not share its topics with one that has another', async () => {
    const options = await member(['0'], 2);
    const first = follow(options, { checkpoint: memoryCheckpoint() });
    await until(() => first.messages.length === 1);
    const second = follow(options, { checkpoint: memoryCheckpoint() });
    await expect(second.done).rejects.toMatchObject(failure('INVALID_JOB', 'runPartitioned'));
    await produce(broker(), options.topics[0], numbers(4, 1));
    await until(() => first.messages.length === 5);
    expect(second.messages).toEqual([]);
  });

  test('a new process on the same checkpoint takes over at once, with the partitions added since', async () => {
    const topic = await createTopic(broker());
    const options = { brokers: broker(), topics: [topic], sessionTimeout: '5m' };
    const jobOptions = { name: uniqueName('job'), checkpoint: memoryCheckpoint() };
    await produce(broker(), topic, ['0']);
    let stuck;
    const old = follow(options, { ...jobOptions, each: () => new Promise((resolve) => (stuck = resolve)) });
    await until(() => stuck);
    await growTopic(broker(), topic, 2);
    await produce(broker(), topic, [{ value: '1', partition: 1 }]);

    expect((await drain(options, jobOptions)).values()).toEqual(['0', '1']);
    stuck();
    await expect(old.done).rejects.toMatchObject({ code: 'FENCED' });
  });

  test('after a crash, two streams of one group take their places at once', async () => {
    const topics = [await topicWith(broker(), ['0']), await topicWith(broker(), ['1'])];
    const jobOptions = { name: uniqueName('job'), checkpoint: memoryCheckpoint() };
    const read = async () => {
      const { job } = testJob(jobOptions);
      const values = [];
      const options = { brokers: broker(), startingOffsets: 'earliest', until: 'end', sessionTimeout: '20m' } as const;
      const collect = foreachBatch((batch) => void values.push(...batch.collect().map(({ value }) => value)));
      await job.run(...topics.map((topic) => kafkaStream(job, { ...options, topics: [topic] }).pipe(collect)));
      return sorted(values);
    };
    const { leave } = GroupSession.prototype;
    const unannounced = jest.spyOn(GroupSession.prototype, 'leave').mockImplementation(async function () {
      if (this.options.groupId !== jobOptions.name) await leave.call(this);
    });
    try {
      expect(await read()).toEqual(['0', '1']);
      // Which of them leads the group varies.
      for (const value of ['2', '3', '4']) {
        await produce(broker(), topics[1], [value]);
        expect(await read()).toEqual([value]);
      }
    } finally {
      unannounced.mockRestore();
    }
  });

  test('an older process that reaches the group after the newer does not end it', async () => {
    const topic = await topicWith(broker(), ['0']);
    const options = { brokers: broker(), topics: [topic] };
    const jobOptions = { name: uniqueName('job'), checkpoint: memoryCheckpoint() };
    await drain(options, jobOptions);
    // It is held up before it joins the group, and again before the write that would show it that it is fenced.
    const proxy = await startProxy(broker());
    let stage = 'starting';
    const open = async (job) => {
      const session = await jobOptions.checkpoint.open(job);
      async function write(changes) {
        if (stage === 'joining') stage = 'joined';
        await until(() => stage !== 'joined');
        return session.write(changes);
      }
      return { ...session, write };
    };
    proxy.refuse();
    const old = follow(
      { ...options, brokers: proxy.address },
      { ...jobOptions, checkpoint: { ...jobOptions.checkpoint, open } },
    );
    try {
      await until(() => proxy.connections.accepted > 0);
      const owner = follow(options, jobOptions);
      await until(() => owner.progress.length > 0);
      stage = 'joining';
      proxy.refuse(false);
      await until(() => stage === 'joined');

      await produce(broker(), topic, ['1']);
      const told = async () => (await committedOffsets(broker(), jobOptions.name, topic))[0] === 2;
      await Promise.race([owner.done, until(told)]);
      expect([old.values(), owner.values()]).toEqual([[], ['1']]);
    } finally {
      stage = 'over';
      await old.done.catch(() => {});
      await proxy.stop();
    }
    await expect(old.done).rejects.toMatchObject(failure('FENCED', 'checkpoint'));
  });
}
