// Checkpoints in one table of MySQL or PostgreSQL. A job has a row for each value, and one that says who may write.
import { createHash } from 'node:crypto';
import { leases, serverOf } from '../clients/database/connection.js';
import { checkRetry, RETRY_OPTIONS, type RetryOptions } from '../clients/database/retry.js';
import { createTable, explained, requirePrimary, unlessMissing, type SqlClient } from '../clients/sql/sql-client.js';
import { checkTable, type TableName } from '../clients/sql/table-name.js';
import type { Check } from '../common/check.js';
import type { Duration } from '../common/duration.js';
import { MicroBatchError } from '../common/errors.js';
import { databaseStore, Refused, sessionNumber, type Backend, type Changes } from './database-store.js';
import type { CheckpointStore } from './store.js';

/** Options of `postgresCheckpoint` and `mysqlCheckpoint`. */
export interface SqlCheckpointOptions extends RetryOptions {
  /** It is created if missing, and any number of jobs can share it. Default `'microbatch_checkpoints'`. */
  table?: TableName;
  /** If a process freezes within a write, the next one waits this long for its lock. Default `'30s'`. */
  idleTransactionTimeout?: Duration;
}

/** What differs between the two stores. */
export interface SqlStore<C, O> {
  readonly sql: SqlClient<C, O>;
  readonly durability: string;
  readonly bytesType: string;
  bytes(value: Buffer): string;
  /** The end of an insert that replaces `data` in a row that exists. */
  readonly orReplace: string;
  /** Runs one of a write's inserts. */
  insert(connection: C, statement: string): Promise<unknown>;
}

const FORMAT = 1;
/** The name of the row that holds a job's `Owner`, as JSON. No key of a checkpoint starts with `!`. */
const OWNER = '!owner';
/** About how many characters go into one statement. */
const BUDGET = 2 ** 20;
const NAMES_IN_A_DELETE = 500;

interface Owner {
  readonly format: number;
  readonly job: string;
  readonly token: string;
  readonly writes: number;
}

export function sqlCheckpoint<C, O>(
  check: Check,
  connection: unknown,
  options: SqlCheckpointOptions | undefined,
  store: SqlStore<C, O>,
): CheckpointStore {
  const given = check.options(options, [...RETRY_OPTIONS, 'table', 'idleTransactionTimeout']);
  const table = checkTable(check, 'table', given.table ?? 'microbatch_checkpoints');
  const idleTimeout = check.duration('idleTransactionTimeout', given.idleTransactionTimeout ?? '30s');
  const limits = checkRetry(check, given);
  const lease = leases(check, store.sql.driver, connection);
  const description = serverOf(store.sql.driver, connection);
  const backend = (job: string) => new JobRows(store, description, table, job, idleTimeout);
  const jobs = (connection: C) => jobsIn(store.sql, connection, table);
  return databaseStore({ description, durability: store.durability, limits, lease, backend, jobs });
}

async function jobsIn<C>(sql: SqlClient<C>, connection: C, table: readonly string[]): Promise<string[]> {
  const rows = await unlessMissing(sql, connection, `SELECT data FROM ${sql.quote(...table)} WHERE name = '${OWNER}'`);
  await sql.endRead?.(connection);
  return (rows ?? []).flatMap(([data]) => decodeOwner(data as Uint8Array)?.job ?? []);
}

function decodeOwner(data: Uint8Array): Partial<Owner> | null {
  try {
    return JSON.parse(Buffer.from(data).toString()) as Partial<Owner> | null;
  } catch {
    return null;
  }
}

class JobRows<C> implements Backend<C> {
  private readonly sql: SqlClient<C>;
  private readonly name: string;
  /** A hash, because names can be of any length, and a collation can take two of them for one. */
  private readonly id: string;

  constructor(
    private readonly store: SqlStore<C, unknown>,
    private readonly server: string,
    private readonly table: readonly string[],
    private readonly job: string,
    private readonly idleTimeout: number,
  ) {
    this.sql = store.sql;
    this.name = this.sql.quote(...table);
    this.id = `'${createHash('sha256').update(JSON.stringify(job)).digest('hex')}'`;
  }

  async takeOver(connection: C, id: string): Promise<string> {
    const { sql, store, table } = this;
    if (!(await unlessMissing(sql, connection, this.select([OWNER])))) {
      const columns = `job_id CHAR(64) NOT NULL, name VARCHAR(100) NOT NULL, data ${store.bytesType} NOT NULL, PRIMARY KEY (job_id, name)`;
      await createTable(sql, connection, {
        name: table,
        columns,
        purpose: 'holds checkpoints',
        code: 'CHECKPOINT_FAILED',
      });
    }
    await sql.checkAtomic(connection, table);

    await sql.begin(connection, this.idleTimeout);
    await sql.query(connection, `${this.insert([this.row(OWNER, this.owner('', 0))])} ${sql.unlessPresent('name')}`);
    const before = (await this.lock(connection)).token;
    const token = before.endsWith(`:${id}`) ? before : `${sessionNumber(before) + 1}:${id}`;
    await this.apply(connection, new Map([[OWNER, this.owner(token, 0)]]));
    await sql.commit(connection);
    return token;
  }

