// The pages whose programs need a server. They use the servers of another suite, to spare the time of starting more.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { Redis } from 'ioredis';
import { postgresPool } from 'rxjs-microbatch/postgres';
import { committedOffsets, createTopic, produce, topicWith, uniqueName } from '../../support/kafka.js';
import { until } from '../../support/until.js';
import { expectOpeningOutput, withOpeningProgram } from './server-sample.js';

export function serverPages(services) {
  const addresses = () => ({
    'localhost:9092': services.kafka.address,
    'redis://localhost:6379': services.redis.address,
  });

  test('README.md, which counts each word once through a kill', async () => {
    const [broker, key] = [services.kafka.address, uniqueName('words')];
    const topic = await createTopic(broker);
    const own = {
      'localhost:9092': broker,
      'redis://localhost': services.redis.address,
      "'lines'": `'${topic}'`,
      "'words'": `'${key}'`,
    };
    await withOpeningProgram('README.md', own, async (file) => {
      const redis = new Redis(services.redis.address);
      async function killedAfter(work) {
        const child = spawn(process.execPath, [file], { cwd: dirname(file), stdio: ['ignore', 'ignore', 'inherit'] });
        const exit = once(child, 'exit');
        await work().finally(() => child.kill('SIGKILL'));
        expect(await exit).toEqual([null, 'SIGKILL']);
      }
      // On a new broker the group has no coordinator at first.
      const offsets = () => committedOffsets(broker, 'word-count', topic).catch(() => []);
      const hasRead = (count) => until(async () => (await offsets())[0] === count, { every: 200 });
      try {
        await killedAfter(async () => {
          await hasRead(0);
          await produce(broker, topic, ['to be or', 'not to be', { value: null }]);
          await until(() => redis.hget(key, 'be'));
        });
        await produce(broker, topic, ['be brief']);
        await killedAfter(() => hasRead(4));
        expect(await redis.hgetall(key)).toEqual({ to: '2', be: '3', or: '1', not: '1', brief: '1' });
      } finally {
        redis.disconnect();
      }
    });
  });

  test('kafka.md', async () => {
    const topic = await createTopic(services.kafka.address);
    await expectOpeningOutput('kafka.md', { ...addresses(), "'orders'": `'${topic}'` });
  });

  test.each(['scaling.md', 'processes.md'])('%s', async (page) => {
    const topic = await topicWith(services.kafka.address, ['ann', 'bob', 'ann'], { partitions: 2 });
    await expectOpeningOutput(page, { ...addresses(), "'clicks'": `'${topic}'` });
  });

  test('redis.md', () => expectOpeningOutput('redis.md', addresses()));

  test('sql.md, on the tables that the page says to create', async () => {
    const url = new URL(services.postgres.address);
    async function execute(statement) {
      const pool = postgresPool(url.href);
      await pool.use((client) => client.query(statement)).finally(() => pool.close());
    }
    const database = uniqueName('shop').replace('-', '_');
    await execute(`CREATE DATABASE ${database}`);
    url.pathname = database;
    const tables = readFileSync('docs/sql.md', 'utf8').match(/^CREATE TABLE microbatch_[^;]+;/gm);
    expect(tables).toHaveLength(2);
    await execute(tables.join('\n'));
    await expectOpeningOutput('sql.md', { 'postgres://localhost/shop': url.href });
  });
}
