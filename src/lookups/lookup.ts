import type { AnyRecord, Pair } from '../batch/types.js';
import { Check } from '../common/check.js';
import { describe } from '../common/describe.js';
import type { Duration } from '../common/duration.js';
import { asyncStep } from '../operators/async-step.js';
import type { BatchOperator } from '../operators/operator.js';
import { isTimeless } from '../operators/timeless.js';
import {
  CALL_OPTIONS,
  callAll,
  callSettings,
  unrepeatable,
  type AsyncResult,
  type CallContext,
  type CallOptions,
} from './calls.js';
import { enrich } from './enrich.js';
import { LookupCache } from './lookup-cache.js';

/** Options of {@link lookup}. */
export interface LookupOptions<T, K, V> extends CallOptions {
  /** A record's key, compared by value. With `undefined` or `null`, nothing is loaded and the value is `undefined`. */
  key: (record: T) => K;
  /** Gives the value of one key. The records of that key share it, so it must not be changed. */
  load: (key: NonNullable<K>, context: CallContext) => AsyncResult<V>;
  /** How long a value is cached, in batch time, `undefined` included. Default: for one batch. */
  ttl?: Duration;
  /** With `ttl`, the most keys that are kept between batches. Those used longest ago go first. Default 100,000. */
  maxKeys?: number;
}

/**
 * Pairs each record with the value of its key, which is loaded once for a batch, or once for `ttl`. Records keep their
 * order and their partitions, and the watermark is not affected. Values are not saved in a checkpoint.
 *
 *     lookup({ key: (order) => order.shop, load: (shop, { signal }) => fetchRegion(shop, signal), ttl: '5m' })
 *     in:   [a1 b1 a2]
 *     out:  [a1:north b1:south a2:north]
 */
export function lookup<T, K extends AnyRecord, V extends AnyRecord>(
  options: LookupOptions<T, K, V>,
): BatchOperator<T, Pair<T, V | ([Extract<K, null | undefined>] extends [never] ? never : undefined)>>;
export function lookup<T, K, V>(options: LookupOptions<T, K, V>): BatchOperator<T, Pair<T, V | undefined>> {
  const check = new Check('lookup');
  const given = check.options(options, ['key', 'load', 'ttl', 'maxKeys', ...CALL_OPTIONS]);
  const key = check.function('key', given.key) as (record: T) => NonNullable<K>;
  const call = check.function('load', given.load);
  const settings = callSettings(check, given);
  const ttl = check.duration('ttl', given.ttl ?? 0, { allowZero: true });
  const maxKeys = check.integer('maxKeys', given.maxKeys ?? 100_000, { max: Infinity });
  if (given.maxKeys !== undefined && given.ttl === undefined) {
    check.refuse("maxKeys limits the values that are kept between batches. Pass ttl too, such as ttl: '5m'.");
  }

  return (source) => {
    // In a job, whichever output has a batch first does the work for all.
    const caches = new WeakMap<object, LookupCache<K, V>>();
    const step = asyncStep<T, Pair<T, V | undefined>>({
      operator: check.owner,
      open() {
        const subscription = {};
        return {
          run(batch, context) {
            const owner = context.job ?? subscription;
            if (!caches.has(owner)) caches.set(owner, new LookupCache(ttl, maxKeys));
            const cache = caches.get(owner)!;
            const now = isTimeless(batch.meta) ? context.scheduler.now() : batch.time;

            return enrich(check.owner, unrepeatable(batch), key, (keys, locate) => {
              const cached = keys.map((each) => cache.get(each, now));
              const missing = keys.flatMap((_, n) => (cached[n] ? [] : n));
              const where = (n: number) =>
                [locate(missing[n]), `key ${describe(keys[missing[n]])}`].filter(Boolean).join(', ');
              const wanted = missing.map((n) => keys[n]);
              return callAll(wanted, { ...settings, call, where }, context).then((loaded) => {
                if (ttl > 0) wanted.forEach((each, n) => cache.set(each, loaded[n], now));
                cache.trim(now);
                let next = 0;
                return cached.map((found) => (found ? found.value : loaded[next++]));
              });
            });
          },
        };
      },
    });
    return source.pipe(step);
  };
}
