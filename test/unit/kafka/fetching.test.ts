import { setTimeout as pause } from 'node:timers/promises';
import { Fetcher } from '../../../src/clients/kafka/fetcher.js';
import { Offsets } from '../../../src/clients/kafka/offsets.js';
import { Code } from '../../../src/clients/kafka/protocol/codes.js';
import { Field } from '../../../src/clients/kafka/record-batch.js';
import { until } from '../../support/until.js';
import { batchOf, decoderOf } from './batches.js';
import { brokerWith, clientOf, metadata, TOPIC_ID } from './rig.js';

const END = 1000;

/** Answers a Fetch with what `part` gives for each partition. */
const fetches = (part) => async (request) => {
  const answer = async (wanted) => ({
    partitionIndex: wanted.partition,
    highWatermark: END,
    lastStableOffset: END,
    ...(await part(wanted, request)),
  });
  return {
    responses: [{ topicId: TOPIC_ID, partitions: await Promise.all(request.topics[0].partitions.map(answer)) }],
  };
};

async function oneRecord(baseOffset: number, { epoch = 0, value = 'x' } = {}) {
  const records = await batchOf([{ value }], { baseOffset });
  records.writeInt32BE(epoch, Field.LEADER_EPOCH);
  return { records };
}

async function readerAt(broker, { rack = undefined, maxBufferBytes = 2 ** 20, linger = 0, ...settings } = {}) {
  const { cluster } = clientOf(broker, settings);
  await cluster.refresh(['t']);
  const options = { isolation: 'read-committed', rack, maxBufferBytes, linger } as const;
  const fetcher = new Fetcher(cluster, new Offsets(cluster), options);
  const losses = [];
  const read = (options = {}) =>
    fetcher.add({ topic: 't', partition: 0, start: { offset: 0 }, onLoss: (loss) => losses.push(loss), ...options });
  return { fetcher, read, losses };
}

test('a batch cuts the pause between two fetches short, once however many tasks ask', async () => {
  const waits = [];
  const Fetch = fetches(async ({ fetchOffset }, { maxWaitMs }) => {
    waits.push(maxWaitMs);
    return { ...(await oneRecord(fetchOffset)), highWatermark: fetchOffset + 1, lastStableOffset: fetchOffset + 1 };
  });
  const broker = await brokerWith({ Metadata: () => metadata([broker.port]), Fetch });
  const { fetcher, read } = await readerAt(broker, { linger: 600_000 });
  const reader = read();
  await until(() => reader.records === 1);
  await Promise.all([fetcher.freshen(1000), fetcher.freshen(1000)]);
  await fetcher.freshen(1000);
  expect(reader.records).toBe(2);
  await fetcher.freshen(2000);
  expect([reader.records, waits.slice(1)]).toEqual([3, [0, 0]]);
});

test('a second reader of a partition fails the first, which would be given its records', async () => {
  const Fetch = fetches(({ fetchOffset }) => (fetchOffset < END ? oneRecord(fetchOffset) : {}));
  const broker = await brokerWith({ Metadata: () => metadata([broker.port]), Fetch });
  const { read } = await readerAt(broker);
  const [first, second] = [read(), read({ start: { offset: END - 1 }, stopAt: END })];
  await until(() => second.records === 1);
  expect(() => first.take()).toThrow('another reader');
});

test('a batch that comes as the pause has just ended waits for a fetch that starts after it', async () => {
  const [waits, answers] = [[], []];
  const Fetch = fetches(async ({ fetchOffset }, { maxWaitMs }) => {
    if (waits.push(maxWaitMs) > 1) await new Promise((answer) => answers.push(answer));
    return { ...(await oneRecord(fetchOffset)), highWatermark: fetchOffset + 1, lastStableOffset: fetchOffset + 1 };
  });
  const broker = await brokerWith({ Metadata: () => metadata([broker.port]), Fetch });
  const { fetcher, read } = await readerAt(broker, { linger: 1 });
  const reader = read();
  await until(() => answers.length === 1);
  fetcher.options.linger = 600_000;
  const recordsThen = fetcher.freshen(1000).then(() => reader.records);
  expect(fetcher.freshen(2000)).toBeUndefined();
  answers[0]();
  await until(() => answers.length === 2);
  answers[1]();
  expect([await recordsThen, waits.slice(1)]).toEqual([3, [0, 0]]);
});

test('the buffer of a reply is used again only if its records went to disk', async () => {
  const valueAt = (offset) => String(offset).padEnd(300_000, '.');
  const Fetch = fetches(async ({ fetchOffset }) => ({
    ...(await oneRecord(fetchOffset, { value: valueAt(fetchOffset) })),
    highWatermark: 12,
    lastStableOffset: 12,
  }));
  const broker = await brokerWith({ Metadata: () => metadata([broker.port]), Fetch });
  const { cluster } = clientOf(broker);
  await cluster.refresh(['t']);
  let fetched = 0;
  const spill = (bytes) => ((copy) => (fetched++ % 3 === 1 ? undefined : () => copy))(Buffer.from(bytes));
  const options = { isolation: 'read-committed', rack: undefined, maxBufferBytes: 2 ** 20, linger: 0 } as const;
  const fetcher = new Fetcher(cluster, new Offsets(cluster), options, { limit: 2 ** 30, overflows: () => true, spill });
  const reader = fetcher.add({ topic: 't', partition: 0, start: { offset: 0 }, stopAt: 12, onLoss() {} });
  await until(() => reader.records === 12);
  const messages = [...decoderOf({ value: 'string' }).chunks(reader.take())].flat();
  expect(messages.map(({ value }, offset) => value === valueAt(offset))).toEqual(Array(12).fill(true));
});

