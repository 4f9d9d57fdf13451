// Polls a PostgreSQL table by id, and keeps each customer's total in another. Kill it at any moment and start it again:
// the totals stay exact. Rows of `payments` must only ever be inserted, and take their ids from the column's default.
//
//     npm run -s services -- postgres
//     npx tsx examples/postgres-poll/main.ts POSTGRES_URL
//     psql POSTGRES_URL -c "INSERT INTO payments (customer, cents) VALUES ('ada', 500)"
import { createJob, mapRecords, print, reduceByKey } from 'rxjs-microbatch';
import { postgresCheckpoint, postgresPool, postgresSink } from 'rxjs-microbatch/postgres';
import { paymentStream } from './payment-stream.js';

const [url] = process.argv.slice(2);
if (!url) {
  console.error('Usage: npx tsx examples/postgres-poll/main.ts POSTGRES_URL');
  process.exit(2);
}

const TABLES = `
  CREATE TABLE IF NOT EXISTS payments (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, customer text NOT NULL, cents integer NOT NULL
  );
  CREATE TABLE IF NOT EXISTS customer_totals (customer text PRIMARY KEY, cents bigint NOT NULL)`;
const connection = postgresPool(url);
await connection.use((postgres) => postgres.query(TABLES));

const job = createJob({ name: 'postgres-poll', batchInterval: '500ms', checkpoint: postgresCheckpoint(connection) });
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void job.stop());
await job.run(
  paymentStream(job, connection).pipe(
    mapRecords(({ customer, cents }) => [customer, cents] as const),
    reduceByKey((a, b) => a + b),
    postgresSink({
      connection,
      name: 'totals',
      table: 'customer_totals',
      row: ([customer, cents]) => ({ customer, cents }),
      key: 'customer',
      onConflict: { cents: 'add' },
    }),
    print(),
  ),
);
await connection.close();
