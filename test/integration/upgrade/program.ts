// A program that runs on release 0.1.0 as it does today, and the means to save and load all that it stores.
import { join } from 'node:path';
import { Redis } from 'ioredis';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { createJob, filterRecords, foreachRecord, mapRecords, mapWithState } from 'rxjs-microbatch';
import { mysqlSink } from 'rxjs-microbatch/mysql';
import { directoryCheckpoint, saveAsTextFiles } from 'rxjs-microbatch/node';
import { postgresSink } from 'rxjs-microbatch/postgres';
import { redisCheckpoint, redisSink } from 'rxjs-microbatch/redis';

export const FIXTURES = 'test/fixtures/release-0.1.0';

export const plainTotals = mapWithState((word, n, total) => (total.set((total.get() ?? 0) + n), [word, total.get()]), {
  name: 'totals',
});

/** Counts words in state and in four sinks, and gives the state's counts for the words that it saw. '' is no word. */
export async function count(
  services,
  folder: string,
  store: 'directory' | 'redis',
  words: string[],
  { maxRecords = 99, change = (options) => options, totals = plainTotals } = {},
) {
  const checkpoint =
    store === 'redis' ? redisCheckpoint(services.redis.address) : directoryCheckpoint(join(folder, 'checkpoint'));
  const job = createJob(change({ name: 'upgrade', batchInterval: '5ms', checkpoint }));
  const upsert = {
    table: 'words',
    row: (word) => ({ word, num: 1 }),
    key: 'word',
    onConflict: { num: 'add' },
  } as const;
  const seen = {};
  await job.run(
    job.stream(words, { partitions: 3, maxRecords }).pipe(
      filterRecords((word) => word !== ''),
      postgresSink({ name: 'postgres', connection: services.postgres.address, ...upsert }),
      saveAsTextFiles(join(folder, 'out', 'words'), { name: 'files' }),
      redisSink({
        name: 'redis',
        connection: services.redis.address,
        command: (word) => ['HINCRBY', 'words', word, 1],
      }),
      mysqlSink({ name: 'mysql', connection: services.mysql.address, ...upsert }),
      mapRecords((word) => [word, 1]),
      totals,
      foreachRecord(([word, total]) => void (seen[word] = total)),
    ),
  );
  return seen;
}

/** The three databases, through their own clients. */
export async function openDatabases(services) {
  const redis = new Redis(services.redis.address);
  const maria = await mysql.createConnection(services.mysql.address);
  const client = new pg.Client(services.postgres.address);
  await client.connect();
  const sql = {
    mysql: async (sql) => (await maria.query({ sql, rowsAsArray: true }))[0],
    postgres: async (text) => (await client.query({ text, rowMode: 'array' })).rows,
  };
  const mapValues = (object, change) => Object.fromEntries(Object.entries(object).map(([k, v]) => [k, change(v)]));

  return {
    redis,
    sql,
    close: () => Promise.all([redis.disconnect(), maria.end(), client.end()]),
    async save() {
      const saved = { redis: {} };
      for (const key of await redis.keys('*'))
        saved.redis[key] = mapValues(await redis.hgetallBuffer(key), (value) => value.toString('base64'));
      for (const [name, query] of Object.entries(sql))
        saved[name] = {
          words: await query('SELECT * FROM words'),
          microbatch_batches: await query('SELECT * FROM microbatch_batches'),
        };
      return saved;
    },
    /** With nothing, it leaves the databases as a first run needs them. */
    async load(saved = undefined) {
      await redis.flushall();
      for (const [key, hash] of Object.entries(saved?.redis ?? {}))
        await redis.hset(
          key,
          mapValues(hash, (value) => Buffer.from(value, 'base64')),
        );
      for (const [name, query] of Object.entries(sql)) {
        await query('DROP TABLE IF EXISTS words, microbatch_batches');
        await query('CREATE TABLE words (word VARCHAR(20) PRIMARY KEY, num INT)');
        if (!saved) continue;
        await query(`CREATE TABLE microbatch_batches (sink_id CHAR(64) NOT NULL, part INT NOT NULL, version INT NOT NULL,
          batch_id BIGINT NOT NULL, batch_time BIGINT NOT NULL, checkpoint_id TEXT NOT NULL, sink_name TEXT NOT NULL, PRIMARY KEY (sink_id, part))`);
        for (const [table, rows] of Object.entries(saved[name]))
          await query(`INSERT INTO ${table} VALUES ${rows.map((row) => `('${row.join("', '")}')`)}`);
      }
    },
  };
}
