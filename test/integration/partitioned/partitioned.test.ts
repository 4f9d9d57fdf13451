import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Redis } from 'ioredis';
import { take } from 'rxjs';
import {
  createJob,
  foreachBatch,
  foreachPartition,
  foreachRecord,
  mapRecords,
  mapWithState,
  memoryCheckpoint,
} from 'rxjs-microbatch';
import { kafkaStream, runPartitioned } from 'rxjs-microbatch/kafka';
import { GroupSession } from '../../../src/clients/kafka/group-session.js';
import { describeWith } from '../../services/jest.js';
import { committedOffsets, createTopic, growTopic, produce, uniqueName, withAdmin } from '../../support/kafka.js';
import { until } from '../../support/until.js';
import { recordingLogger, thrownBy } from '../../support/virtual.js';
import { processesSuite } from './processes.suite.js';
import { randomPipelines } from './shuffle-random.suite.js';
import { eventTimeAcrossShuffles } from './shuffle-time.suite.js';
import { shuffles } from './shuffle.suite.js';

describeWith(['kafka', 'redis'], 'runPartitioned', (services) => {
  let runs, name, checkpoint;
  beforeEach(() => {
    [runs, name, checkpoint] = [[], uniqueName('job'), memoryCheckpoint()];
  });
  afterEach(() => Promise.all(runs.map((run) => run.stop())));

  const topicOf = (partitions) => createTopic(services.kafka.address, { partitions });
  const sendToEach = (topic, partitions) =>
    produce(
      services.kafka.address,
      topic,
      Array.from({ length: partitions }, (_, partition) => ({ partition, value: topic })),
    );

  /** Starts a member that counts each partition's messages in state, and notes every count that it writes. */
  function start(topics, { kafka, sink = () => {}, ...options } = {}) {
    const [written, logger] = [[], recordingLogger()];
    const input = {
      brokers: [services.kafka.address],
      topics,
      startingOffsets: 'earliest',
      discoveryInterval: '100ms',
      ...kafka,
    };
    const run = runPartitioned(
      { name, batchInterval: '50ms', checkpoint, logger, kafka: input, ...options },
      (_, messages, { partition }) =>
        messages.pipe(
          mapRecords((message) => [message.partition, 1]),
          mapWithState((key, n, count) => (count.set((count.get() ?? 0) + n), `${key}:${count.get()}`), {
            name: 'counts',
          }),
          foreachBatch(async (batch) => (await sink(partition), written.push(...batch))),
        ),
    );
    const member = { run, written, logger, tasks: [] };
    run.members$.subscribe({
      next: (members) => (member.tasks = members.map(({ partition }) => partition)),
      error() {},
    });
    runs.push(run);
    return member;
  }

  test('a stop with a timeout gives up a batch that hangs, even after a stop with none', async () => {
    const topic = await topicOf(2);
    await sendToEach(topic, 2);
    let hanging = 0;
    const { run } = start([topic], { sink: () => new Promise(() => hanging++) });
    await until(() => hanging === 2);
    await Promise.all([
      run.stop(),
      run.stop({ timeout: 50 }),
      expect(run).rejects.toMatchObject({ code: 'JOB_STALLED' }),
    ]);
    const next = start([topic]);
    await until(() => next.written.length === 2);
    expect(next.written.toSorted()).toEqual(['0:1', '1:1']);
  });

  test('a checkpoint that is behind its group gets one warning, be it new or left behind', async () => {
    const topic = await topicOf(2);
    async function runOn(store) {
      await sendToEach(topic, 2);
      const { run, written, logger } = start([topic], { checkpoint: store, kafka: { until: 'end' } });
      await run;
      return [written.toSorted().join(' '), ...logger.lines.filter((line) => line.includes('has read'))];
    }
    expect(await runOn(checkpoint)).toEqual(['0:1 1:1']);
    expect(await runOn(memoryCheckpoint())).toEqual([
      '0:1 1:1',
      expect.stringMatching(/offset 1, .* without the state/),
    ]);
    expect(await runOn(checkpoint)).toEqual(['0:2 0:3 1:2 1:3', expect.stringMatching(/offset 2, .* to 1, .* again/)]);
    expect(await runOn(checkpoint)).toEqual(['0:4 1:4']);
  });

  test('one job and tasks do not take over from each other without the state', async () => {
    const topic = await topicOf(2);
    await sendToEach(topic, 2);
    const kafka = { brokers: services.kafka.address, topics: [topic], startingOffsets: 'earliest', until: 'end' };
    const asOneJob = () => {
      const job = createJob({ name, batchInterval: '50ms', checkpoint, logger: recordingLogger() });
      const noting = mapWithState((_, n, state) => state.set(n), { name: 'counts' });
      return job.run(
        kafkaStream(job, kafka).pipe(
          mapRecords(({ partition }) => [partition, 1]),
          noting,
        ),
      );
    };
    const refusal = (message) => ({ code: 'CHECKPOINT_MISMATCH', message: expect.stringMatching(message) });

    await asOneJob();
    await expect(start([topic], { kafka }).run).rejects.toMatchObject(
      refusal(/last ran as one job.*'counts' would be left behind.*rxjs-microbatch split.*keep its groupId/),
    );
    await asOneJob();

    await sendToEach(topic, 2);
    const groupId = name;
    name = uniqueName('renamed');
    const renamed = start([topic], { kafka: { ...kafka, groupId } });
    await renamed.run;
    expect(renamed.written.toSorted()).toEqual(['0:1', '1:1']);
    await expect(asOneJob()).rejects.toMatchObject(refusal(/last ran under runPartitioned.*Keep runPartitioned/));
  });

  test('members share out the partitions, and state follows each as members come and go', async () => {
    const topic = await topicOf(4);
    await sendToEach(topic, 4);
    const first = start([topic]);
    await until(() => first.written.length === 4);

    const second = start([topic]);
    await until(() => first.tasks.length === 2 && second.tasks.length === 2);
    await sendToEach(topic, 4);
    await until(() => first.written.length === 6 && second.written.length === 2);
    expect(second.written.toSorted()).toEqual(second.tasks.map((partition) => `${partition}:2`));

    await Promise.all([first.run.stop(), first.run]);
    await sendToEach(topic, 4);
    await until(() => second.written.length === 6);
    expect([...first.written, ...second.written].sort()).toEqual(
      [0, 1, 2, 3].flatMap((p) => [`${p}:1`, `${p}:2`, `${p}:3`]),
    );
    await second.run.stop();
    expect(await committedOffsets(services.kafka.address, name, topic)).toEqual([3, 3, 3, 3]);
  });

  test("the same partition of several topics meets in one task, and until: 'end' resolves", async () => {
    const topics = [await topicOf(2), await topicOf(2)];
    for (const topic of topics) await sendToEach(topic, 2);
    const { run, written } = start(topics, { kafka: { until: 'end' } });
    const jobs = new Set();
    run.progress$.subscribe(({ job }) => jobs.add(job));
    await run;
    expect([written.sort(), [...jobs].sort()]).toEqual([
      ['0:1', '0:2', '1:1', '1:2'],
      [`${name}/0`, `${name}/1`],
    ]);
  });

  test("a sink that skips each idempotencyKey it has seen counts every task's records once, through a replay", async () => {
    const topic = await topicOf(3);
    const hundredEach = Array.from({ length: 300 }, (_, n) => ({ partition: n % 3, value: 'x' }));
    await produce(services.kafka.address, topic, hundredEach);
    const stored = new Map();
    let calls = 0;
    function run(afterWrite = () => {}) {
      const kafka = { brokers: [services.kafka.address], topics: [topic], startingOffsets: 'earliest', until: 'end' };
      const write = (messages, { idempotencyKey }) => {
        calls++;
        if (!stored.has(idempotencyKey)) stored.set(idempotencyKey, [...messages].length);
        return afterWrite();
      };
      const options = { name, batchInterval: '50ms', checkpoint, logger: recordingLogger(), kafka };
      return runPartitioned(options, (_, messages) => messages.pipe(foreachPartition(write, { name: 'own' })));
    }
    const crashOnceAllHaveWritten = () => until(() => calls === 3).then(() => Promise.reject(new Error('Crash')));
    await expect(run(crashOnceAllHaveWritten)).rejects.toThrow('Crash');
    await run();
    expect([[...stored.values()].reduce((a, b) => a + b), calls - stored.size]).toEqual([300, 3]);
  });

  test('topics with different numbers of partitions are refused', async () => {
    const topics = [await topicOf(2), await topicOf(3)];
    await expect(start(topics).run).rejects.toMatchObject({
      code: 'STREAMS_MISMATCH',
      message: expect.stringContaining(`'${topics[1]}' has 3`),
    });
  });

  test('an added partition gets a task, with a warning, and a new topic that matches joins the tasks', async () => {
    const topic = await createTopic(services.kafka.address, { name: `${name}-a` });
    const { written, logger } = start(new RegExp(`^${name}-`));
    await sendToEach(topic, 1);
    await until(() => written.length === 1);
    await growTopic(services.kafka.address, topic, 2);
    await sendToEach(topic, 2);
    await until(() => written.length === 3);
    await sendToEach(await createTopic(services.kafka.address, { name: `${name}-b`, partitions: 2 }), 2);
    await until(() => written.length === 5);
    expect(written.sort()).toEqual(['0:1', '0:2', '0:3', '1:1', '1:2']);
    expect(logger.lines).toContainEqual(expect.stringContaining('grown from 1 to 2 partitions'));
  });

  test('a restore that hangs is cancelled when its partition moves', async () => {
    const topic = await topicOf(2);
    await sendToEach(topic, 2);
    let closed = 0;
    const open = (job) => ({ ...checkpoint.open(job), keys: () => new Promise(() => {}), close: () => void closed++ });
    const slow = start([topic], { checkpoint: { ...checkpoint, open }, kafka: { sessionTimeout: '2m' } });
    await until(() => slow.tasks.length === 2);
    const quick = start([topic]);
    await until(() => quick.written.length === 1);
    expect([closed, slow.tasks.length]).toEqual([1, 1]);
  });

  test('a task whose sink hangs gives up its partition, commits nothing more, and its batch is replayed', async () => {
    const topic = await topicOf(2);
    await sendToEach(topic, 2);
    const releases = [];
    const stuck = start([topic], {
      sink: () => new Promise((resolve) => releases.push(resolve)),
      kafka: { sessionTimeout: '3s' },
    });
    const committed = [];
    stuck.run.progress$.subscribe(({ job, records }) => records > 0 && committed.push(job));
    try {
      await until(() => releases.length === 2);
      const other = start([topic]);
      await until(() => other.written.length === 1);
      expect(other.written).toEqual([`${other.tasks[0]}:1`]);
    } finally {
      releases.forEach((release) => release());
    }
    const kept = `${name}/${stuck.tasks[0]}`;
    await stuck.run.stop();
    expect(committed).toEqual([kept]);
  });

  test('a task that a stale process has fenced takes its checkpoint back, but not for ever', async () => {
    const topic = await topicOf(1);
    const { run, written, logger } = start([topic]);
    const failure = run.catch((error) => error);
    for (let n = 1; n <= 4; n++) {
      await sendToEach(topic, 1);
      await until(() => written.includes(`0:${n}`));
      checkpoint.open(`${name}/0`);
      await until(() => n === 4 || logger.lines.length === n);
    }
    expect(await failure).toMatchObject({ code: 'FENCED' });
    expect(written).toEqual(['0:1', '0:2', '0:3', '0:4']);
  });

  test("one task's error fails the run, after the others have stopped", async () => {
    const topic = await topicOf(2);
    await sendToEach(topic, 2);
    const cause = new Error('mine');
    await expect(
      start([topic], { sink: (partition) => partition === 1 && Promise.reject(cause) }).run,
    ).rejects.toMatchObject({ code: 'USER_CODE', cause });
    expect((await committedOffsets(services.kafka.address, name, topic))[1]).toBe(0);
  });

  test('with no checkpoint, state is refused, and a stateless task runs until an output completes', async () => {
    const topic = await topicOf(1);
    await sendToEach(topic, 1);
    await expect(start([topic], { checkpoint: undefined }).run).rejects.toMatchObject({ code: 'CHECKPOINT_REQUIRED' });
    const seen = [];
    const kafka = { brokers: [services.kafka.address], topics: [topic], startingOffsets: 'earliest' };
    await runPartitioned({ name, batchInterval: '50ms', kafka }, (_, messages) => [
      messages.pipe(
        foreachRecord(({ value }) => seen.push(value)),
        take(2),
      ),
    ]);
    expect(seen).toEqual([topic]);
  });

  test('a rolling restart of members with an instanceId moves no partition, and causes no rebalance', async () => {
    const topic = await topicOf(5);
    await sendToEach(topic, 5);
    const ids = ['a', 'b'];
    const members = ids.map((instanceId) => start([topic], { instanceId }));
    const held = () => members.map(({ tasks }) => tasks.join());
    await until(() => String(members.map(({ tasks }) => tasks.length).sort()) === '2,3');
    // Until they have been read, the last round of joining may still be under way.
    await sendToEach(topic, 5);
    await until(() => members.every(({ tasks, written }) => tasks.every((task) => written.includes(`${task}:2`))));
    const before = held();
    const joins = jest.spyOn(GroupSession.prototype, 'join');
    try {
      for (const [n, instanceId] of ids.entries()) {
        await members[n].run.stop();
        await sendToEach(topic, 5);
        const { written } = (members[n] = start([topic], { instanceId }));
        await until(() => written.filter((line) => line.endsWith(`:${n + 3}`)).length === before[n].split(',').length);
        expect(held()).toEqual(before);
      }
      expect(joins).toHaveBeenCalledTimes(2);
    } finally {
      joins.mockRestore();
    }
  });

  test('a member with an instanceId that returns for other topics, or in mid-handover, has the group share them out again', async () => {
    const [topic, other] = [await topicOf(2), await topicOf(2)];
    await sendToEach(topic, 2);
    let hanging = 0;
    const first = start([topic], { instanceId: 'a', sink: () => new Promise(() => hanging++) });
    await until(() => hanging === 2);
    const phases = [];
    first.run.members$.subscribe({ next: (members) => phases.splice(0, 2, ...members), error() {} });
    const second = start([topic], { instanceId: 'b' });
    await until(() => phases.some(({ job }) => job.runner.status.phase === 'stopping'));
    await Promise.all([first.run.stop({ timeout: 0 }), expect(first.run).rejects.toThrow()]);
    const again = start([topic], { instanceId: 'a' });
    await until(() => again.written.length === 1 && second.written.length === 1);

    await Promise.all([again.run.stop(), second.run.stop()]);
    await sendToEach(other, 2);
    const both = ['a', 'b'].map((instanceId) =>
      start([topic, other], { instanceId, kafka: { name: `kafka:${topic}` } }),
    );
    await until(() => both.flatMap(({ written }) => written).length === 2);
    expect(both.flatMap(({ written }) => written).sort()).toEqual(['0:2', '1:2']);
  });

  test('of two members with one instanceId, the older fails and the newer has the partitions', async () => {
    const topic = await topicOf(1);
    const older = start([topic], { instanceId: 'same' });
    await until(() => older.tasks.length === 1);
    const newer = start([topic], { instanceId: 'same' });
    await expect(older.run).rejects.toMatchObject({ code: 'FENCED', message: expect.stringContaining('instanceId') });
    await sendToEach(topic, 1);
    await until(() => newer.written.includes('0:1'));
  });

  test('stop ends a run that is still starting', async () => {
    const { run, tasks } = start([await topicOf(1)]);
    await expect(Promise.all([run.stop(), run])).resolves.toEqual([undefined, undefined]);
    expect(tasks).toEqual([]);
  });

  test.each([
    [{ name: undefined }, 'name is missing'],
    [{ processes: 0 }, "processes is 0. Use 'auto', or"],
    [{ processes: '2' }, "processes is '2'"],
    [{ processes: 2, checkpoint: undefined }, 'a copy would be the whole test runner'],
    [{ instanceId: 'a b' }, "instanceId is 'a b'"],
    [{ kafka: { groupId: false } }, 'kafka.groupId is false'],
    [{ kafka: { topic: 'x' } }, "no option 'topic'"],
  ])('refuses %j', (options, message) => {
    expect(thrownBy(() => start(['topic'], options))).toMatchObject({
      code: 'INVALID_OPTION',
      message: expect.stringContaining(message),
    });
  });

  test('the example counts words over all partitions in two processes', async () => {
    const lines = await topicOf(3);
    const args = [
      '--import',
      'tsx',
      'examples/partitioned-word-count/main.ts',
      services.kafka.address,
      services.redis.address,
      lines,
      '1',
    ];
    const workers = [0, 1].map(() => spawn(process.execPath, args, { stdio: ['ignore', 'ignore', 'inherit'] }));
    const exits = workers.map((worker) => once(worker, 'exit'));
    const redis = new Redis(services.redis.address);
    try {
      for (const round of [1, 2]) {
        await produce(services.kafka.address, lines, new Array(300).fill('to be or not to be'));
        const expected = JSON.stringify([600, 600, 300, 300].map((n) => `${n * round}`));
        await until(async () => JSON.stringify(await redis.hmget(lines, 'to', 'be', 'or', 'not')) === expected, {
          timeout: 90_000,
        });
        if (round === 1)
          await until(async () => (await memberCount(`${lines}-words`)) === 2, { timeout: 90_000, every: 200 });
        workers[round - 1].kill('SIGTERM');
        expect(await exits[round - 1]).toEqual([0, null]);
      }
    } finally {
      redis.disconnect();
      workers.forEach((worker) => worker.kill('SIGKILL'));
    }
  });

  describe('processes', () => processesSuite(services));
  describe('shuffleByKey', () => shuffles(() => services.kafka.address));
  describe('event time across shuffles', () => eventTimeAcrossShuffles(() => services.kafka.address));
  describe('random pipelines with shuffles', () => randomPipelines(() => services.kafka.address));

  const memberCount = (group) =>
    withAdmin(services.kafka.address, async (admin) => (await admin.describeGroups([group])).groups[0].members.length);
});
