import type { RedisClient } from '../../clients/redis/driver.js';
import { MicroBatchError, type Pool } from '../../index.js';

/** An id, and names and values in turn. */
export type RawEntry = [id: Buffer, fields: Buffer[]];

/** How much a stream holds, and has ever held. */
export interface Extent {
  readonly added: number;
  readonly length: number;
  /** The highest id that was added, even if that entry has gone. */
  readonly lastId: string;
}

/** XINFO itself fails for a stream that does not exist yet, and sends its first and last entries too. */
const EXTENT = `
if redis.call('EXISTS', KEYS[1]) == 0 then return { 0, 0, '0-0' } end
local list, info = redis.call('XINFO', 'STREAM', KEYS[1]), {}
for i = 1, #list, 2 do info[list[i]] = list[i + 1] end
if not info['entries-added'] then return redis.error_reply('ERR redisStream needs Redis 7 or later. Upgrade the server') end
return { info['entries-added'], info['length'], info['last-generated-id'] }`;

const ENTRIES_AND_EXTENT = `
local function extent() ${EXTENT} end
return { redis.call('XRANGE', KEYS[1], ARGV[1], '+', 'COUNT', ARGV[2]), extent() }`;

const NOT_NOW = /^(LOADING|BUSY|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|MOVED|ASK)\b/;

function extentOf(reply: unknown): Extent {
  const [added, length, lastId] = reply as unknown[];
  return { added: Number(added), length: Number(length), lastId: String(lastId) };
}

/** Of a transaction that Redis would not queue, the reason is with the first command. */
const reasonOf = (error: Error & { previousErrors?: Error[] }) => error.previousErrors?.[0] ?? error;

function repliesOf(results: [Error | null, unknown][] | null): unknown[] {
  return results!.map(([error, reply]) => {
    if (error) throw error;
    return reply;
  });
}

/** The commands that read one stream. */
export class StreamReader {
  constructor(
    private readonly pool: Pool<RedisClient>,
    private readonly key: string,
  ) {}

  extent(signal: AbortSignal): Promise<Extent> {
    return this.ask(signal, (redis) => redis.eval(EXTENT, 1, this.key).then(extentOf));
  }

  /** The next entries, and the stream's extent at that same moment. */
  after(id: string, limit: number, signal: AbortSignal): Promise<{ entries: RawEntry[]; extent: Extent }> {
    const { key } = this;
    return this.ask(signal, async (redis) => {
      const transaction = redis.multi().xrangeBuffer(key, `(${id}`, '+', 'COUNT', limit).eval(EXTENT, 1, key);
      const [entries, extent] = await transaction.exec().then(repliesOf, (error: Error) => {
        if (!reasonOf(error).message.startsWith('OOM')) throw error;
        // A server at maxmemory queues no transaction, even one that only reads. It still runs a script, which copies more.
        return redis.callBuffer('eval', ENTRIES_AND_EXTENT, 1, key, `(${id}`, limit) as Promise<unknown[]>;
      });
      return { entries: entries as RawEntry[], extent: extentOf(extent) };
    });
  }

  between(after: string, last: string, signal: AbortSignal): Promise<RawEntry[]> {
    return this.ask(signal, (redis) => redis.xrangeBuffer(this.key, `(${after}`, last));
  }

  /** The pool closes a connection whose work fails, so giving up on `signal` also leaves a server that is silent. */
  private ask<R>(signal: AbortSignal, work: (redis: RedisClient) => Promise<R>): Promise<R> {
    return this.pool.use(
      (redis) =>
        new Promise<R>((resolve, reject) => {
          signal.throwIfAborted();
          const giveUp = () => reject(signal.reason);
          signal.addEventListener('abort', giveUp);
          work(redis)
            .finally(() => signal.removeEventListener('abort', giveUp))
            .then(resolve, (error) => reject(this.explain(error)));
        }),
    );
  }

  /** `pollSource` waits out `CONNECTION_FAILED`. */
  private explain(error: Error): MicroBatchError {
    const cause = reasonOf(error);
    const code = cause.name === 'ReplyError' && !NOT_NOW.test(cause.message) ? 'SOURCE_FAILED' : 'CONNECTION_FAILED';
    return new MicroBatchError(code, `Could not read the stream '${this.key}' from Redis: ${cause.message}`, { cause });
  }
}