  async keys(connection: C, token: string): Promise<string[] | Refused> {
    const select = `SELECT name, CASE WHEN name = '${OWNER}' THEN data END FROM ${this.name} WHERE job_id = ${this.id}`;
    const rows = await this.read(connection, token, select);
    return rows instanceof Refused ? rows : [...rows.keys()].filter((name) => name !== OWNER);
  }

  async get(connection: C, token: string, key: string): Promise<Uint8Array | undefined | Refused> {
    const rows = await this.read(connection, token, this.select([OWNER, key]));
    return rows instanceof Refused ? rows : rows.get(key);
  }

  async peek(connection: C, key: string): Promise<Uint8Array | undefined> {
    const found = await unlessMissing(this.sql, connection, this.select([OWNER, key]));
    await this.sql.endRead?.(connection);
    const rows = new Map(found?.map(([name, data]) => [String(name), data as Uint8Array]));
    this.parse(rows.get(OWNER));
    return rows.get(key);
  }

  async write(connection: C, token: string, number: number, changes: Changes): Promise<void | Refused> {
    const { sql } = this;
    await sql.begin(connection, this.idleTimeout);
    const owner = await this.lock(connection);
    const refused = owner.token !== token || owner.writes < number - 1;
    // A repeat writes the owner again, so that its commit waits for a synchronous standby as the first one did.
    const rows = owner.writes >= number ? [] : [...changes];
    if (!refused)
      await this.apply(connection, new Map([...rows, [OWNER, this.owner(token, Math.max(number, owner.writes))]]));
    await sql.commit(connection);
    return refused ? this.refuse(connection, owner.token) : undefined;
  }

  explain(error: unknown, connection: C): unknown {
    const doing = `Could not use the checkpoint in table ${this.name} of ${this.server}`;
    return explained(this.sql, connection, error, doing, 'CHECKPOINT_FAILED');
  }

  /** One statement reads the owner too, or a session that has been replaced could read half of its successor's state. */
  private async read(connection: C, token: string, select: string): Promise<Map<string, Uint8Array> | Refused> {
    const found = await this.sql.query(connection, select);
    await this.sql.endRead?.(connection);
    const rows = new Map(found.map(([name, data]) => [String(name), data as Uint8Array]));
    const owner = this.parse(rows.get(OWNER));
    return owner.token === token ? rows : this.refuse(connection, owner.token);
  }

  private async refuse(connection: C, owner: string): Promise<Refused> {
    await requirePrimary(this.sql, connection);
    return new Refused(owner);
  }

  /** Until the transaction ends, every other session's write or takeover waits here. */
  private async lock(connection: C): Promise<Owner> {
    const [row] = await this.sql.query(connection, `${this.select([OWNER])} FOR UPDATE`);
    return this.parse(row?.[1] as Uint8Array | undefined);
  }

  private async apply(connection: C, changes: Changes): Promise<void> {
    const { sql, store } = this;
    const deleted = [...changes.keys()].filter((key) => changes.get(key) === undefined);
    while (deleted.length > 0)
      await sql.query(connection, `DELETE FROM ${this.name} WHERE ${this.where(deleted.splice(0, NAMES_IN_A_DELETE))}`);

    let [rows, size]: [string[], number] = [[], 0];
    const flush = () => store.insert(connection, `${this.insert(rows)} ${store.orReplace}`);
    for (const [key, value] of changes) {
      if (value === undefined) continue;
      const row = this.row(key, value);
      if (size > 0 && size + row.length > BUDGET) {
        await flush();
        [rows, size] = [[], 0];
      }
      rows.push(row);
      size += row.length;
    }
    await flush();
  }

  private owner(token: string, writes: number): Uint8Array {
    return Buffer.from(JSON.stringify({ format: FORMAT, job: this.job, token, writes } satisfies Owner));
  }

  private parse(data: Uint8Array | undefined): Owner {
    const where = `The checkpoint of job '${this.job}' in table ${this.name} of ${this.server}`;
    const owner = decodeOwner(data ?? this.owner('', 0));
    if (owner?.format === FORMAT) return owner as Owner;
    throw typeof owner?.format === 'number'
      ? new MicroBatchError(
          'UNSUPPORTED_VERSION',
          `${where} has format ${owner.format}, and this release reads ${FORMAT}. Upgrade rxjs-microbatch.`,
        )
      : new MicroBatchError(
          'CHECKPOINT_DAMAGED',
          `${where} is damaged. Restore it from a backup, or start afresh with: DELETE FROM ${this.name} WHERE job_id = ${this.id}`,
        );
  }

  private where(keys: readonly string[]): string {
    return `job_id = ${this.id} AND name IN (${keys.map(this.sql.literal).join()})`;
  }

  private select(keys: readonly string[]): string {
    return `SELECT name, data FROM ${this.name} WHERE ${this.where(keys)}`;
  }

  private row(key: string, value: Uint8Array): string {
    const bytes = Buffer.from(value.buffer, value.byteOffset, value.length);
    return `(${this.id}, ${this.sql.literal(key)}, ${this.store.bytes(bytes)})`;
  }

  private insert(rows: readonly string[]): string {
    return `INSERT INTO ${this.name} (job_id, name, data) VALUES ${rows.join()}`;
  }
}
