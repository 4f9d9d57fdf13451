import type { Socket } from 'node:net';
import type { Connection, ConnectionOptions } from 'mysql2/promise';
import { Check } from '../../common/check.js';
import { exportsOf, missingPeer } from '../../common/packages.js';
import type { Pool } from '../../runtime/pool.js';
import { describeDatabase, driverPool, KEEP_ALIVE, hostOf, type Driver } from '../database/connection.js';
import type { PoolLimits } from '../pool.js';
import { connectError, type Failure } from './errors.js';
import { hangUp } from './hang-up.js';

/** A `mysql://` URL, mysql2's options, or a {@link mysqlPool}. */
export type MysqlConnection = string | ConnectionOptions | Pool<Connection>;

const ERROR_NUMBERS: [Failure, number[]][] = [
  ['login', [1044, 1045, 1130, 1698]],
  // Database, table.
  ['missing', [1049, 1146]],
  // Lock wait, deadlock, row or table changed since the snapshot, query interrupted, too many transactions, and a commit
  // that Group Replication or Galera rolled back.
  ['contention', [1205, 1213, 1020, 1412, 1317, 1637, 3101, 1180]],
  // Too many connections, shutdown, network, killed, idle too long, read-only during a failover, and a member that has
  // left its group or not yet joined it.
  ['disconnected', [1040, 1203, 1053, 1158, 1159, 1160, 1161, 1927, 4031, 1290, 1792, 1836, 3100, 3796, 1047]],
];

const broken = new WeakSet<Connection>();

/** What an error means, or `undefined` if it did not come from mysql2. */
export function mysqlFailure(error: unknown, connection?: Connection): Failure | undefined {
  const { errno = 0, fatal, sqlState } = (error ?? {}) as { errno?: number; fatal?: boolean; sqlState?: string };
  const known = ERROR_NUMBERS.find(([, numbers]) => numbers.includes(errno))?.[0];
  if (known) return known;
  if (fatal || (connection && broken.has(connection))) return 'disconnected';
  return sqlState === undefined ? undefined : 'refused';
}

const socketOf = (connection: Connection) => (connection as { connection?: { stream?: Socket } }).connection?.stream;

async function open(target: string | ConnectionOptions): Promise<Connection> {
  const mysql = exportsOf(await import('mysql2/promise').catch((error) => missingPeer('mysql2', error)));
  const options = typeof target === 'string' ? { uri: target } : target;
  const inUtc = options.timezone === undefined && !/[?&]timezone=/.test(options.uri ?? '');
  let connection: Connection | undefined;
  try {
    connection = await mysql.createConnection({
      supportBigNumbers: true,
      keepAliveInitialDelay: KEEP_ALIVE,
      ...options,
      ...(inUtc && { timezone: 'Z' }),
    });
    const markBroken = () => broken.add(connection!);
    connection.on('error', markBroken).on('end', markBroken);
    if (inUtc) await connection.query("SET time_zone = '+00:00'");
    return connection;
  } catch (error) {
    connection?.destroy();
    const { uri, socketPath, host = 'localhost', port = 3306 } = options;
    throw connectError(error, mysqlFailure(error), `MySQL at ${uri ? hostOf(uri) : (socketPath ?? `${host}:${port}`)}`);
  }
}

export const mysqlDriver: Driver<Connection, ConnectionOptions> = {
  poolName: 'mysqlPool',
  client: 'mysql2',
  schemes: ['mysql', 'mariadb'],
  describe: (target) => describeDatabase('MySQL', target),
  connector: (target) => ({
    create: () => open(target),
    destroy: (connection) => hangUp(() => connection.end(), socketOf(connection)),
    validate: (connection) => !broken.has(connection),
  }),
  identify: async (connection) =>
    JSON.stringify((await connection.query({ sql: 'SELECT @@hostname, @@port, @@server_id', rowsAsArray: true }))[0]),
};

/**
 * A pool of mysql2 connections to MySQL or MariaDB, for `foreachPartition` or to share between sinks. Unless the options
 * say otherwise they work in UTC, and read an integer that a number cannot hold as a string.
 */
export function mysqlPool(connection: string | ConnectionOptions, limits?: PoolLimits): Pool<Connection> {
  return driverPool(new Check('mysqlPool'), mysqlDriver, connection, limits);
}
