import { setTimeout as pause } from 'node:timers/promises';
import { pollSource, type Job } from 'rxjs-microbatch';
import type { postgresPool } from 'rxjs-microbatch/postgres';

export interface Payment {
  /** pg gives a bigint as text. */
  id: string;
  customer: string;
  cents: number;
}

const BETWEEN = 'SELECT id, customer, cents FROM payments WHERE id > $1 AND id <= $2 ORDER BY id';
const WRITERS = `SELECT virtualtransaction AS id FROM pg_locks
  WHERE relation = 'payments'::regclass AND mode = 'RowExclusiveLock'
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`;

/** The rows of `payments`, in the order of their ids. */
export function paymentStream(job: Job, pool: ReturnType<typeof postgresPool>) {
  const query = <Row extends object = { id: string }>(sql: string, ...values: unknown[]) =>
    pool.use(async (postgres) => (await postgres.query<Row>(sql, values)).rows);

  // Ids do not commit in order: row 8 can be seen while row 7 is still in its transaction, and to go past 7 would lose it.
  // Whoever has drawn a lower id than the highest in sight is among the table's writers, so wait until those have ended.
  async function highestSettledId(signal: AbortSignal) {
    const [highest] = await query('SELECT coalesce(max(id), 0) AS id FROM payments');
    const writers = (await query(WRITERS)).map(({ id }) => id);
    while (writers.length > 0 && (await query(`${WRITERS} AND virtualtransaction = ANY($1)`, writers)).length > 0)
      await pause(20, undefined, { signal });
    return highest.id;
  }

  return pollSource(job, {
    name: 'payments',
    start: '0',
    async poll(after, { limit, signal }) {
      const records = await query<Payment>(`${BETWEEN} LIMIT $3`, after, await highestSettledId(signal), limit);
      return { records, position: records.at(-1)?.id ?? after };
    },
    replay: (after, last) => query<Payment>(BETWEEN, after, last),
    retryTimeout: '1m',
  });
}
