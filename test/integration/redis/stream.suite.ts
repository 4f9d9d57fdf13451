import { createJob, foreachBatch, mapRecords, memoryCheckpoint } from 'rxjs-microbatch';
import { redisPool, redisStream } from 'rxjs-microbatch/redis';
import { checkSource } from 'rxjs-microbatch/testing';
import { startProxy } from '../../services/proxy.js';
import { failureOf } from '../../support/database-jobs.js';
import { until } from '../../support/until.js';
import { recordingLogger } from '../../support/virtual.js';

/** Runs of one job over the stream 's', each until it has caught up. */
function rig({ service, redis }) {
  let checkpoint, logger;
  beforeEach(() => void ([checkpoint, logger] = [memoryCheckpoint(), recordingLogger()]));
  async function add(words, key = 's') {
    const pipeline = redis().pipeline();
    for (const word of words) pipeline.xadd(key, '*', 'word', word);
    return (await pipeline.exec()).map(([, id]) => id);
  }
  async function entries(options = {}, each = (batch) => batch, discardState = []) {
    const [job, found] = [createJob({ name: 'test', batchInterval: '5ms', checkpoint, logger, discardState }), []];
    const source = redisStream(job, { connection: service().address, key: 's', until: 'end', ...options });
    await job.run(source.pipe(foreachBatch((batch) => (found.push(...batch), each(batch)))));
    return found;
  }
  const read = async (...args) => (await entries(...args)).map(({ fields }) => fields.word).join('');
  return { add, entries, read, warnings: () => logger.lines.filter((line) => /Going on|Retry/.test(line)) };
}

export function streamSuite(server) {
  const { service, redis } = server;
  const { add, entries, read, warnings } = rig(server);

  test('passes checkSource', () =>
    checkSource({
      source: (job) =>
        redisStream(job, { connection: service().address, key: 's' }).pipe(mapRecords(({ fields }) => fields.word)),
      append: add,
      clear: () => redis().del('s'),
    }));

  test('gives ids and fields, whatever their names', async () => {
    await redis().xadd('s', '5-18446744073709551615', '__proto__', 'é😀\uFFFD', 'empty', '');
    const [{ id, fields }] = await entries();
    expect([id, ...Object.entries(fields)]).toEqual([
      '5-18446744073709551615',
      ['__proto__', 'é😀\uFFFD'],
      ['empty', ''],
    ]);
    await add('a');
    expect(await read()).toBe('a');
  });

  test('refuses bytes that are not text, with advice that works', async () => {
    const [id] = await add([Buffer.from([0xff])]);
    const error = await failureOf(read());
    expect([error.code, error.message]).toEqual(['DECODE_FAILED', expect.stringMatching(`${id}.*pass value`)]);
    expect(await entries({ value: (bytes) => bytes })).toEqual([{ id, fields: { word: Buffer.from([0xff]) } }]);
  });

  test('refuses a decoder that is async, and keeps the entry for the next run', async () => {
    await add('a');
    const error = await failureOf(read({ value: async () => JSON.parse('{') }));
    expect([error.code, error.message]).toEqual(['DECODE_FAILED', expect.stringContaining('value gave a Promise')]);
    expect(await read()).toBe('a');
  });

  test("'latest' holds for the first run alone", async () => {
    await add('ab');
    expect(await read({ start: 'latest' })).toBe('');
    await add('cd');
    expect(await read({ start: 'latest' })).toBe('cd');
  });

  test.each([1, 2, 100])(
    'what went before the start or after its reading is no loss (limit %i)',
    async (maxRecords) => {
      const ids = await add('abcdefg');
      await redis().xdel('s', ids[0], ids[3], ids[6]);
      expect(await read({ maxRecords })).toBe('bcef');
      await add('hijk');
      const trim = (batch) => redis().xtrim('s', 'MINID', batch.collect().at(-1).id);
      expect(await read({ maxRecords }, trim)).toBe('hijk');
      await redis().xtrim('s', 'MAXLEN', 0);
      await add('l');
      expect(await read({ maxRecords })).toBe('l');
    },
  );

  test.each([
    ['what it had at the start', 'de', /^cde$/],
    ['nothing newer', 'defg', /at least 1 were trimmed/],
  ])('before the first read, a capped stream may drop %s', async (_, words, outcome) => {
    await add('abc');
    // The start is saved, and nothing is read.
    await expect(read({ value: () => JSON.parse('crash') })).rejects.toThrow('crash');
    for (const word of words) await redis().xadd('s', 'MAXLEN', 3, '*', 'word', word);
    expect(await read({ maxRecords: 2 }).catch(({ message }) => message)).toMatch(outcome);
  });

  const anew = (words) => () =>
    redis()
      .del('s')
      .then(() => add(words));
  test.each([
    ['trimmed', {}, () => redis().xtrim('s', 'MAXLEN', 3), ', 2 were trimmed', 'efg'],
    ['trimmed in a backlog', { maxRecords: 1 }, () => redis().xtrim('s', 'MAXLEN', 3), 'at least 2 were', 'efg'],
    ['deleted', {}, (ids) => redis().xdel('s', ids[1]), ', 1 were trimmed or deleted', 'cefg'],
    ['deleted with their stream', {}, anew(''), 'is not the one', ''],
    ['in a stream that was made anew', {}, anew('xyz'), 'is not the one', 'xyz'],
  ])('unread entries that were %s are a loss, with advice that works', async (_, options, lose, message, left) => {
    await add('ab');
    await read();
    await lose(await add('cdefg'));
    await expect(read(options)).rejects.toMatchObject({ code: 'DATA_LOST', message: expect.stringContaining(message) });
    expect(await read({ ...options, onDataLoss: 'skip' })).toBe(left);
    await add('h');
    expect([await read(options), warnings()]).toEqual(['h', [expect.stringContaining(message)]]);
  });

  test('so is a stream that was made anew with as many entries and lower ids', async () => {
    await add('a');
    await read();
    await redis().del('s');
    await redis().xadd('s', '1-1', 'word', 'b');
    await expect(read()).rejects.toMatchObject({ code: 'DATA_LOST' });
  });

  test('so is part of a batch that is to be replayed', async () => {
    await add('abc');
    await expect(read({}, () => JSON.parse('crash'))).rejects.toThrow('crash');
    await redis().xtrim('s', 'MAXLEN', 1);
    await expect(read()).rejects.toMatchObject({ code: 'DATA_LOST' });
    expect(await read({ onDataLoss: 'skip' })).toBe('c');
  });

  test('refuses another key under the same name, with advice that works', async () => {
    await Promise.all([add('a'), add('b', 'other')]);
    await read({ name: 'in' });
    await expect(read({ name: 'in', key: 'other' })).rejects.toThrow("a new name and pass discardState: ['in']");
    expect(await read({ name: 'new', key: 'other' }, undefined, ['in'])).toBe('b');
  });

  test('a key of another type fails at once', async () => {
    await redis().set('s', 'text');
    await expect(read()).rejects.toMatchObject({
      code: 'SOURCE_FAILED',
      message: expect.stringMatching(/'s'.*WRONGTYPE/),
    });
  });
}

