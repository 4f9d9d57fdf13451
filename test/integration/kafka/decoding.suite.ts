import { setTimeout as pause } from 'node:timers/promises';
import { memoryCheckpoint } from 'rxjs-microbatch';
import { avroOf } from 'rxjs-microbatch/kafka';
import { committedOffsets, createTopic, readTopic, topicWith, uniqueName } from '../../support/kafka.js';
import { framed, startRegistry } from '../../support/registry.js';
import { drain, failure, numbers } from './jobs.js';

export function decoding(broker: () => string) {
  let topic: string;
  const options = (more) => ({ brokers: broker(), topics: [topic], groupId: uniqueName('group'), ...more });

  beforeAll(async () => {
    const bad = { key: 'b', value: '{oops', headers: { trace: 't' } };
    topic = await topicWith(broker(), [{ key: 'a', value: '{"n":1}' }, bad, { key: 'c', value: null }, '"é"']);
  });

  test('a message that cannot be decoded fails the job with its place, and is not committed', async () => {
    const reading = options({ value: 'json' });
    const place = `value at topic '${topic}' partition 0 offset 1`;
    await expect(drain(reading)).rejects.toMatchObject(failure('DECODE_FAILED', place));
    expect(await committedOffsets(broker(), reading.groupId, topic)).toEqual([0]);
  });

  test('a dead-letter handler gets the bytes, and is awaited before the batch', async () => {
    const letters = [];
    const deadLetter = async (letter) => letters.push(await pause(20, letter));
    const each = (batch) => expect([batch.count(), letters.length]).toEqual([3, 1]);
    const run = await drain(options({ value: 'json', deadLetter }), { each });
    expect(run.values()).toEqual([{ n: 1 }, null, 'é']);
    expect(run.progress[0]).toMatchObject({ records: 3, dead: 1 });
    expect(letters).toMatchObject([
      { topic, offset: 1, key: Buffer.from('b'), value: Buffer.from('{oops'), error: { code: 'DECODE_FAILED' } },
    ]);
  });

  test('a dead-letter handler that fails keeps the offsets where they were', async () => {
    const reading = options({ value: 'json', deadLetter: () => Promise.reject(new Error('full')) });
    await expect(drain(reading)).rejects.toMatchObject(failure('USER_CODE', /offset 1: full/));
    expect(await committedOffsets(broker(), reading.groupId, topic)).toEqual([0]);
  });

  test('a dead-letter topic gets the message as it was, with where it came from', async () => {
    const dead = await createTopic(broker());
    await drain(options({ value: 'json', deadLetter: { topic: dead } }));
    const letters = await readTopic(broker(), dead);
    expect(letters).toMatchObject([{ key: 'b', value: '{oops' }]);
    const headers = letters[0].headers.join();
    for (const header of ['trace,t', `dead-letter.topic,${topic}`, 'dead-letter.offset,1', 'dead-letter.error,']) {
      expect(headers).toContain(header);
    }
  });

  test('async decoders run side by side, and keep the order', async () => {
    const many = await topicWith(broker(), numbers(600));
    let [running, most] = [0, 0];
    const value = async (bytes, { offset }) => {
      most = Math.max(most, ++running);
      await pause(offset % 5);
      running--;
      return `${bytes}@${offset}`;
    };
    const run = await drain(options({ topics: [many], value, initialRate: 20_000 }));
    expect(run.values()).toEqual(numbers(600).map((n) => `${n}@${n}`));
    expect(most).toBe(256);
  });

  test('an async decoder that rejects is a failure to decode', async () => {
    const value = async (bytes) => JSON.parse(String(bytes));
    await expect(drain(options({ value }))).rejects.toMatchObject(failure('DECODE_FAILED', 'offset 1'));
  });

  test('avroOf waits for its registry in a replay too, and puts aside only what is not Avro', async () => {
    const registry = await startRegistry();
    const id = registry.register('int');
    const avro = await topicWith(broker(), [{ value: framed(id, [2]) }, 'text', { value: framed(id, [4]) }]);
    const [letters, job] = [[], { name: uniqueName('job'), checkpoint: memoryCheckpoint() }];
    function read(each?) {
      registry.outage = (response) => ((registry.outage = undefined), response.writeHead(503).end());
      const value = avroOf({ registry: registry.url });
      const deadLetter = ({ offset }) => letters.push(offset);
      return drain(options({ topics: [avro], groupId: false, value, deadLetter }), { ...job, each });
    }
    try {
      await expect(read(() => JSON.parse('crash'))).rejects.toThrow('crash');
      const { values, warnings } = await read();
      expect([values(), letters, warnings]).toEqual([[1, 2], [1], [expect.stringContaining('status 503')]]);
    } finally {
      registry.stop();
    }
  });
}
