// This folder uses the public API alone, as a connector in another package would. A test holds it to that.
import { isUtf8 } from 'node:buffer';
import type { Observable } from 'rxjs';
import { redisPool, type RedisConnection } from '../../clients/redis/driver.js';
import { MicroBatchError, pollSource, type Batch, type Job, type PollOptions } from '../../index.js';
import { StreamReader, type Extent, type RawEntry } from './stream-reader.js';

/** One entry of a Redis stream. */
export interface RedisStreamEntry<V = string> {
  /** Such as `'1700000000000-0'`. */
  readonly id: string;
  /** Its fields by name. Of several with one name, the last is kept. */
  readonly fields: Readonly<Record<string, V>>;
}

/** Options of {@link redisStream}. `name` defaults to the key, and `timeout` to `'30s'`. */
export interface RedisStreamOptions<V = string> extends PollOptions {
  /** A URL, ioredis's options, or a `redisPool`. */
  connection: RedisConnection;
  /** The stream's key. It need not exist yet. */
  key: string;
  /**
   * Where to start if the checkpoint has no position. Default `'earliest'`: the oldest entry left at the first read.
   */
  start?: 'earliest' | 'latest';
  /** With `'end'`, the stream completes when it has caught up. */
  until?: 'end';
  /** Decodes the value of each field, and cannot be async. Default: UTF-8 text, and an error for other bytes. */
  value?: (bytes: Buffer, field: string) => V;
}

/** It is saved in checkpoints. */
interface Position {
  readonly key: string;
  readonly id: string;
  /** How many entries had been added up to `id`. Ids have gaps, so only a count can show that one is missing. */
  readonly passed: number;
  /** Until the first read: how many entries were there at the start. A capped stream may drop them before that read. */
  readonly older?: number;
}

const OPTIONS = [
  ...['connection', 'key', 'start', 'until', 'value', 'name', 'partitions', 'maxRecords', 'maxBufferBytes'],
  ...['onDataLoss', 'timeout', 'retryTimeout', 'retries'],
];

/**
 * Reads a Redis stream, exactly once under a checkpoint. It needs Redis 7, joins no consumer group and deletes nothing.
 * If entries are trimmed or deleted before they are read, it fails with `DATA_LOST`, unless `onDataLoss` is `'skip'`.
 */
export function redisStream<V = string>(
  job: Job,
  options: RedisStreamOptions<V>,
): Observable<Batch<RedisStreamEntry<V>>> {
  checkOptions(options ?? {});
  const { connection, key, name = key, start, until, value = textOf as (bytes: Buffer) => V, ...polling } = options;
  const shared = typeof connection === 'object' && 'use' in connection;
  const pool = shared ? connection : redisPool(connection, { max: 1 });
  const stream = new StreamReader(pool, key);
  const decode = (entries: RawEntry[]) => entries.map((entry) => decodeEntry(entry, value));

  function requireSameKey(saved: Position): void {
    if (saved.key === key) return;
    const problem = `its position is in the stream '${saved.key}', and key is '${key}'. Put key back, or give the source a new name and pass discardState: ['${name}'] to the job.`;
    throw new MicroBatchError('CHECKPOINT_MISMATCH', problem);
  }

  return pollSource<RedisStreamEntry<V>, Position>(job, {
    ...polling,
    name,
    timeout: polling.timeout ?? '30s',
    async start({ signal }) {
      const { added, length, lastId } = await stream.extent(signal);
      if (start === 'latest' || length === 0) return { key, id: lastId, passed: added };
      return { key, id: '0-0', passed: added - length, older: length };
    },
    async poll(saved, { limit, signal, logger }) {
      requireSameKey(saved);
      const { entries, extent } = await stream.after(saved.id, limit, signal);
      const from = pastOlder(saved, extent);
      const caughtUp = entries.length < limit;
      const loss = lossSince(from, extent, caughtUp ? entries.length : extent.length, caughtUp);
      if (loss && polling.onDataLoss !== 'skip')
        throw new MicroBatchError('DATA_LOST', `${loss} To go on with what is there, set onDataLoss: 'skip'.`);
      if (loss) logger.warn(`redisStream: ${loss} Going on with what is there.`);
      const records = decode(entries);
      const position = caughtUp
        ? { key, id: extent.lastId, passed: extent.added }
        : { key, id: records.at(-1)!.id, passed: Math.max(from.passed, extent.added - extent.length) + limit };
      return { records, position, end: caughtUp && until === 'end' };
    },
    async replay(from, to, { signal }) {
      requireSameKey(from);
      return decode(await stream.between(from.id, to.id, signal));
    },
    close: () => (shared ? undefined : pool.close()),
  });
}

