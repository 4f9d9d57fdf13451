// node features.mjs BROKERS TOPIC: sends words through Kafka and counts them, once with each feature that may need a
// native package. It prints each one's totals or error, and the warnings about checksums.
import { mkdtempSync } from 'node:fs';
import * as mb from 'rxjs-microbatch';
import { kafkaSink, kafkaStream } from 'rxjs-microbatch/kafka';
import { directoryCheckpoint, diskState } from 'rxjs-microbatch/node';

const [brokers, topic] = process.argv.slice(2);
const checksumWarnings = [];
const warn = (message) => message.includes('checksum') && checksumWarnings.push(message);
const basics = { batchInterval: '20ms', logger: { info() {}, warn } };

async function count(feature, { compression, ...options }) {
  const key = `${feature} ${process.pid}`;
  const writer = mb.createJob(basics);
  const sink = kafkaSink({ brokers, topic, compression, message: (value) => ({ key, value }) });
  await writer.run(writer.stream(['to', 'be', 'to']).pipe(sink));

  const totals = {};
  const reader = mb.createJob({ ...basics, name: 'count', ...options });
  await reader.run(
    kafkaStream(reader, { brokers, topics: topic, groupId: false, startingOffsets: 'earliest', until: 'end' }).pipe(
      mb.filterRecords((message) => message.key === key),
      mb.mapRecords(({ value }) => [value, 1]),
      mb.updateStateByKey((ones, total = 0) => total + ones.length, { name: 'totals' }),
      mb.foreachRecord(([word, total]) => void (totals[word] = total)),
    ),
  );
  return totals;
}

async function main() {
  const features = {
    plain: {},
    directoryCheckpoint: { checkpoint: directoryCheckpoint(mkdtempSync('checkpoint-')) },
    diskState: { checkpoint: mb.memoryCheckpoint(), state: diskState(mkdtempSync('state-')) },
    ...Object.fromEntries(['gzip', 'snappy', 'lz4', 'zstd'].map((compression) => [compression, { compression }])),
  };
  const results = {};
  for (const [feature, options] of Object.entries(features))
    results[feature] = await count(feature, options).catch(({ code, message }) => `${code}: ${message}`);
  console.log(JSON.stringify({ ...results, checksumWarnings }));
}

void main();
