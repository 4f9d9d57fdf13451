// Backlogs of JSON messages of one size, in a topic or in a folder.
import { closeSync, mkdtempSync, openSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Cluster } from '../../src/clients/kafka/cluster.js';
import { connectionSettings } from '../../src/clients/kafka/options.js';
import { produce } from '../../src/clients/kafka/produce.js';
import { RecordWriter } from '../../src/clients/kafka/record-writer.js';
import { Check } from '../../src/common/check.js';
import { createTopic, deleteTopic } from '../../test/support/kafka.js';

export interface Backlog {
  /** The options by which a job finds it. */
  readonly place: { directory: string } | { brokers: string; topics: string };
  records: number;
  /** Adds to it, until it has at least so many records. */
  fillTo(records: number): Promise<void>;
  remove(): Promise<unknown>;
}

const PARTITIONS = 4;
const RECORD_BATCH_BYTES = 2 ** 18;
const FILE_BYTES = 2 ** 26;

function message(n: number, bytes: number): string {
  const item = (at: number) => ({ sku: `sku-${1000 + ((n + at) % 9000)}`, quantity: 1 + (at % 9), gift: at % 2 === 0 });
  const items = Array.from({ length: Math.floor((bytes - 55) / 45) }, (_, at) => item(at));
  const fields = { page: `/p/${n % 1000}`, time: 1.7e12 + n, items, pad: '' };
  return JSON.stringify({ ...fields, pad: 'x'.repeat(Math.max(0, bytes - JSON.stringify(fields).length)) });
}

const messages = (bytes: number, total: number) =>
  Array.from({ length: Math.ceil(total / bytes) }, (_, n) => message(n, bytes));

export async function inTopic(brokers: string, bytes: number): Promise<Backlog> {
  const config = { 'retention.ms': -1, 'file.delete.delay.ms': 0 };
  const topic = await createTopic(brokers, { partitions: PARTITIONS, config });
  const settings = connectionSettings(new Check('bench'), { brokers });
  const cluster = new Cluster(settings, { name: 'bench', failure: 'SINK_FAILED', logger: console });
  await cluster.refresh([topic]);

  // One record batch is sent over and over, since encoding each would take longer than the benchmark.
  const writer = new RecordWriter();
  for (const value of messages(bytes, RECORD_BATCH_BYTES))
    writer.add({ key: null, value, headers: [], timestamp: Date.now() }, Infinity);
  const stamp = { producerId: '-1', producerEpoch: -1, sequence: -1, transactional: false };
  const batch = writer.finish(stamp, 'none', undefined!);
  const batches = Array.from({ length: PARTITIONS }, (_, partition) => ({ topic, partition, bytes: batch }));
  const ignore = () => {};
  return {
    place: { brokers, topics: topic },
    records: 0,
    async fillTo(records) {
      for (; this.records < records; this.records += PARTITIONS * writer.count)
        await produce(cluster, batches as never, undefined, ignore, ignore);
    },
    remove: () => cluster.closeAfter(undefined).then(() => deleteTopic(brokers, topic)),
  };
}

export function inFiles(bytes: number): Backlog {
  const directory = mkdtempSync(join(tmpdir(), 'catch-up-'));
  const lines = messages(bytes, 2 ** 20);
  const block = Buffer.from(`${lines.join('\n')}\n`);
  let files = 0;
  return {
    place: { directory },
    records: 0,
    async fillTo(records) {
      while (this.records < records) {
        const file = openSync(join(directory, `${String(files).padStart(5, '0')}.jsonl`), 'w');
        // Files that start alike are taken for copies.
        writeSync(file, `${message(++files, bytes)}\n`);
        this.records++;
        for (let size = 0; size < FILE_BYTES; size += writeSync(file, block)) this.records += lines.length;
        closeSync(file);
      }
    },
    remove: async () => rmSync(directory, { recursive: true }),
  };
}
