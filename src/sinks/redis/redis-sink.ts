import { redisDriver, type RedisConnection } from '../../clients/redis/driver.js';
import { checkReplicas, type ReplicaOptions } from '../../clients/redis/replicas.js';
import { Check } from '../../common/check.js';
import type { BatchOperator } from '../../operators/operator.js';
import { DATABASE_SINK_OPTIONS, databaseSink, type DatabaseSinkOptions } from '../database-sink.js';
import type { PartitionContext } from '../foreach-partition.js';
import { increments, type RedisCommand } from './commands.js';
import { RedisWriter } from './redis-writer.js';

/** Options of {@link redisSink}. */
export interface RedisSinkOptions<T> extends DatabaseSinkOptions, ReplicaOptions {
  /** A URL, ioredis's options, or a `redisPool`. */
  connection: RedisConnection;
  /** The command for a record, or an array of any number of them. */
  command: (record: T, context: PartitionContext) => RedisCommand | readonly RedisCommand[];
  /** How many partitions are written at once. Default 1, which applies commands in the order of the records. */
  concurrency?: number;
  /**
   * Splits a longer partition into several scripts, between which Redis serves other clients. Under a checkpoint it is
   * still applied exactly once. By default a partition is one script, and so atomic.
   */
  maxCommandsPerScript?: number;
}

/**
 * Runs write commands for each record. A partition's commands go to Redis as one atomic script. Under a checkpoint each
 * batch is applied exactly once.
 *
 *     counts.pipe(redisSink({ connection, name: 'totals', command: ([word, n]) => ['HINCRBY', 'words', word, n] }))
 */
export function redisSink<T>(options: RedisSinkOptions<T>): BatchOperator<T, T> {
  const check = new Check('redisSink');
  const given = check.options(options, [
    ...DATABASE_SINK_OPTIONS,
    'command',
    'maxCommandsPerScript',
    'waitForReplicas',
  ]);
  const max = given.maxCommandsPerScript;
  const writes = {
    command: check.function('command', given.command),
    maxCommands: max === undefined ? undefined : check.integer('maxCommandsPerScript', max, { max: Infinity }),
    replicas: checkReplicas(check, given),
  };
  return databaseSink(check, given, {
    driver: redisDriver,
    ordered: () => true,
    adds: (record, context) => increments(writes.command(record, context)),
    open: (limits) => new RedisWriter(writes, limits),
  });
}
