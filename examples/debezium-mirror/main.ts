// Mirrors a table into PostgreSQL from a topic of changes in Debezium's JSON form, deletes included. Kill it at any
// moment and start it again: the mirror ends up as the table is. Set both converters' schemas.enable to false,
// and skipped.operations to none, or Debezium keeps quiet about a truncate. Give the table REPLICA IDENTITY FULL, or an
// update has a placeholder for each long value that it did not change.
//
//     npm run -s services -- kafka postgres
//     npx tsx examples/debezium-mirror/feed.ts BROKER 1=Ada 2=Grace 1=Alan 2=
//     npx tsx examples/debezium-mirror/main.ts BROKER POSTGRES_URL
import { createJob, print } from 'rxjs-microbatch';
import { jsonOf, kafkaStream } from 'rxjs-microbatch/kafka';
import { postgresCheckpoint, postgresPool, postgresSink } from 'rxjs-microbatch/postgres';
import { z } from 'zod';

const [broker, url] = process.argv.slice(2);
if (!url) {
  console.error('Usage: npx tsx examples/debezium-mirror/main.ts BROKER POSTGRES_URL');
  process.exit(2);
}

const Key = z.object({ id: z.int() });
const Text = z.string().refine((text) => text !== '__debezium_unavailable_value', 'needs REPLICA IDENTITY FULL');
// Anything else, such as a truncate, stops the job: a mirror that passed over a change would be wrong from then on.
const Change = z.discriminatedUnion('op', [
  // Created, read in a snapshot, or updated.
  z.object({ op: z.enum(['c', 'r', 'u']), after: Key.extend({ name: Text }) }),
  z.object({ op: z.literal('d'), after: z.null() }),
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
    key: jsonOf({ schema: Key }),
    value: jsonOf({ schema: Change }),
  }).pipe(
    // A row's changes are all in one partition, whose order the sink keeps.
    postgresSink({
      connection,
      name: 'mirror',
      table: 'customers',
      key: 'id',
      row: ({ key, value }) => value?.after ?? { id: key?.id },
      // A tombstone follows each delete. Once Kafka has compacted the topic, it is all that is left of it.
      deleteWhen: ({ value }) => !value?.after,
    }),
    print(),
  ),
);
await connection.close();