describe('a leader names a nearer replica', () => {
  async function rig(inSync: () => number[], follow = () => oneRecord(0)) {
    const Metadata = () => metadata([leader.port, follower.port], { isrNodes: inSync() });
    const served = [];
    const leader = await brokerWith({
      Metadata,
      Fetch: fetches((_, { rackId }) => (rackId ? { preferredReadReplica: 2 } : (served.push(1), oneRecord(0)))),
    });
    const follower = await brokerWith({ Metadata, Fetch: fetches(() => (served.push(2), follow())) });
    const { read } = await readerAt(leader, { rack: 'near' });
    const readOne = async () => {
      const reader = read({ stopAt: 1 });
      await until(() => reader.records === 1, { timeout: 5000 });
      return served.at(-1);
    };
    return { follower, readOne };
  }

  test('that has come back in sync since the last look: it is read from', async () => {
    let inSync = [1];
    const { readOne } = await rig(() => inSync);
    inSync = [1, 2];
    expect(await readOne()).toBe(2);
  });

  test('that is never listed as in sync: the leader is read from', async () => {
    expect(await (await rig(() => [1])).readOne()).toBe(1);
  });

  test('that this client cannot reach: the leader is read from', async () => {
    const { follower, readOne } = await rig(() => [1, 2]);
    await follower.stop();
    expect(await readOne()).toBe(1);
  });

  test('that keeps failing: the leader is read from', async () => {
    const failing = () => ({ errorCode: Code.KAFKA_STORAGE_ERROR });
    expect(await (await rig(() => [1, 2], failing as never)).readOne()).toBe(1);
  });
});

test('the time for which a full buffer keeps a partition from trying again is no outage', async () => {
  const retryTimeout = 300;
  const failure = { errorCode: Code.NOT_LEADER_OR_FOLLOWER };
  const answers = [
    [await oneRecord(0), failure, failure, await oneRecord(1)],
    [{}, await oneRecord(0, { value: 'x'.repeat(2000) })],
  ];
  const broker = await brokerWith({
    Metadata: () => metadata([broker.port], { partitions: 2 }),
    Fetch: fetches(({ partition }) => answers[partition].shift()),
  });
  const { read } = await readerAt(broker, { maxBufferBytes: 1000, retryTimeout });
  const [failing, full] = [read({ stopAt: 2 }), read({ partition: 1, stopAt: 1 })];
  await until(() => full.records === 1);
  await pause(retryTimeout);
  full.take();
  await until(() => failing.error ?? failing.records === 2);
  expect(failing.error).toBeUndefined();
});

describe('a new leader has never heard of the epoch that was read, and its log is longer', () => {
  async function lossesIf(atOffset5: { records: Buffer }) {
    const broker = await brokerWith({
      Metadata: () => metadata([broker.port], { leaderEpoch: 2 }),
      ListOffsets: () => ({ topics: [{ name: 't', partitions: [{ offset: END }] }] }),
      OffsetForLeaderEpoch: () => ({ topics: [{ topic: 't', partitions: [{ leaderEpoch: 0, endOffset: 20 }] }] }),
      Fetch: fetches(({ fetchOffset }) => (fetchOffset === 5 ? atOffset5 : oneRecord(20, { epoch: 2 }))),
    });
    const { read, losses } = await readerAt(broker);
    const reader = read({ start: { offset: 10, seen: [1, 5, 10] }, stopAt: 21 });
    await until(() => reader.stopped, { timeout: 5000 });
    return losses;
  }

  test('nothing is lost if compaction had emptied the epoch before that replica was made', async () => {
    expect(await lossesIf(await oneRecord(20, { epoch: 2 }))).toEqual([]);
  });

  test('other records at those offsets are a loss', async () => {
    expect(await lossesIf(await oneRecord(5))).toEqual([expect.objectContaining({ kind: 'rewritten' })]);
  });
});

test('a look-up of offsets is tried again after an error that the broker has no name for', async () => {
  const answers = [{ errorCode: Code.UNKNOWN_SERVER_ERROR }, { offset: END }];
  const broker = await brokerWith({ ListOffsets: () => ({ topics: [{ name: 't', partitions: [answers.shift()] }] }) });
  const { cluster } = clientOf(broker);
  await cluster.refresh(['t']);
  const found = await new Offsets(cluster).findAll([{ topic: 't', partition: 0 }], 'latest', 'read-committed');
  expect([...found.values()]).toEqual([END]);
});
