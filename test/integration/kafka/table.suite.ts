import { readdirSync, readFileSync } from 'node:fs';
import { interval, map, Subject } from 'rxjs';
import { Batch, foreachBatch, foreachRecord, join, mapValues, slidingWindow } from 'rxjs-microbatch';
import { kafkaTable } from 'rxjs-microbatch/kafka';
import { directoryCheckpoint, diskState } from 'rxjs-microbatch/node';
import { seeded } from '../../chaos/random.js';
import { createTopic, deleteTopic, growTopic, produce, topicWith } from '../../support/kafka.js';
import { tempDirectory } from '../../support/temp.js';
import { until } from '../../support/until.js';
import { failure, numbers, testJob } from './jobs.js';

const onDisk = (path = tempDirectory()) => ({ state: diskState(path, { cacheBytes: 2000 }) });

export function table(broker: () => string) {
  describe('in the heap', () => anywhere(broker, () => ({})));
  describe('on disk', () => {
    anywhere(broker, onDisk);
    onlyOnDisk(broker);
  });
}

function anywhere(broker: () => string, backend: () => object) {
  async function joined(keys: string[], options) {
    const { job } = testJob(backend());
    const rows = [];
    const lookups = job.stream(keys.map((key) => [key, 0] as const));
    const table = kafkaTable(job, { brokers: broker(), ...options });
    await job.run(
      lookups.pipe(
        join(table),
        foreachRecord(([key, [, value]]) => void rows.push([key, value])),
      ),
    );
    return rows;
  }

  test('it has read the whole topic before the first batch, through a small buffer', async () => {
    const rows = numbers(20_000).map((n) => ({ key: `k${Number(n) % 5000}`, value: `{"n":${n}}` }));
    const topic = await topicWith(broker(), [...rows, { key: 'k1', value: null }], { partitions: 3 });
    expect(await joined(['k0', 'k1', 'k4999', 'other'], { topic, value: 'json', maxBufferBytes: 50_000 })).toEqual([
      ['k0', { n: 15_000 }],
      ['k4999', { n: 19_999 }],
    ]);
  });

  test('it follows updates, tombstones and new partitions, and an earlier batch never shows them', async () => {
    const brokers = broker();
    const topic = await topicWith(
      brokers,
      ['a', 'b'].map((key) => ({ key, value: '1' })),
    );
    const { job } = testJob(backend());
    const batches = [];
    const rowsOf = (batch) => batch.collect().sort().join(' ');
    const lookups = Batch.of([['b', 0]]);
    let rows;
    const table = kafkaTable(job, { brokers, topic, discoveryInterval: 200 });
    const done = job.run(
      job.stream(new Subject()),
      table.pipe(
        foreachBatch((batch) => {
          batches.push([batch, lookups.join(batch)]);
          rows = rowsOf(batch);
        }),
      ),
    );
    await until(() => batches.length > 0);
    await produce(brokers, topic, [
      { key: 'a', value: null },
      { key: 'b', value: '2' },
    ]);
    await growTopic(brokers, topic, 2);
    await produce(brokers, topic, [{ key: 'c', value: '3', partition: 1 }]);
    await until(() => rows === 'b,2 c,3');
    if (backend === onDisk)
      for (const batch of batches[0]) expect(() => rowsOf(batch)).toThrow(/after its tick.*collect/);
    else expect(batches[0].map(rowsOf)).toEqual(['a,1 b,1', 'b,0,1']);
    await job.stop();
    await done;
  });

  test('after the topic has grown, the newest message of a key wins, whichever partition it is in', async () => {
    const keys = numbers(30);
    const rows = (value, timestamp) => keys.map((key) => ({ key, value, timestamp: String(timestamp) }));
    const now = Date.now();
    const topic = await topicWith(broker(), rows('old', now), { partitions: 2 });
    await growTopic(broker(), topic, 3);
    await produce(broker(), topic, rows('new', now + 1));
    expect(await joined(keys, { topic })).toEqual(keys.map((key) => [key, 'new']));
    await growTopic(broker(), topic, 4);
    await produce(broker(), topic, rows(null, now + 2));
    expect(await joined(keys, { topic })).toEqual([]);
  });

  test('a message with an early timestamp still replaces all that its predecessor in the partition did', async () => {
    const now = Date.now();
    const row = (key, value, partition, age) => ({ key, value, partition, timestamp: String(now - age) });
    const history = (key, from, to) => [
      row(key, 'first', from, 2),
      row(key, 'second', to, 1),
      row(key, 'third', to, 9),
    ];
    const topic = await topicWith(broker(), [...history('a', 0, 1), ...history('b', 1, 0)], { partitions: 2 });
    expect(await joined(['a', 'b'], { topic })).toEqual([
      ['a', 'third'],
      ['b', 'third'],
    ]);
  });

  test('a partition that is found late does not undo newer messages in the others', async () => {
    const [brokers, now] = [broker(), Date.now()];
    const row = (key, value, partition) => ({ key, value, partition, timestamp: String(now - partition) });
    const topic = await topicWith(brokers, [row('a', 'new', 0), row('b', null, 0)]);
    const { job } = testJob(backend());
    let rows;
    const table = kafkaTable(job, { brokers, topic, discoveryInterval: 200 });
    void job.run(job.stream(new Subject()), table.pipe(foreachBatch((batch) => void (rows = new Map(batch)))));
    await until(() => rows);
    await growTopic(brokers, topic, 2);
    await produce(brokers, topic, [row('a', 'old', 1), row('b', 'old', 1), row('c', 'only', 1)]);
    await until(() => rows.has('c'));
    expect(Object.fromEntries(rows)).toEqual({ a: 'new', c: 'only' });
  });

  test('a topic that is made anew replaces the rows', async () => {
    const brokers = broker();
    const topic = await topicWith(
      brokers,
      numbers(8).map((key) => ({ key, value: 'old' })),
      { partitions: 2 },
    );
    const { job, warnings } = testJob(backend());
    let rows;
    const table = kafkaTable(job, { brokers, topic, discoveryInterval: 200 });
    const done = job.run(
      job.stream(new Subject()),
      table.pipe(foreachBatch((batch) => void (rows = batch.collect().join(' ')))),
    );
    await until(() => rows);
    await deleteTopic(brokers, topic);
    await createTopic(brokers, { name: topic });
    await produce(brokers, topic, [{ key: 'a', value: 'new' }]);
    await Promise.race([done, until(() => rows === 'a,new')]);
    expect(warnings.filter((warning) => !/made anew|will keep trying/.test(warning))).toEqual([]);
  });

  test('a message with no key fails the job, or goes to the dead letters', async () => {
    const topic = await topicWith(broker(), ['keyless', { key: 'a', value: '1' }]);
    await expect(joined(['a'], { topic })).rejects.toMatchObject(failure('DECODE_FAILED', /key .* offset 0/));
    const dead = [];
    expect(await joined(['a'], { topic, deadLetter: ({ offset }) => dead.push(offset) })).toEqual([['a', '1']]);
    expect(dead).toEqual([0]);
  });

  test('every kind of join agrees with a Map, through random changes', async () => {
    const brokers = broker();
    const random = seeded(7);
    const keys = [0, '0', 1.5, true, ['a', 1], { a: 1 }, '\0s1:a', 'x'.repeat(3000), ...numbers(400, 1)];
    const model = new Map();
    const topic = await topicWith(brokers, [], { partitions: 3 });
    const lookups = Batch.of([...keys.slice(0, 300), 'other', 0].map((key, n) => [key, n]));
    const everyJoin = (table) =>
      ['join', 'leftOuterJoin', 'rightOuterJoin', 'fullOuterJoin', 'subtractByKey', 'cogroup']
        .flatMap((kind) => [lookups[kind](table), table[kind](lookups)])
        .map((batch) =>
          batch
            .collect()
            .map((row) => JSON.stringify(row))
            .sort(),
        );
    const { job } = testJob(backend());
    let [round, found] = [0, undefined];
    const table = kafkaTable(job, { brokers, topic, key: 'json', value: 'json' });
    const check = (batch) => {
      if (batch.filter(([key, value]) => String(key).startsWith('end') && value === round).count() === 3)
        found ??= everyJoin(batch);
    };
    const done = job.run(job.stream(new Subject()), table.pipe(foreachBatch(check)));
    while (++round <= 4) {
      found = undefined;
      const changes = numbers(500).map((n) => {
        const which = random.below(keys.length);
        return [keys[which], random.below(4) === 0 ? null : { n: [n] }, which % 3];
      });
      changes.push(...[0, 1, 2].map((partition) => [`end ${partition}`, round, partition]));
      for (const [key, value] of changes) model.set(key, value);
      await produce(
        brokers,
        topic,
        changes.map(([key, value, partition]) => ({
          key: JSON.stringify(key),
          value: value && JSON.stringify(value),
          partition,
        })),
      );
      await Promise.race([done, until(() => found)]);
      expect(found).toEqual(everyJoin(Batch.of([...model].filter(([, value]) => value !== null))));
    }
  });

  test('a window keeps what each of its batches was joined with', async () => {
    const brokers = broker();
    const topic = await topicWith(brokers, [{ key: 'a', value: 'old' }]);
    const { job } = testJob(backend());
    let seen = [];
    const done = job.run(
      job.stream(interval(10).pipe(map(() => ['a', 0]))).pipe(
        join(kafkaTable(job, { brokers, topic })),
        slidingWindow({ length: '1m' }),
        foreachBatch((batch) => void (seen = [...new Set(batch.collect().map(([, [, value]]) => value))])),
      ),
    );
    await until(() => seen.length > 0);
    await produce(brokers, topic, [{ key: 'a', value: 'new' }]);
    await Promise.race([done, until(() => seen.includes('new'))]);
    expect(seen).toEqual(['old', 'new']);
  });
}

