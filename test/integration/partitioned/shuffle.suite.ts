import kafkajs from 'kafkajs';
import { identity } from 'rxjs';
import {
  countByValueAndWindow,
  filterRecords,
  flatMapRecords,
  foreachBatch,
  join,
  mapRecords,
  memoryCheckpoint,
  partitionForKey,
  processByKey,
  updateStateByKey,
} from 'rxjs-microbatch';
import { rewind } from 'rxjs-microbatch/admin';
import { kafkaSink, shuffleByKey } from 'rxjs-microbatch/kafka';
import { serveMonitor } from 'rxjs-microbatch/monitor';
import { startService } from '../../services/index.js';
import { createTopic, deleteTopic, growTopic, produce, readTopic, topicWith, withAdmin } from '../../support/kafka.js';
import { until } from '../../support/until.js';
import { count, counting, countsTo, gate, INTERVAL, Scene } from './shuffle-scene.js';

const KEYS = [...'abcdefgh'];
const failure = (code: string, text: string) => ({ code, message: expect.stringContaining(text) });
const numbers = (length: number) => Array.from({ length }, (_, n) => n);
const toPairs = () => mapRecords((value) => [value, 1]);

export function shuffles(broker: () => string) {
  const scene = (title: string, partitions: number, play: (scene: Scene) => Promise<unknown>) =>
    test.concurrent(title, () => Scene.play(broker(), partitions, play));

  for (const [what, input, pairsOf, source, first] of [
    ['the last shuffle', 1, () => numbers(10_000), 1, 1000],
    ['an input that sends nothing', 100, () => [], 0, 11],
  ] as const) {
    scene(`${what} gets beyond its first rate`, 1, async (s) => {
      await s.send(0, numbers(input));
      const pipeline = (values) => values.pipe(flatMapRecords(pairsOf), toPairs(), shuffleByKey({ name: 'by' }));
      await s.runToEnd(pipeline, { batchInterval: 1000, kafka: { initialRate: 10 } });
      expect(Math.max(...s.progress.map(({ sources }) => sources[source].records))).toBeGreaterThan(first);
    });
  }

  scene('any value that a checkpoint can save reaches the task that partitionForKey names', 3, async (s) => {
    const keys = ['text', 'né 🙂', 7, -0.5, 2n ** 70n, true, null, [1, 'a'], { b: 1, a: [2] }, new Date(5)];
    const values = [undefined, NaN, -0, '\ud800', 1n, new Date(1), new Map([[1, new Set([2])]]), Float64Array.of(1.5)];
    // The last is larger than the broker lets a message be.
    values.push({ deep: [{ bytes: Uint8Array.of(1, 2) }] }, 'x'.repeat(3 * 2 ** 20));
    await s.send(0, numbers(keys.length));
    await s.runToEnd((input) =>
      input.pipe(
        mapRecords((n) => [keys[n], values[n]]),
        shuffleByKey({ name: 'by' }),
      ),
    );
    const expected = keys.map((key, n) => ({ task: partitionForKey(key, 3), record: [key, values[n]] }));
    expect(s.results).toHaveLength(keys.length);
    expect(s.results).toEqual(expect.arrayContaining(expected));
    expect(s.logger.lines).toEqual([]);
  });

  scene('a pair that is larger than the buffer gets through', 1, async (s) => {
    await s.send(0, [3 * 2 ** 20]);
    const pipeline = (input) =>
      input.pipe(
        mapRecords((length) => ['key', 'x'.repeat(length)]),
        shuffleByKey({ name: 'by' }),
        mapRecords(([, text]) => text.length),
      );
    s.start(pipeline, { kafka: { maxBufferBytes: 100_000 } });
    await until(() => s.results.length > 0);
    expect(s.records).toEqual([3 * 2 ** 20]);
  });

  scene('a value that cannot be saved fails its batch, which the mended program then sends', 2, async (s) => {
    await s.sendToEach(['a']);
    const sending = (value) => (input) =>
      input.pipe(
        mapRecords((key) => [key, value]),
        shuffleByKey({ name: 'by' }),
        count(),
      );
    await expect(s.runToEnd(sending(new URL('a:b')))).rejects.toMatchObject(failure('UNSAVABLE_VALUE', "'by'"));
    await s.runToEnd(sending('a:b'));
    expect(s.records).toEqual(['a:1', 'a:2']);
  });

  scene('it makes its topic, packs pairs in order, and deletes them once they are passed', 2, async (s) => {
    await s.send(0, numbers(3000));
    const pipeline = (input) =>
      input.pipe(
        mapRecords((n) => ['key', n]),
        shuffleByKey({ name: 'by', compression: 'gzip' }),
      );
    // The number of messages follows that of the batches, which a busy machine would make many and small.
    const run = s.start(pipeline, { kafka: { adaptiveRate: false } });
    await until(() => s.results.length === 3000);
    expect(s.results.map(({ record }) => record[1])).toEqual(numbers(3000));
    const sent = await s.offsets();
    expect(sent).toHaveLength(2);
    for (const [, end] of sent) expect(end).toBeLessThan(40);

    const resources = [{ type: kafkajs.ConfigResourceTypes.TOPIC, name: s.shuffleTopic }];
    const config = await withAdmin(s.broker, (admin) => admin.describeConfigs({ resources, includeSynonyms: false }));
    expect(config.resources[0].configEntries).toContainEqual(
      expect.objectContaining({ configName: 'retention.ms', configValue: '-1' }),
    );
    await until(async () => (await readTopic(s.broker, s.shuffleTopic)).length === 0, { every: 500 });
    await run.stop();
  });

  scene('pairs that a stopped job has not read stay in the topic for the next run', 2, async (s) => {
    await s.sendToEach(KEYS);
    const crash = mapRecords(() => {
      throw new Error('Crash');
    });
    await expect(s.runToEnd((input) => counting()(input).pipe(crash))).rejects.toThrow('Crash');
    await s.runToEnd(counting());
    expect(s.records).toEqual(countsTo(KEYS, 2));
    expect(await readTopic(s.broker, s.shuffleTopic)).toEqual([]);
  });

  scene('a run with an instanceId reads to the end, though its last had ended in some partitions', 2, async (s) => {
    await s.send(
      1,
      numbers(100).flatMap(() => KEYS),
    );
    const first = s.runToEnd(counting(), { instanceId: 'host', kafka: { maxRatePerPartition: 10 } });
    await s.ticks(3);
    await first.stop();
    await s.send(0, KEYS);
    await s.runToEnd(counting(), { instanceId: 'host' });
    expect(s.records).toEqual(countsTo(KEYS, 101));
  });

  scene('a named topic of the wrong size is refused, and one of the right size is used', 2, async (s) => {
    await s.sendToEach(KEYS);
    for (const partitions of [1, 3]) {
      const topic = await createTopic(s.broker, { partitions });
      const refusal = failure('STREAMS_MISMATCH', 'pass the name of one that has 2');
      await expect(s.runToEnd(counting({ topic }))).rejects.toMatchObject(refusal);
    }
    const topic = await createTopic(s.broker, { partitions: 2 });
    await s.runToEnd(counting({ topic }));
    expect(s.records).toEqual(countsTo(KEYS, 2));
    expect(await withAdmin(s.broker, (admin) => admin.listTopics())).not.toContain(s.shuffleTopic);
  });

  // Not concurrent: kafkajs loads its requests late, which Jest refuses once another test has ended.
  test('without the right to create its topic, the error has a command that does', async () => {
    const config = {
      'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
      'super.users': 'User:ANONYMOUS',
      'allow.everyone.if.no.acl.found': true,
      'message.max.bytes': 100_000,
    };
    const { address, sasl, stop } = await startService('kafka', { config });
    const { AclResourceTypes: Resource, AclOperationTypes: Right, AclPermissionTypes, ResourcePatternTypes } = kafkajs;
    const allow = (resourceType, resourceName, operation) => ({
      ...{ resourceType, resourceName, resourcePatternType: ResourcePatternTypes.LITERAL },
      ...{ principal: `User:${sasl.username}`, host: '*', operation, permissionType: AclPermissionTypes.ALLOW },
    });
    const play = Scene.play(address, 2, async (s) => {
      const acl = [
        allow(Resource.CLUSTER, 'kafka-cluster', Right.DESCRIBE),
        ...[Right.READ, Right.WRITE].map((right) => allow(Resource.TOPIC, s.shuffleTopic, right)),
      ];
      await withAdmin(address, (admin) => admin.createAcls({ acl }));
      await s.sendToEach(KEYS);
      const { username, password } = sasl;
      const kafka = { brokers: [sasl.address], sasl: { mechanism: 'plain', username, password } };
      const error = await s.runToEnd(counting(), { kafka }).catch((error) => error);
      expect(error).toMatchObject(failure('AUTHENTICATION_FAILED', `--bootstrap-server ${sasl.address}`));

      const [, name, partitions] = / --create --topic (\S+) --partitions (\d+)/.exec(error.message);
      const settings = [...error.message.matchAll(/--config (\S+)=(\S+)/g)].map((match) => match.slice(1));
      await createTopic(address, { name, partitions: Number(partitions), config: Object.fromEntries(settings) });
      const large = (input) =>
        input.pipe(
          mapRecords((key) => [key, 'x'.repeat(200_000)]),
          shuffleByKey({ name: 'by' }),
          count(),
        );
      await s.runToEnd(large, { kafka });
      expect(s.records).toEqual(countsTo(KEYS, 2));
      expect(s.logger.lines).toEqual([expect.stringContaining('Give the Kafka user the right Delete')]);
    });
    await play.finally(stop);
  });

  scene("a topic with another's messages is refused, and they are not deleted", 1, async (s) => {
    const topic = await createTopic(s.broker);
    await produce(s.broker, topic, ['precious']);
    await s.sendToEach(KEYS);
    await expect(s.runToEnd(counting({ topic }))).rejects.toMatchObject(failure('STREAMS_MISMATCH', 'of its own'));
    expect(await readTopic(s.broker, topic)).toMatchObject([{ value: 'precious' }]);
    await s.runToEnd(counting({ name: 'anew' }), { discardState: ['by'] });
    expect(s.records).toEqual(countsTo(KEYS, 1));
  });

  scene('a program that it cannot serve is refused', 1, async (s) => {
    const refused = (pipeline, options?) => expect(s.runToEnd(pipeline, options)).rejects;
    await refused(counting({ name: undefined })).toMatchObject(failure('NAME_REQUIRED', 'shuffleByKey'));
    await refused(counting(), { checkpoint: undefined }).toMatchObject(failure('CHECKPOINT_REQUIRED', 'shuffleByKey'));
    await refused(counting({ topic: s.topic })).toMatchObject(failure('INVALID_OPTION', 'among kafka.topics'));
    const twice = (input) => input.pipe(toPairs(), shuffleByKey({ name: 'by' }), shuffleByKey({ name: 'by' }));
    await refused(twice).toMatchObject(failure('DUPLICATE_NAME', "'by'"));
    await s.sendToEach(KEYS);
    await refused((input) => input.pipe(shuffleByKey({ name: 'by' }))).toMatchObject({ code: 'INVALID_RECORD' });
  });

  scene('when the input grows, keys stay with their state', 2, async (s) => {
    await s.sendToEach(KEYS);
    const run = s.start(counting(), { kafka: { discoveryInterval: '100ms' } });
    await until(() => s.results.length === 16);
    await growTopic(s.broker, s.topic, (s.partitions = 3));
    await s.sendToEach(KEYS);
    await until(() => s.results.length === 40);
    await run.stop();
    await s.sendToEach(KEYS);
    await s.runToEnd(counting());
    expect(s.records).toEqual(countsTo(KEYS, 8));
    expect(s.logger.lines).toEqual([expect.stringContaining('the input has grown')]);
  });

  scene("it can grow while the job is stopped for so long that the group's offsets expire", 2, async (s) => {
    await s.sendToEach(KEYS);
    await s.runToEnd(counting());
    await withAdmin(s.broker, (admin) => admin.deleteGroups([s.name]));
    await growTopic(s.broker, s.topic, (s.partitions = 3));
    await s.sendToEach(KEYS);
    // The new task has no state to restore, so it is the first to start.
    const { checkpoint } = s;
    const added = () => s.progress.some(({ job }) => job.endsWith('/2'));
    const open = async (job, context) => {
      if (!job.endsWith('/2')) await until(() => added() || context.signal.aborted);
      return checkpoint.open(job, context);
    };
    await s.runToEnd(counting(), { checkpoint: { ...checkpoint, open } });
    expect(s.records).toEqual(countsTo(KEYS, 5));
  });

  scene('an input with too few partitions for its keys is refused until it has more', 2, async (s) => {
    await s.sendToEach(KEYS);
    await s.runToEnd(counting(), { kafka: { name: 'input' } });
    const smaller = await topicWith(
      s.broker,
      KEYS.map((key) => JSON.stringify(key)),
    );
    const run = () => s.runToEnd(counting(), { kafka: { name: 'input', topics: [smaller] } });
    await expect(run()).rejects.toMatchObject(failure('STREAMS_MISMATCH', 'until it has 2'));
    await growTopic(s.broker, smaller, 2);
    await run();
    expect(s.records).toEqual(countsTo(KEYS, 3));
  });

  for (const [harm, code, does] of [
    ['resized', 'STREAMS_MISMATCH', (s) => growTopic(s.broker, s.shuffleTopic, 3)],
    ['deleted', 'DATA_LOST', (s) => deleteTopic(s.broker, s.shuffleTopic)],
  ] as const) {
    scene(`a topic that has been ${harm} is refused, and a new name gets the job going`, 2, async (s) => {
      await s.sendToEach(KEYS);
      await s.runToEnd(counting());
      await does(s);
      await s.sendToEach(KEYS);
      await expect(s.runToEnd(counting())).rejects.toMatchObject(failure(code, "discardState: ['by']"));
      await s.runToEnd(counting({ name: 'anew' }), { discardState: ['by'] });
      expect(s.records).toEqual(countsTo(KEYS, 4));
    });
  }

  const unshuffled = (input) => input.pipe(toPairs(), count());
  const ownKeys = (task: number) => KEYS.filter((key) => partitionForKey(key, 2) === task);

  for (const way of ['rename the operator', '--state clear']) {
    scene(`a new shuffle that would leave state behind is refused, and the way on is ${way}`, 2, async (s) => {
      // Task 1 has no other's keys, so it is not refused, and may send pairs.
      await Promise.all([s.send(0, KEYS), s.send(1, ownKeys(1))]);
      await s.runToEnd(unshuffled);
      await Promise.all([s.send(0, ownKeys(1)), s.send(1, ownKeys(0))]);
      s.results.length = 0;
      await expect(s.runToEnd(counting())).rejects.toMatchObject(failure('CHECKPOINT_MISMATCH', way));
      if (way === '--state clear') {
        await rewind(s.checkpoint, s.name, { to: 'earliest', state: 'clear' });
        await s.runToEnd(counting({ name: 'anew' }), { discardState: ['by'] });
        expect(s.records).toEqual([...countsTo(ownKeys(0), 2), ...countsTo(ownKeys(1), 3)].sort());
      } else {
        const renamed = (input) => input.pipe(toPairs(), shuffleByKey({ name: 'by' }), count('anew'));
        await s.runToEnd(renamed, { discardState: ['counts'] });
        expect(s.records).toEqual(countsTo(KEYS, 1));
      }
    });
  }

  scene('a new shuffle takes over state that is in its place, whatever the state before it', 2, async (s) => {
    const gather = (input) =>
      input.pipe(
        toPairs(),
        count('before'),
        mapRecords((text) => [text[0], 1]),
      );
    const first = (input, task) =>
      gather(input).pipe(
        filterRecords(([key]) => ownKeys(task).includes(key)),
        count(),
      );
    await s.sendToEach(KEYS);
    await s.runToEnd(first);
    await s.sendToEach(KEYS);
    await s.runToEnd((input) => gather(input).pipe(shuffleByKey({ name: 'by' }), count()));
    expect(s.records).toEqual(countsTo(KEYS, 3));
  });

  scene('a new shuffle waits until a batch that a sink may hold is finished', 2, async (s) => {
    const topic = await createTopic(s.broker);
    const writing = (shuffle) => (input) =>
      input.pipe(
        toPairs(),
        shuffle,
        kafkaSink({ brokers: [s.broker], name: 'out', topic, message: ([value]) => ({ value }) }),
      );
    const crash = mapRecords(() => {
      throw new Error('Crash');
    });
    await s.send(0, KEYS);
    await expect(s.runToEnd((input) => writing(identity)(input).pipe(crash))).rejects.toThrow('Crash');
    await s.send(1, KEYS);
    const shuffled = writing(shuffleByKey({ name: 'by' }));
    const refusal = await s.runToEnd(shuffled).catch((error) => error);
    await s.runToEnd(writing(identity), { discardState: ['by'] });
    await s.runToEnd(shuffled);
    expect((await readTopic(s.broker, topic)).map(({ value }) => value).sort()).toEqual([...KEYS, ...KEYS].sort());
    expect(refusal).toMatchObject(failure('CHECKPOINT_MISMATCH', "without the shuffle and with discardState: ['by']"));
  });

  scene('a shuffle that is removed as the refusal says loses no pairs', 2, async (s) => {
    await s.sendToEach(KEYS);
    const plain = (input) => input.pipe(toPairs());
    const shuffled = (input) => plain(input).pipe(shuffleByKey({ name: 'by' }));
    const run = s.start(shuffled);
    await until(() => s.progress.some(({ records }) => records > 0));
    await run.stop();
    await expect(s.runToEnd(plain)).rejects.toThrow(/\['by'\] to runPartitioned\. That loses .*until: 'end'/);
    await s.runToEnd(shuffled);
    await s.sendToEach(KEYS);
    await s.runToEnd(plain, { discardState: ['by'] });
    expect(s.results).toHaveLength(4 * KEYS.length);
  });

  scene('a job with a new checkpoint does not get the pairs that the old one has read', 2, async (s) => {
    await s.sendToEach(KEYS);
    await s.runToEnd(counting());
    [s.checkpoint, s.results.length] = [memoryCheckpoint(), 0];
    await s.sendToEach(KEYS);
    await s.runToEnd(counting());
    expect(s.records).toEqual(countsTo(KEYS, 2));
  });

  scene('two shuffles of one stream bring a batch to a join together', 3, async (s) => {
    await Promise.all(
      numbers(3).map((task) =>
        s.send(
          task,
          numbers(200).map((n) => 3 * n + task),
        ),
      ),
    );
    const side = (input, name) => input.pipe(toPairs(), shuffleByKey({ name }));
    await s.runToEnd((input) => side(input, 'left').pipe(join(side(input, 'right'))), {
      kafka: { maxRatePerPartition: 400 },
    });
    expect(s.results.map(({ record }) => record[0]).sort((a, b) => a - b)).toEqual(numbers(600));
  });

  scene('members come and go while pairs are on their way, and each is counted once', 4, async (s) => {
    await s.sendToEach(numbers(100).flatMap(() => KEYS));
    const options = { kafka: { maxRatePerPartition: 200, adaptiveRate: false } };
    const first = s.start(counting(), options);
    await until(() => s.results.length > 0);
    let tasks = 0;
    s.start(counting(), options).members$.subscribe((members) => (tasks = members.length));
    await until(() => tasks === 2);
    await s.ticks(2);
    await Promise.all([first.stop(), first]);
    await until(() => s.results.length >= 3200);
    expect(s.records).toEqual(countsTo(KEYS, 400));
  });

  for (const owners of [[1], [0, 1]]) {
    scene(`a task that hangs after ${owners.length} stops the input of another, until it goes on`, 2, async (s) => {
      await s.send(0, numbers(10_000));
      const { released, release } = gate();
      const to = (input, task: number) =>
        input.pipe(
          mapRecords(() => [KEYS.find((key) => partitionForKey(key, 2) === task), 1]),
          shuffleByKey({ name: task === 1 ? 'by' : 'first' }),
        );
      const hang = foreachBatch(() => released);
      const pipeline = (input) => owners.reduce(to, input).pipe(count(), hang);
      const run = s.start(pipeline, { kafka: { maxRatePerPartition: 100 } });
      const own = () => s.progress.filter(({ job }) => job.endsWith('/0'));
      const read = () => own().reduce((sum, { records }) => sum + records, 0);
      const warning = () =>
        own()
          .at(-1)
          .sources.find(({ name }) => name === 'by').warning;
      let before;
      try {
        await until(
          () =>
            read() > 0 &&
            own()
              .slice(-3)
              .every(({ records }) => records === 0),
        );
        before = read();
        await s.ticks(10, [0]);
        if (owners.length === 1) expect(await until(warning)).toMatch(/^the input is held back, .* \d\d s ago$/);
        expect([read(), before < 10_000]).toEqual([before, true]);
      } finally {
        release();
      }
      await until(() => read() > before && !warning());
      await run.stop();
      await s.runToEnd(pipeline);
      expect([s.results.length, new Set(s.records).size]).toEqual([10_000, 10_000]);
    });
  }

  scene('progress and the monitor show the shuffle and its lag', 2, async (s) => {
    await s.sendToEach(KEYS);
    const run = s.start(counting());
    const monitor = await serveMonitor(run, { port: 0 });
    try {
      await until(() => s.results.length === 16);
      await s.ticks(2);
      const sum = (of) => s.progress.reduce((total, event) => total + of(event), 0);
      const shuffleIn = ({ sources }) => sources.find(({ name }) => name === 'by');
      expect([sum(({ records }) => records), sum((event) => shuffleIn(event).records)]).toEqual([16, 16]);
      expect(shuffleIn(s.progress.at(-1)).lag).toEqual([
        { topic: s.shuffleTopic, partition: expect.any(Number), lag: 0 },
      ]);
      const page = async (path) => (await fetch(new URL(path, monitor.url))).text();
      expect(await page('/metrics')).toMatch(
        new RegExp(`lag_records\\{.*source="by",topic="${s.shuffleTopic}".*\\} 0`),
      );
      expect(await page('/')).toMatch(/class="stage shuffle"[^>]*><title>shuffleByKey (&#39;|')by/);
    } finally {
      await monitor.close();
    }
  });

  const strays = (s: Scene) => s.logger.lines.filter((line) => line.includes('Put shuffleByKey'));

  scene(
    "each keyed operator that meets another task's keys warns once, unless a shuffle follows the advice",
    2,
    async (s) => {
      const keyed = (shuffle) => (input) =>
        input.pipe(
          toPairs(),
          shuffle,
          processByKey({ name: 'process', onRecord: (key, value, { emit }) => emit([key, value]) }),
          updateStateByKey((values) => values.length, { name: 'update' }),
          count(),
        );
      await s.sendToEach(numbers(4).flatMap(() => KEYS));
      const kafka = { maxRatePerPartition: 8000 / INTERVAL };
      await s.runToEnd(keyed(identity), { kafka });
      expect(
        strays(s)
          .map((line) => /\w+Key|mapWithState/.exec(line)[0])
          .sort(),
      ).toEqual(['mapWithState', 'processByKey', 'updateStateByKey']);

      s.logger.lines.length = 0;
      await s.runToEnd(keyed(shuffleByKey({ name: 'by' })), { kafka, name: `${s.name}-anew` });
      expect(s.logger.lines).toEqual([]);
    },
  );

  scene('a window that only gathers for a shuffle does not warn', 2, async (s) => {
    await s.sendToEach(KEYS);
    const window = countByValueAndWindow({ name: 'window', length: 2 * INTERVAL, slide: 2 * INTERVAL });
    await s.runToEnd((input) => input.pipe(window, shuffleByKey({ name: 'by' }), count()));
    expect([s.records, s.logger.lines]).toEqual([countsTo(KEYS, 2), []]);
  });
}
