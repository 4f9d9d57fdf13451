import type { Batch } from '../batch/batch.js';
import { notAPromise } from '../batch/records.js';
import type { Pair } from '../batch/types.js';
import { Caller } from '../clients/database/caller.js';
import { leases } from '../clients/database/connection.js';
import { checkRetry, RETRY_OPTIONS, type RetryOptions } from '../clients/database/retry.js';
import { redisDriver, type RedisClient, type RedisConnection } from '../clients/redis/driver.js';
import { readKeys } from '../clients/redis/read-keys.js';
import { Check } from '../common/check.js';
import { describe } from '../common/describe.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import { asyncStep, type StepContext } from '../operators/async-step.js';
import type { BatchOperator } from '../operators/operator.js';
import { unrepeatable } from './calls.js';
import { enrich } from './enrich.js';

/** Options of {@link redisLookup}. */
export interface RedisLookupOptions<T> extends RetryOptions {
  /** A URL, ioredis's options, or a `redisPool`. */
  connection: RedisConnection;
  /** The Redis key for a record. With `undefined` or `null`, nothing is looked up and the record has no match. */
  key: (record: T) => string | null | undefined;
}

/**
 * Pairs each record with the string at its key (GET), or with `undefined` if there is no such key. A batch's distinct
 * keys are read once, in one pipelined pass. Records keep their order and partitions.
 */
export function redisLookup<T>(
  options: RedisLookupOptions<T> & { fields?: undefined },
): BatchOperator<T, Pair<T, string | undefined>>;
/** Pairs each record with the whole hash at its key (HGETALL), or with `undefined`. */
export function redisLookup<T>(
  options: RedisLookupOptions<T> & { fields: 'all' },
): BatchOperator<T, Pair<T, Readonly<Record<string, string>> | undefined>>;
/** Pairs each record with some fields of the hash at its key (HMGET), or with `undefined`. */
export function redisLookup<T, const F extends string>(
  options: RedisLookupOptions<T> & { fields: readonly F[] },
): BatchOperator<T, Pair<T, Readonly<Record<F, string | undefined>> | undefined>>;
export function redisLookup<T>(
  options: RedisLookupOptions<T> & { fields?: readonly string[] | 'all' },
): BatchOperator<T, Pair<T, unknown>> {
  const check = new Check('redisLookup');
  const { fields, ...given } = check.options(options, ['connection', 'key', 'fields', ...RETRY_OPTIONS]);
  const key = check.function('key', given.key);
  const named = Array.isArray(fields) && fields.length > 0 && fields.every((field) => typeof field === 'string');
  if (fields !== undefined && fields !== 'all' && !named) check.fail('fields', fields, "an array of names, or 'all'");
  const limits = checkRetry(check, given);
  const lease = leases(check, redisDriver, given.connection);

  return asyncStep({
    operator: 'redisLookup',
    open() {
      const leased = lease();
      const { pool, close } = leased;
      const caller = new Caller(leased, limits);
      function read(keys: string[], { job, signal, logger, waitingOn }: StepContext) {
        waitingOn(caller.waitingOn);
        const onRetry = (error: unknown, next: string) => logger.warn(`redisLookup: ${messageOf(error)}. ${next}`);
        const attempt = (client: RedisClient) => (job?.watchPool('redisLookup', pool), readKeys(client, keys, fields));
        return caller.call(attempt, { signal, onRetry });
      }
      const run = (batch: Batch<T>, context: StepContext) =>
        enrich(
          'redisLookup',
          batch.meta.unmerged ? batch : unrepeatable(batch),
          (record) => asKey(key(record)),
          (keys) => read(keys, context),
        );
      return { pool, close, run };
    },
  });
}

function asKey(key: unknown): string | undefined {
  if (typeof key === 'string' || key === undefined || key === null) return key ?? undefined;
  notAPromise(key, 'a key');
  throw new MicroBatchError('INVALID_KEY', `key returned ${describe(key)}. Return a string, or undefined for none.`);
}
