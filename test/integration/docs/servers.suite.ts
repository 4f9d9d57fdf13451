// The pages whose programs need a server. They use the servers of another suite, to spare the time of starting more.
import { readFileSync } from 'node:fs';
import { postgresPool } from 'rxjs-microbatch/postgres';
import { createTopic, topicWith, uniqueName } from '../../support/kafka.js';
import { expectOpeningOutput } from './server-sample.js';

export function serverPages(services) {
  const addresses = () => ({
    'localhost:9092': services.kafka.address,
    'redis://localhost:6379': services.redis.address,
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
