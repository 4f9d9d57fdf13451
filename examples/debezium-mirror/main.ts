// Mirrors a table into PostgreSQL from a topic of changes in Debezium's JSON form, deletes included. Kill it at any
// moment and start it again: the mirror ends up as the table is. Set the converter's schemas.enable to false.
//
//     npm run -s services -- kafka postgres
//     npx tsx examples/debezium-mirror/feed.ts BROKER 1=Ada 2=Grace 1=Alan 2=
//     npx tsx examples/debezium-mirror/main.ts BROKER POSTGRES_URL
import { createJob, flatMapRecords, print } from 'rxjs-microbatch';
import { jsonOf, kafkaStream } from 'rxjs-microbatch/kafka';
import { postgresCheckpoint, postgresPool, postgresSink } from 'rxjs-microbatch/postgres';
import { z } from 'zod';

const [broker, url] = process.argv.slice(2);
if (!url) {
  console.error('Usage: npx tsx examples/debezium-mirror/main.ts BROKER POSTGRES_URL');
  process.exit(2);
}

// Anything else, such as a truncate, stops the job: a mirror that passed over a change would be wrong from then on.
const Change = z.discriminatedUnion('op', [
  // Created, read in a snapshot, or updated.
  z.object({ op: z.enum(['c', 'r', 'u']), after: z.object({ id: z.int(), name: z.string() }) }),
  z.object({ op: z.literal('d'), before: z.object({ id: z.int() }) }),
]);

const TABLE = 'CREATE TABLE IF NOT EXISTS customers (id bigint PRIMARY KEY, name text NOT NULL)';
const connection = postgresPool(url);
await connection.use((postgres) => postgres.query(TABLE));

const job = createJob({ name: 'debezium-mirror', batchInterval: '500ms', checkpoint: postgresCheckpoint(connection) });
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void job.stop());
await job.run(
  kafkaStream(job, {
    brokers: [broker],
    topics: ['shop.public.customers'],
    startingOffsets: 'earliest',
    value: jsonOf({ schema: Change }),
  }).pipe(
    // The tombstone that follows a delete is there for Kafka's compaction, and says nothing new.
    flatMapRecords(({ value }) => (value ? [value] : [])),
    // A row's changes are all in one partition, whose order the sink keeps.
    postgresSink({
      connection,
      name: 'mirror',
      table: 'customers',
      key: 'id',
      row: (change) => (change.op === 'd' ? change.before : change.after),
      deleteWhen: (change) => change.op === 'd',
    }),
    print(),
  ),
);
await connection.close();
