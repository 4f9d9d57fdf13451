import kafkajs from 'kafkajs';
import { handle } from './loop.mjs';
import { BROKER, NAME, TOPIC } from './shared.mjs';

const kafka = new kafkajs.Kafka({ brokers: [BROKER], logLevel: kafkajs.logLevel.NOTHING });
const consumer = kafka.consumer({ groupId: NAME });
await consumer.connect();
await consumer.subscribe({ topic: TOPIC, fromBeginning: true });
await consumer.run({
  autoCommitInterval: 1000,
  async eachBatch({ batch }) {
    for (const message of batch.messages) handle(message);
  },
});
