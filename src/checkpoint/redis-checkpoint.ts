import type { Cluster } from 'ioredis';
import { leases, serverOf } from '../clients/database/connection.js';
import { checkRetry, RETRY_OPTIONS, type RetryLimits, type RetryOptions } from '../clients/database/retry.js';
import { requireSameMaster } from '../clients/redis/connect.js';
import { redisDriver, type RedisClient, type RedisConnection } from '../clients/redis/driver.js';
import { redisError } from '../clients/redis/errors.js';
import { checkReplicas, waitForReplicas, type ReplicaOptions } from '../clients/redis/replicas.js';
import { prefixOf } from '../clients/redis/script.js';
import { slotOf } from '../clients/redis/slots.js';
import { Check } from '../common/check.js';
import { MicroBatchError } from '../common/errors.js';
import { databaseStore, Refused, type Backend } from './database-store.js';
import { DATA, FORMAT, read, takeOver, writeChanges } from './redis-scripts.js';
import type { CheckpointStore } from './store.js';

const PREFIX = 'microbatch:checkpoint:';

/** Options of {@link redisCheckpoint}. */
export interface RedisCheckpointOptions extends RetryOptions, ReplicaOptions {}

/**
 * Keeps checkpoints in Redis, where any machine can resume them. Redis must not lose what it has acknowledged: run it
 * with `appendonly yes`, `appendfsync always` and `maxmemory-policy noeviction`.
 */
export function redisCheckpoint(connection: RedisConnection, options?: RedisCheckpointOptions): CheckpointStore {
  const check = new Check('redisCheckpoint');
  const given = check.options(options, [...RETRY_OPTIONS, 'waitForReplicas']);
  const [limits, replicas] = [checkRetry(check, given), checkReplicas(check, given)];
  const lease = leases(check, redisDriver, connection);
  const description = serverOf(redisDriver, connection);
  return databaseStore({
    description,
    durability:
      'Run Redis with appendonly yes, appendfsync always and maxmemory-policy noeviction, and use waitForReplicas where it fails over.',
    limits,
    lease,
    backend: (job) => inHash(PREFIX + job, description, replicas, limits),
    jobs,
  });
}

async function jobs(client: RedisClient): Promise<string[]> {
  const prefix = prefixOf(client) + PREFIX;
  const pattern = `${prefix.replace(/[\\*?[\]]/g, '\\$&')}*`;
  const names = new Set<string>();
  for (const node of client.isCluster ? (client as Cluster).nodes('master') : [client]) {
    let cursor = '0';
    do {
      const [next, keys] = await node.scan(cursor, 'MATCH', pattern, 'COUNT', 5000);
      for (const key of keys) names.add(key.slice(prefix.length));
      cursor = next;
    } while (cursor !== '0');
  }
  return [...names];
}

function inHash(name: string, description: string, replicas: number, limits: RetryLimits): Backend<RedisClient> {
  const keys = (client: RedisClient) => [prefixOf(client) + name];
  async function replicated(client: RedisClient) {
    await requireSameMaster(client);
    await waitForReplicas(client, keys(client).map(slotOf), replicas, limits, 'CHECKPOINT_FAILED');
  }
  const where = `Key '${name}' on ${description}`;
  const unreadable = (format: string) =>
    format === ''
      ? new MicroBatchError('CHECKPOINT_DAMAGED', `${where} is not a checkpoint. Delete it, or move it away.`)
      : new MicroBatchError(
          'UNSUPPORTED_VERSION',
          `${where} has format ${format}, and this release reads ${FORMAT}. Upgrade rxjs-microbatch.`,
        );

  return {
    async takeOver(client, id) {
      const [format, token] = await takeOver(client, keys(client), [id]);
      if (token) return replicated(client).then(() => token);
      throw unreadable(format);
    },

    async keys(client, token) {
      const fields = await read(client, keys(client), [token]);
      if (!Array.isArray(fields)) return new Refused(String(fields));
      return fields.map(String).flatMap((field) => (field.startsWith(DATA) ? field.slice(DATA.length) : []));
    },

    async get(client, token, key) {
      const found = await read(client, keys(client), [token, DATA + key]);
      return Array.isArray(found) ? found[0] : new Refused(String(found));
    },

    async peek(client, key) {
      const [format, value] = await client.hmgetBuffer(name, 'format', DATA + key);
      if (format && String(format) !== FORMAT) throw unreadable(String(format));
      return value ?? undefined;
    },

    async write(client, token, number, changes) {
      const deleted: string[] = [];
      const set: (string | Buffer)[] = [];
      for (const [key, value] of changes) {
        if (value === undefined) deleted.push(DATA + key);
        else set.push(DATA + key, Buffer.from(value));
      }
      const owner = await writeChanges(client, keys(client), [token, number, deleted.length, ...deleted, ...set]);
      return typeof owner === 'string' ? new Refused(owner) : replicated(client);
    },

    explain: (error) => redisError(error, 'CHECKPOINT_FAILED', `Could not use the checkpoint on ${description}`),
  };
}
