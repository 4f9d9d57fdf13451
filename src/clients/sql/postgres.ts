import type { Client, ClientConfig } from 'pg';
import { Check } from '../../common/check.js';
import { messageOf } from '../../common/errors.js';
import { exportsOf, missingPeer } from '../../common/packages.js';
import type { Pool } from '../../runtime/pool.js';
import { CONNECT_TIMEOUT, describeDatabase, driverPool, KEEP_ALIVE, type Driver } from '../database/connection.js';
import type { PoolLimits } from '../pool.js';
import { connectError, type Failure } from './errors.js';
import { hangUp } from './hang-up.js';

/** A `postgres://` URL, pg's options, or a {@link postgresPool}. */
export type PostgresConnection = string | ClientConfig | Pool<Client>;

const STATES: [Failure, RegExp][] = [
  ['login', /^28/],
  // Database, schema, table.
  ['missing', /^(3D000|3F000|42P01)/],
  // Serialization failure, deadlock, lock timeout.
  ['contention', /^(40001|40P01|55P03)/],
  // Network, shutdown, too many connections, idle too long, read-only during a failover.
  ['disconnected', /^(080|57P|53300|25P03|25006)/],
];

/** PgBouncer has one code, 08P01, for all its own errors. Any other than these is about the server behind it. */
const POOLER_MESSAGES: [Failure, RegExp][] = [
  ['login', /authentication failed|no such user|login rejected|not allowed/],
  ['missing', /no such database|does not exist/],
];

/** A query whose answer changes with a restart, a recovery from a crash, and a failover. */
export const IDENTIFY =
  "SELECT concat(extract(epoch FROM pg_postmaster_start_time()), ' ', extract(epoch FROM stats_reset)) FROM pg_stat_archiver";

const broken = new WeakSet<Client>();

/** What an error means, or `undefined` if it did not come from pg. */
export function postgresFailure(error: unknown, client?: Client): Failure | undefined {
  const { severity, code = '', routine } = (error ?? {}) as { severity?: string; code?: string; routine?: string };
  if (code === '08P01' && routine === undefined)
    return POOLER_MESSAGES.find(([, messages]) => messages.test(messageOf(error)))?.[0] ?? 'disconnected';
  if (severity !== undefined && /^[0-9A-Z]{5}$/.test(code))
    return STATES.find(([, states]) => states.test(code))?.[0] ?? 'refused';
  if (messageOf(error).startsWith('SASL:')) return 'login';
  const lost = (client && broken.has(client)) || /^(Connection terminated|Query read timeout)/.test(messageOf(error));
  return lost ? 'disconnected' : undefined;
}

const close = (client: Client) => hangUp(() => client.end(), client.connection.stream);

async function open(target: string | ClientConfig): Promise<Client> {
  const pg = exportsOf(await import('pg').catch((error) => missingPeer('pg', error)));
  const options = typeof target === 'string' ? { connectionString: target } : target;
  const client = new pg.Client({
    connectionTimeoutMillis: CONNECT_TIMEOUT,
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEP_ALIVE,
    ...options,
  });
  const markBroken = () => broken.add(client);
  client.on('error', markBroken).on('end', markBroken);
  try {
    await client.connect();
    return client;
  } catch (error) {
    await close(client);
    throw connectError(error, postgresFailure(error), `PostgreSQL at ${client.host}:${client.port}`);
  }
}

export const postgresDriver: Driver<Client, ClientConfig> = {
  poolName: 'postgresPool',
  client: 'pg',
  schemes: ['postgres', 'postgresql'],
  describe: (target) => describeDatabase('PostgreSQL', target),
  connector: (target) => ({ create: () => open(target), destroy: close, validate: (client) => !broken.has(client) }),
  identify: async (client) => String((await client.query({ text: IDENTIFY, rowMode: 'array' })).rows[0][0]),
};

/** A pool of pg clients, for `foreachPartition` or to share between sinks. You close it. */
export function postgresPool(connection: string | ClientConfig, limits?: PoolLimits): Pool<Client> {
  return driverPool(new Check('postgresPool'), postgresDriver, connection, limits);
}
