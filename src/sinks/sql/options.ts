import { checkTable, isName, type TableName } from '../../clients/sql/table-name.js';
import type { Check } from '../../common/check.js';
import type { Duration } from '../../common/duration.js';
import { isPlainObject } from '../../common/kinds.js';
import type { DatabaseSinkOptions } from '../database-sink.js';
import type { PartitionContext } from '../foreach-partition.js';

/**
 * What becomes of a column when its row exists already. For `'add'`, `'min'` and `'max'`, a NULL on either side is
 * ignored.
 */
export type ColumnRule = 'replace' | 'keep' | 'add' | 'min' | 'max';

/** Options that both forms of a SQL sink have. */
export interface SqlSinkOptions<Connection> extends DatabaseSinkOptions {
  /** A URL, the client's own options, or a `mysqlPool` or `postgresPool`. The sink closes only what it opened. */
  connection: Connection;
  /**
   * How many partitions are written at once. Default: the size of the pool, which is 4 unless it is yours. It is 1 for
   * an upsert of a batch that is not partitioned by key, so that the rows of a repeated key keep their order.
   */
  concurrency?: number;
  /** Where written batches are recorded under a checkpoint. It is created if missing. Default `'microbatch_batches'`. */
  batchTable?: TableName;
  /** The server ends a transaction that sends nothing for this long, so a frozen process frees its locks. Default `'30s'`. */
  idleTransactionTimeout?: Duration;
}

/** A SQL sink that inserts or upserts one row for each record. */
export interface TableWrite<T> {
  /** The table, which must exist. Names are quoted, so case counts in PostgreSQL. */
  table: TableName;
  /**
   * A record's row, as an object from column names to values. Default: the record itself. A column that a row
   * leaves out gets its default, or stays as it is in a row that exists.
   */
  row?: (record: T, context: PartitionContext) => object;
  /**
   * The columns of a primary key or unique index, none of them null. With it the sink upserts, and without it it
   * inserts.
   */
  key?: string | readonly string[];
  /** What to do with a row that exists. Columns that an object leaves out are replaced. Default `'replace'`. */
  onConflict?: 'replace' | 'ignore' | Readonly<Record<string, ColumnRule>>;
  /**
   * Picks the records that delete the row with their key, in order with the upserts. It needs `key`. `row` is called
   * for them too, and only the key is read.
   *
   * A mix of deletes, upserts and rows with different columns goes in bulk if the key has an integer, a UUID in
   * PostgreSQL, bytes, a whole second, or text. For text the collation must compare bytes, or in MySQL the keys must be
   * ASCII.
   *
   * Each change from one kind of row to another takes a statement with other keys, with values for a second unique
   * index, or in a table whose foreign keys lead back to it. In such a table so does each delete in MySQL, and every
   * row if any has a value for a second unique index.
   */
  deleteWhen?: (record: T) => boolean;
  write?: undefined;
}

/** A SQL sink that runs the user's own statements. */
export interface CustomWrite<T, C> {
  /** Writes one partition, inside a transaction that the sink begins and commits. A retry calls it again. */
  write: (records: T[], connection: C, context: PartitionContext) => unknown;
  table?: undefined;
}

/** A table, and how rows go into it. */
export interface Target {
  readonly table: readonly string[];
  /** Empty for a plain insert. */
  readonly key: readonly string[];
  readonly rules: ReadonlyMap<string, ColumnRule>;
  /** The rule for columns that have none of their own. */
  readonly otherwise: 'replace' | 'keep';
}

export function checkTarget(check: Check, options: TableWrite<never>): Target {
  const table = checkTable(check, 'table', options.table);
  const { onConflict = 'replace' } = options;
  if (options.key === undefined) {
    for (const option of ['onConflict', 'deleteWhen'] as const)
      if (options[option] !== undefined) check.refuse(`${option} needs key. Name the columns of the primary key.`);
    return { table, key: [], rules: new Map(), otherwise: 'replace' };
  }
  const key = [options.key].flat();
  if (key.length === 0 || !key.every(isName) || new Set(key).size < key.length) {
    check.fail('key', options.key, 'the name of a column, or an array of different names');
  }
  if (onConflict === 'replace' || onConflict === 'ignore') {
    return { table, key, rules: new Map(), otherwise: onConflict === 'ignore' ? 'keep' : 'replace' };
  }
  if (!isPlainObject(onConflict))
    check.fail('onConflict', onConflict, "'replace', 'ignore', or rules like { num: 'add' }");
  for (const [column, rule] of Object.entries(onConflict)) {
    check.oneOf(`onConflict.${column}`, rule, ['replace', 'keep', 'add', 'min', 'max']);
    if (key.includes(column)) check.refuse(`'${column}' is in key, so it cannot be in onConflict too.`);
  }
  return { table, key, rules: new Map(Object.entries(onConflict)), otherwise: 'replace' };
}
