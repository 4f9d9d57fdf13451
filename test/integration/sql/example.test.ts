import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { mapRecords } from 'rxjs-microbatch';
import { mysqlPool } from 'rxjs-microbatch/mysql';
import { postgresPool } from 'rxjs-microbatch/postgres';
import { checkSource } from 'rxjs-microbatch/testing';
import { paymentStream } from '../../../examples/postgres-poll/payment-stream.js';
import { describeWith } from '../../services/jest.js';
import { run } from '../../services/run.js';
import { tempDirectory } from '../../support/temp.js';
import { committedOffsets, produce } from '../../support/kafka.js';
import { runProgram } from '../../support/run-program.js';
import { until } from '../../support/until.js';
import { allSamples } from '../docs/samples.js';
import { serverPages } from '../docs/servers.suite.js';

const program = (name) => ['--import', 'tsx', `examples/${name}.ts`];
const SOON = { timeout: 60_000, every: 50 };

const define = (services) => {
  const children = [];
  let pool;
  afterEach(async () => {
    children.forEach((child) => child.kill('SIGKILL'));
    await pool?.close();
    pool = undefined;
  });
  function launch(example, ...args) {
    const child = spawn(process.execPath, [...program(`${example}/main`), ...args], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    child.stdout.resume();
    return children[children.push(child) - 1];
  }
  async function expectCleanStop(child) {
    child.kill('SIGTERM');
    expect(await once(child, 'exit')).toEqual([0, null]);
  }
  const postgres = (text) => pool.use(async (client) => (await client.query({ text, rowMode: 'array' })).rows);
  const pairsIn = async (table) => Object.fromEntries(await postgres(`SELECT * FROM ${table}`).catch(() => []));

  test('kafka-to-mysql counts exactly through a kill, and sends MySQL nothing for idle batches', async () => {
    const [broker, url, folder] = [services.kafka.address, services.mysql.address, tempDirectory()];
    pool = mysqlPool(url, { max: 1 });
    const query = (sql) => pool.use(async (mysql) => (await mysql.query({ sql, rowsAsArray: true }))[0]);
    const totals = async () => Object.fromEntries(await query('SELECT * FROM word_counts').catch(() => []));
    const statements = async () => Number((await query("SHOW GLOBAL STATUS LIKE 'Questions'"))[0][1]);
    const feed = (...lines) => run(process.execPath, [...program('kafka-to-mysql/feed'), broker, ...lines]);
    let batches = 0;
    function start() {
      const child = launch('kafka-to-mysql', broker, url, folder);
      child.stdout.on('data', (text) => (batches += String(text).split(': 0 messages').length - 1));
      return child;
    }

    await feed('To be, or not to be');
    const first = start();
    await until(async () => (await totals()).be, SOON);
    first.kill('SIGKILL');
    const second = start();
    await feed('Be brief');
    const read = async () =>
      (await committedOffsets(broker, 'kafka-to-mysql', 'lines')).reduce((sum, n) => sum + Math.max(n, 0), 0);
    await until(async () => (await read()) === 2, { timeout: 60_000, every: 300 });
    expect(await totals()).toEqual({ to: 2, be: 3, or: 1, not: 1, brief: 1 });

    const [before, idleFrom] = [await statements(), batches];
    await until(() => batches >= idleFrom + 2);
    // The one statement is the count itself.
    expect((await statements()) - before).toBe(1);

    await expectCleanStop(second);
  });

  test('debezium-mirror applies changes and deletes in order, through a kill', async () => {
    const [broker, url] = [services.kafka.address, services.postgres.address];
    pool = postgresPool(url);
    const feed = (edits) => run(process.execPath, [...program('debezium-mirror/feed'), broker, ...edits.split(' ')]);

    await feed('1=Ada 2=Grace 3=Edsger 1=Alan 2= 9=');
    const first = launch('debezium-mirror', broker, url);
    await until(async () => (await pairsIn('customers'))[1], SOON);
    first.kill('SIGKILL');
    const second = launch('debezium-mirror', broker, url);
    await feed("3= 2=O'Neil 4=Gone 4= 5=Gone 5= 5=Back");
    // 13 changes and 5 tombstones.
    const read = () => committedOffsets(broker, 'debezium-mirror', 'shop.public.customers');
    await until(async () => (await read()).reduce((sum, n) => sum + Math.max(n, 0), 0) === 18, { ...SOON, every: 300 });
    expect(await pairsIn('customers')).toEqual({ 1: 'Alan', 2: "O'Neil", 5: 'Back' });

    // Compaction leaves just the tombstone of a delete.
    await produce(broker, 'shop.public.customers', [{ key: '{"id":5}', value: null }]);
    await until(async () => !(await pairsIn('customers'))[5], SOON);
    await expectCleanStop(second);

    await feed('1=__debezium_unavailable_value');
    const third = await runProgram(process.execPath, [...program('debezium-mirror/main'), broker, url]);
    expect([third.code, third.stderr]).toEqual([1, expect.stringContaining('needs REPLICA IDENTITY FULL')]);
    expect(await pairsIn('customers')).toEqual({ 1: 'Alan', 2: "O'Neil" });
  });

  test('postgres-poll sums exactly through a kill, and waits for an id that commits late', async () => {
    const url = services.postgres.address;
    pool = postgresPool(url);
    const insert = (customer, cents) => `INSERT INTO payments (customer, cents) VALUES ('${customer}', ${cents})`;

    const first = launch('postgres-poll', url);
    await until(() => postgres(insert('ada', 500)).catch(() => false), SOON);
    await until(async () => (await pairsIn('customer_totals')).ada, SOON);
    first.kill('SIGKILL');
    const second = await pool.use(async (slow) => {
      await slow.query(`BEGIN; ${insert('late', 1)}`);
      await postgres(insert('ada', 20));
      const child = launch('postgres-poll', url);
      const waiting = "SELECT 1 FROM pg_stat_activity WHERE query LIKE 'SELECT virtualtransaction%ANY%'";
      await until(async () => (await postgres(waiting)).length > 0, SOON);
      await slow.query('COMMIT');
      return child;
    });
    await until(async () => (await pairsIn('customer_totals')).ada !== '500', SOON);
    expect(await pairsIn('customer_totals')).toEqual({ ada: '520', late: '1' });
    await expectCleanStop(second);

    await checkSource({
      source: (job) => paymentStream(job, pool).pipe(mapRecords(({ customer }) => customer)),
      append: (words) =>
        pool.use((client) =>
          client.query('INSERT INTO payments (customer, cents) SELECT unnest($1::text[]), 1', [words]),
        ),
      clear: () => postgres('TRUNCATE payments RESTART IDENTITY'),
    });
  });

  test('the sink and the store in docs/connectors.md pass their checks', async () => {
    const samples = allSamples().filter(({ page, info }) => page === 'docs/connectors.md' && info === 'ts no-run');
    expect(samples.map(({ code }) => /await (check\w+)/.exec(code)[1])).toEqual(['checkSink', 'checkStore']);
    const env = { ...process.env, DATABASE_URL: services.postgres.address };
    mkdirSync('.cache', { recursive: true });
    for (const { code } of samples) {
      writeFileSync('.cache/connector-sample.mts', code);
      const ran = await runProgram(process.execPath, ['--import', 'tsx', '.cache/connector-sample.mts'], { env });
      expect(ran).toEqual({ code: 0, stdout: '', stderr: '' });
    }
  });

  describe('the program of', () => serverPages(services));
};

describeWith(['kafka', 'mysql', 'postgres', 'redis'], 'the examples with SQL', define, { own: true });