export function streamOutageSuite(server) {
  const { service } = server;
  const { add, read, warnings } = rig(server);

  test("takes a keyPrefix, and leaves the user's pool open", async () => {
    await add('ab', 'app:s');
    const connection = redisPool({
      host: '127.0.0.1',
      port: Number(new URL(service().address).port),
      keyPrefix: 'app:',
    });
    expect(await read({ connection })).toBe('ab');
    expect(await connection.use((redis) => redis.xlen('s'))).toBe(2);
    await connection.close();
  });

  test('reads on after a lost reply, and closes its connections', async () => {
    const proxy = await startProxy(service().address);
    await add('abc');
    const dropped = proxy.dropReplyTo('xrange');
    try {
      expect(await read({ connection: proxy.address, maxRecords: 1 })).toBe('abc');
      await dropped;
      expect(warnings()).toHaveLength(1);
      await until(() => proxy.connections.open === 0);
    } finally {
      await proxy.stop();
    }
  });

  test('leaves a server that is silent for timeout, and tries again', async () => {
    await add('ab');
    const pause = ({ id }) => id === 1 && server.redis().client('PAUSE', 1500);
    expect(await read({ maxRecords: 1, timeout: '500ms' }, pause)).toBe('ab');
    expect(warnings()[0]).toContain('timeout of 500ms');
  });

  test('reads from a server that has no memory left for writes', async () => {
    await add('abc');
    await server.redis().config('SET', 'maxmemory', 1);
    try {
      await expect(server.redis().xadd('s', '*', 'word', 'd')).rejects.toThrow('OOM');
      expect(await read({ maxRecords: 2 })).toBe('abc');
    } finally {
      await server.redis().config('SET', 'maxmemory', 0);
    }
    await add('e');
    expect([await read(), warnings()]).toEqual(['e', []]);
  });

  test('waits out a server that is busy with a script', async () => {
    await add('ab');
    const redis = server.redis();
    await redis.config('SET', 'busy-reply-threshold', 10);
    const spin =
      "local function now() local t = redis.call('TIME') return t[1] + t[2] / 1e6 end local from = now() while now() < from + 0.5 do end";
    let script;
    expect(await read({ maxRecords: 1 }, () => void (script ??= redis.eval(spin, 0)))).toBe('ab');
    await script;
    await redis.config('SET', 'busy-reply-threshold', 5000);
    expect(warnings()[0]).toContain('BUSY');
  });
}