/** Moves a start past the entries from before it that have gone since. */
function pastOlder({ key, id, passed, older = 0 }: Position, { added, length }: Extent): Position {
  return { key, id, passed: Math.max(passed, Math.min(added - length, passed + older)) };
}

/** @param unread At most this many entries follow the position, and just so many if `exact`. */
function lossSince({ key, id, passed }: Position, { added, lastId }: Extent, unread: number, exact: boolean) {
  const missing = added - passed - unread;
  if (missing > 0) {
    const count = `${exact ? '' : 'at least '}${missing}`;
    return `Of the entries after ${id} in the stream '${key}', ${count} were trimmed or deleted before they were read. Keep entries for longer.`;
  }
  if (!exact || (missing === 0 && ordinalOf(lastId) >= ordinalOf(id))) return undefined;
  return `The stream '${key}' is not the one that was read up to ${id}: it has been deleted, or a crash, a failover or a restore has taken it back.`;
}

const ordinalOf = (id: string) => id.split('-').reduce((high, part) => (high << 64n) + BigInt(part), 0n);

function textOf(bytes: Buffer): string {
  const text = bytes.toString();
  if (!text.includes('\uFFFD') || isUtf8(bytes)) return text;
  throw new Error('it has bytes that are not UTF-8. To read values as they are, pass value: (bytes) => bytes');
}

function notPending<V>(value: V): V {
  if (!(value instanceof Promise)) return value;
  value.catch(() => {});
  throw new Error('value gave a Promise. Decode at once, or pass value: (bytes) => bytes and use mapRecordsAsync.');
}

function decodeEntry<V>([rawId, list]: RawEntry, value: (bytes: Buffer, field: string) => V): RedisStreamEntry<V> {
  const id = rawId.toString();
  const fields: [string, V][] = [];
  try {
    for (let n = 0; n < list.length; n += 2) {
      const name = list[n].toString();
      fields.push([name, notPending(value(list[n + 1], name))]);
    }
  } catch (cause) {
    const problem = `entry ${id} cannot be decoded: ${(cause as Error | undefined)?.message ?? cause}`;
    throw new MicroBatchError('DECODE_FAILED', problem, { cause });
  }
  return { id, fields: Object.fromEntries(fields) };
}

/** `redisPool` and `pollSource` check the others. */
function checkOptions({
  key,
  start = 'earliest',
  until = 'end',
  value = textOf,
  ...others
}: Partial<RedisStreamOptions<unknown>>) {
  const unknown = Object.keys(others).find((name) => !OPTIONS.includes(name));
  const problem = [
    unknown && `there is no option '${unknown}'. Use one of: ${OPTIONS.join(', ')}.`,
    !others.connection && "connection is missing. Use a URL like 'redis://host:6379', or a redisPool.",
    (typeof key !== 'string' || key === '') && "key is not the name of a stream. Use a string such as 'orders'.",
    start !== 'earliest' && start !== 'latest' && "start has to be 'earliest' or 'latest'.",
    until !== 'end' && "until has to be 'end', or left out.",
    typeof value !== 'function' && 'value has to be a function, such as (bytes) => bytes.',
  ].find(Boolean);
  if (problem) throw new MicroBatchError('INVALID_OPTION', `redisStream: ${problem}`);
}
