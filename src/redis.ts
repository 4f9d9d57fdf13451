/**
 * Redis as a source, a sink, a lookup and a checkpoint store.
 * @module rxjs-microbatch/redis
 */
export { redisCheckpoint, type RedisCheckpointOptions } from './checkpoint/redis-checkpoint.js';
export type { RetryOptions } from './clients/database/retry.js';
export type { PoolLimits } from './clients/pool.js';
export {
  redisPool,
  type RedisClient,
  type RedisClusterOptions,
  type RedisConnection,
  type RedisTarget,
} from './clients/redis/driver.js';
export type { ReplicaOptions } from './clients/redis/replicas.js';
export type { DatabaseSinkOptions } from './sinks/database-sink.js';
export type { RedisArgument, RedisCommand } from './sinks/redis/commands.js';
export { redisSink, type RedisSinkOptions } from './sinks/redis/redis-sink.js';
export { redisLookup, type RedisLookupOptions } from './lookups/redis-lookup.js';
export { redisStream, type RedisStreamEntry, type RedisStreamOptions } from './sources/redis/redis-stream.js';
