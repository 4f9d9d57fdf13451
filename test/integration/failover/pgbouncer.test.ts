import { memoryCheckpoint } from 'rxjs-microbatch';
import { postgresCheckpoint, postgresPool, postgresSink } from 'rxjs-microbatch/postgres';
import { checkStore } from 'rxjs-microbatch/testing';
import { describeWith } from '../../services/jest.js';
import { runJob } from '../../support/database-jobs.js';
import { at, countingJob, withMoments } from '../../support/rollback-contract.js';
import { until } from '../../support/until.js';
import { recordingLogger } from '../../support/virtual.js';

const define = (services) => {
  const address = () => services.pgbouncer.address;
  const upsert = { table: 'words', row: (word) => ({ word, num: 1 }), key: 'word', onConflict: { num: 'add' } };
  const sink = (options = {}) => postgresSink({ connection: address(), name: 'totals', ...upsert, ...options });
  async function query(text) {
    const pool = postgresPool(address());
    return (await pool.use((client) => client.query(text)).finally(pool.close)).rows;
  }
  const total = async () => (await query('SELECT num FROM words'))[0].num;

  test('the store passes checkStore', () => checkStore(() => postgresCheckpoint(address())));

  describe('a job', () => {
    beforeEach(() =>
      query('DROP SCHEMA public CASCADE; CREATE SCHEMA public; CREATE TABLE words (word TEXT PRIMARY KEY, num INT)'),
    );

    test('goes on when the server crashes in mid-transaction', async () => {
      let [crash, calls] = [undefined, 0];
      const write = async (words, client) => {
        await client.query(
          `INSERT INTO words VALUES ('word', ${words.length}) ON CONFLICT (word) DO UPDATE SET num = words.num + excluded.num`,
        );
        if (++calls === 2)
          await Promise.all([(crash = services.pgbouncer.crash()), client.query('SELECT pg_sleep(60)')]);
      };
      await countingJob(3)(
        { checkpoint: postgresCheckpoint(address()) },
        postgresSink({ connection: address(), name: 'own', write }),
      );
      await crash;
      expect(await total()).toBe(30);
    });

    // The connections to PgBouncer stay open, so nothing tells the job that it has another server.
    test.each([
      ['committed 1', 'planned 2'],
      ['planned 2', 'written 2'],
    ])('is exact after a failover that loses what came between %s and %s', async (from, to) => {
      const run = countingJob(3);
      const watched = withMoments(postgresCheckpoint(address()), sink(), async (moment) => {
        if (moment === from) await services.pgbouncer.stopReplication();
        if (moment === to) await services.pgbouncer.failOver();
      });
      await expect(run(...watched)).rejects.toThrow('has lost writes');
      await run({ checkpoint: postgresCheckpoint(address()) }, sink());
      expect(await total()).toBe(30);
    });

    test('waits for a standby to be promoted, and then refuses if that lacks its writes', async () => {
      const logger = recordingLogger();
      const waited = () => until(() => logger.lines.some((line) => line.includes('read-only')));
      let failover;
      const steps = {
        1: () => services.pgbouncer.stopReplication(),
        2: () => new Promise((resolve) => (failover = services.pgbouncer.failOver(() => (resolve(0), waited())))),
      };
      const running = countingJob(3)({ checkpoint: memoryCheckpoint(), logger }, sink(), at(steps));
      await expect(running).rejects.toMatchObject({ code: 'DATA_LOST' });
      await failover;
    });

    test('creates its tables once the standby has been promoted', async () => {
      const logger = recordingLogger();
      const refused = (who) => logger.lines.some((line) => line.includes(who) && line.includes('read-only'));
      await services.pgbouncer.stopReplication();
      let jobs;
      await services.pgbouncer.failOver(() => {
        const stores = [memoryCheckpoint(), postgresCheckpoint(address())];
        jobs = Promise.all(stores.map((checkpoint) => countingJob(1)({ checkpoint, logger }, sink())));
        return until(() => refused('postgresSink') && refused('checkpoint'));
      });
      await jobs;
      expect(await total()).toBe(20);
    });

    test.each([
      [{ password: 'wrong' }, 'AUTHENTICATION_FAILED'],
      [{ username: 'nobody' }, 'AUTHENTICATION_FAILED'],
      [{ pathname: '/nothing' }, 'NOT_FOUND'],
    ])('with %j fails at once', (change, code) => {
      const connection = Object.assign(new URL(address()), change).href;
      return expect(runJob(['a'], (stream) => stream.pipe(sink({ connection })))).rejects.toMatchObject({ code });
    });
  });
};

describeWith(['pgbouncer'], 'PostgreSQL behind PgBouncer', define, { own: true });
