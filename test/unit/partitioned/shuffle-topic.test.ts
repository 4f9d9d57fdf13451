import { Code } from '../../../src/clients/kafka/protocol/codes.js';
import { shuffleIn } from '../../../src/partitioned/shuffle/options.js';
import { ensureTopic } from '../../../src/partitioned/shuffle/shuffle-topic.js';
import { brokerWith, clientOf, metadata } from '../kafka/rig.js';

/** Has a shuffle's topic made for the input 't', on brokers that show it only after `delay` look-ups. */
async function create({ replicaNodes = [1], errorCode = 0, delay = 0 }) {
  let created;
  const broker = await brokerWith({
    Metadata() {
      const reply = metadata([broker.port], { replicaNodes });
      if (created && delay-- <= 0) reply.topics.push({ ...reply.topics[0], name: created.name });
      return reply;
    },
    CreateTopics: ({ topics }) => (([created] = topics), { topics: [{ errorCode }] }),
  });
  const { cluster } = clientOf(broker);
  await cluster.refresh(['t']);
  const partitions = await ensureTopic(cluster, shuffleIn('g', { name: 'by' }), 1, ['t']);
  return { partitions, replicas: created.replicationFactor };
}

test("the topic has as many replicas as the input, or the brokers' default if that has one", async () => {
  expect(await create({ replicaNodes: [1, 2, 3] })).toMatchObject({ replicas: 3 });
  expect(await create({})).toMatchObject({ replicas: -1 });
  await expect(create({ replicaNodes: [1, 2], errorCode: Code.TOPIC_AUTHORIZATION_FAILED })).rejects.toThrow(
    '--partitions 1 --replication-factor 2 --config',
  );
});

test('brokers that are slow to show the new topic are waited for', async () => {
  expect(await create({ delay: 7 })).toMatchObject({ partitions: 1 });
});