function onlyOnDisk(broker: () => string) {
  async function lookUp(jobOptions, options, after = (value) => value) {
    const { job } = testJob(jobOptions);
    const values = [];
    await job.run(
      job.stream([['a', 0] as const]).pipe(
        join(kafkaTable(job, { brokers: broker(), ...options })),
        mapValues(([, value]) => after(value)),
        foreachRecord(([, value]) => void values.push(value)),
      ),
    );
    return values;
  }

  test('no row goes into the checkpoint, or is left on the disk', async () => {
    const topic = await topicWith(broker(), [{ key: 'a', value: 'needle' }], { partitions: 2 });
    const path = tempDirectory();
    const jobOptions = { name: 'rows', checkpoint: directoryCheckpoint(path), ...onDisk(path) };
    const holders = () =>
      (readdirSync(path, { recursive: true }) as string[]).filter(
        (name) => name.endsWith('.mdb') && readFileSync(`${path}/${name}`).includes('needle'),
      );
    for (let run = 0; run < 2; run++) {
      expect(await lookUp(jobOptions, { topic }, holders)).toEqual([[expect.stringMatching(/^rows\.state.scratch-/)]]);
      expect(holders()).toEqual([]);
    }
  });

  test('a value that cannot be saved fails the job, and the advice works', async () => {
    const topic = await topicWith(broker(), [{ key: 'a', value: 'https://example.com/' }]);
    await expect(lookUp(onDisk(), { topic, value: (bytes) => new URL(String(bytes)) })).rejects.toMatchObject(
      failure('UNSAVABLE_VALUE', /kafkaTable .* at key .a.: an instance of URL .* convert it after the join/),
    );
    expect(await lookUp(onDisk(), { topic }, (text) => new URL(text).host)).toEqual(['example.com']);
  });
}
