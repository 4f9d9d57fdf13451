import { createHash } from 'node:crypto';
import { checkStore } from 'rxjs-microbatch/testing';
import { startProxy } from '../../services/proxy.js';
import { crashAfter, failureOf, runJob } from '../../support/database-jobs.js';
import { until } from '../../support/until.js';

const TABLE = 'microbatch_checkpoints';
const head = (text) => new Map([['head', Buffer.from(text)]]);

export function checkpointSuite({ name, service, store, query, pool, sink, totals, backUp }) {
  test('the store passes checkStore', () => checkStore(() => store(service().address)));

  let proxy, sessions;
  const open = async (options?, connection = proxy.address) =>
    sessions[sessions.push(await store(connection, options).open('job')) - 1];
  const setOwner = (text) => query(`UPDATE ${TABLE} SET data = '${text}' WHERE name = '!owner'`);
  beforeEach(async () => {
    [proxy, sessions] = [await startProxy(service().address), []];
  });
  afterEach(async () => {
    await Promise.all(sessions.map((session) => session.close()));
    await until(() => proxy.connections.open === 0);
    await proxy.stop();
  });

  test('goes on after a lost reply and a lost request, also in a takeover', async () => {
    const [, session] = await Promise.all([proxy.dropReplyTo('COMMIT'), open()]);
    await Promise.all([proxy.dropReplyTo('COMMIT'), session.write(head('one'))]);
    await Promise.all([proxy.dropRequest('COMMIT'), session.write(head('two'))]);
    expect(String(await (await open()).get('head'))).toBe('two');
    await expect(session.get('head')).rejects.toMatchObject({ code: 'FENCED' });
  });

  test('of several runs that start at once on a new table, one is left', async () => {
    const all = await Promise.all([1, 2, 3, 4].map(() => open()));
    const outcomes = await Promise.all(all.map((session) => session.write(head('x')).catch(({ code }) => code)));
    expect(outcomes.sort()).toEqual(['FENCED', 'FENCED', 'FENCED', undefined]);
  });

  test('a run that froze within a write holds its successor up only for a while, and writes nothing', async () => {
    const connection = pool(service().address, { max: 1 });
    const stale = await open({ idleTransactionTimeout: '1s' }, connection);
    let wake;
    await connection.use((own) => {
      const send = own.query.bind(own);
      own.query = async (statement) => {
        if ((statement.sql ?? statement) === 'COMMIT') await new Promise((resolve) => (wake = resolve));
        return send(statement);
      };
    });
    const writing = failureOf(stale.write(head('stale')));
    await until(() => wake);
    const successor = await open();
    wake();
    expect([(await writing).code, await successor.keys()]).toEqual(['FENCED', []]);
    await connection.close();
  });

  test.each(['rolled back', 'deleted'])('stops when the database has %s an acknowledged write', async (how) => {
    const session = await open();
    const [[before]] = await query(`SELECT data FROM ${TABLE}`);
    await session.write(head('one'));
    await (how === 'deleted' ? query(`DELETE FROM ${TABLE}`) : setOwner(before));
    await expect(session.write(head('two'))).rejects.toMatchObject({
      code: 'CHECKPOINT_FAILED',
      message: expect.stringContaining('has lost writes'),
    });
  });

  test('refuses a newer format, and damage with advice that works', async () => {
    await (await open()).write(head('one'));
    await setOwner('{"format":2}');
    await expect(open()).rejects.toMatchObject({ code: 'UNSUPPORTED_VERSION' });
    await setOwner('oops');
    const { code, message } = await failureOf(open());
    await query(/DELETE.*/.exec(message)[0]);
    expect([code, await (await open()).keys()]).toEqual(['CHECKPOINT_DAMAGED', []]);
  });

  test('one backup holds the checkpoint and the totals', async () => {
    const options = { checkpoint: store(proxy.address) };
    const totalsSink = sink({ connection: proxy.address, name: 'totals' });
    const write = (words) => runJob(words, (stream) => stream.pipe(totalsSink), options);
    await crashAfter(['a', 'b', 'a'], totalsSink, options);
    const restore = await backUp(TABLE);
    await write(['lost']);
    await restore();
    await write(['a']);
    expect(await totals()).toEqual({ a: 3, b: 1 });
  });

  if (name === 'mysql') {
    test('reads what is committed, also with autocommit off', async () => {
      const connection = pool(service().address, { max: 1 });
      await connection.use((own) => own.query('SET autocommit = 0'));
      const stale = await open({}, connection);
      await stale.keys();
      await open();
      await expect(stale.keys().finally(connection.close)).rejects.toMatchObject({ code: 'FENCED' });
    });
  }

  test('says where it is without the password', () =>
    expect(store(service().address).description).toMatch(/^\w+ at 127\.0\.0\.1:\d+\/\w+$/));

  // Every later release has to read the table that this spells out.
  test('format 1', async () => {
    const id = createHash('sha256').update('"job"').digest('hex');
    await query(`CREATE TABLE own (job_id CHAR(64) NOT NULL, name VARCHAR(100) NOT NULL,
      data ${name === 'mysql' ? 'LONGBLOB' : 'BYTEA'} NOT NULL, PRIMARY KEY (job_id, name))`);
    await query(`INSERT INTO own VALUES ('${id}', 'head', 'one'),
      ('${id}', '!owner', '{"format":1,"job":"job","token":"4:earlier","writes":7}')`);
    const session = await open({ table: 'own' });
    expect(String(await session.get('head'))).toBe('one');
    await session.write(new Map([['head', undefined]]));
    expect((await query('SELECT data FROM own')).map(([data]) => JSON.parse(data))).toEqual([
      { format: 1, job: 'job', token: expect.stringMatching(/^5:/), writes: 1 },
    ]);
  });
}
