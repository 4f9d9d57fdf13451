// Stands in for Debezium. ID=NAME sends a change that sets a row, and ID= one that deletes it, followed by a tombstone.
import kafkajs from 'kafkajs';
import { createJob } from 'rxjs-microbatch';
import { kafkaSink } from 'rxjs-microbatch/kafka';

const [broker, ...edits] = process.argv.slice(2);
if (edits.length === 0 || !edits.every((edit) => /^\d+=/.test(edit))) {
  console.error('Usage: npx tsx examples/debezium-mirror/feed.ts BROKER ID=[NAME]...');
  process.exit(2);
}

const messages = edits.flatMap((edit) => {
  const [id, name] = [parseInt(edit), edit.slice(edit.indexOf('=') + 1)];
  const changes = name
    ? [{ op: 'u', before: null, after: { id, name } }]
    : [{ op: 'd', before: { id }, after: null }, null];
  return changes.map((change) => ({ key: JSON.stringify({ id }), value: change && JSON.stringify(change) }));
});

const topic = 'shop.public.customers';
const admin = new kafkajs.Kafka({ brokers: [broker], logLevel: kafkajs.logLevel.NOTHING }).admin();
await admin.connect();
await admin.createTopics({ topics: [{ topic, numPartitions: 3 }], waitForLeaders: false });
await admin.disconnect();

const job = createJob({ batchInterval: '1s' });
await job.run(job.stream(messages).pipe(kafkaSink({ brokers: [broker], topic, message: (message) => message })));
