import { once } from 'node:events';
import { createServer } from 'node:net';
import { inspect } from 'node:util';
import { identity, switchMap, timer } from 'rxjs';
import {
  eventTimeWindow,
  filterRecords,
  flatMapRecords,
  foreachBatch,
  groupByKey,
  lookup,
  mapRecords,
  memoryCheckpoint,
} from 'rxjs-microbatch';
import { copyOf, sinkRules, SinkTrial } from '../../src/testing/check-sink.js';
import { countsOf } from '../../src/testing/rules.js';
import { startProxy } from '../services/proxy.js';
import { crashAfter, failureOf, runJob } from './database-jobs.js';
import { until } from './until.js';
import { recordingLogger } from './virtual.js';

const words = Array.from({ length: 400 }, (_, n) => `word${n % 37}`);

export { copyOf };

/**
 * The rules of `checkSink`, each as a test, and those that try the library more than the sink. Call it inside a
 * `describe` that gives each test an empty store. `wipe` is its `clear`; a sink whose output may be taken away has none.
 */
export function writeRuleContract({ sink, totals, backUp = undefined, wipe = undefined }) {
  const target = { sink, totals, backUp, clear: wipe };
  let trial;
  beforeEach(() => void (trial = new SinkTrial(target)));

  const rules = Object.entries(sinkRules(target)).filter(([sentence]) => wipe || !sentence.includes('empty store'));
  test.each(rules)('%s', (_, rule) => rule(trial));

  test("a checkpoint with no memory of the sink, like the first release's, accepts the marks of its past", async () => {
    await trial.write(words);
    await runJob(['unwritten'], (stream) => stream.pipe(foreachBatch(() => {})), { checkpoint: trial.checkpoint });
    const checkpoint = await copyOf(trial.checkpoint);
    await trial.write(words);
    expect(await totals()).toEqual(countsOf(words, 2));
    await trial.idle(5, { checkpoint });
    await trial.mustRefuse('FENCED', { checkpoint });
  });

  // Beside an output that is there from the start, the job does not wait for the late one before it opens its checkpoint.
  test.each(['alone', 'beside another'])('a sink that is subscribed to late, %s, keeps the rule', async (how) => {
    const options = { checkpoint: trial.checkpoint, partitions: 4 };
    const late = (stream, ...after) => [
      timer(20).pipe(switchMap(() => stream.pipe(sink({ name: 'totals' }), ...after))),
      ...(how === 'alone' ? [] : [stream]),
    ];
    const writeLate = (records, more = {}) => runJob(records, late, { ...options, ...more });
    const crash = foreachBatch(() => JSON.parse('crash'));
    await writeLate(words);
    const [checkpoint, restore] = [await copyOf(options.checkpoint), await backUp?.()];
    await expect(runJob(words, (stream) => late(stream, crash), options)).rejects.toThrow('crash');
    await writeLate([]);
    await writeLate(words);
    await expect(writeLate(['word0'], { checkpoint })).rejects.toMatchObject({ code: 'FENCED' });
    expect(await totals()).toEqual(countsOf(words, 3));
    if (!restore) return;
    await restore();
    await expect(writeLate(['word0'])).rejects.toMatchObject({ code: 'DATA_LOST' });
  });
}

/** What the database sinks must do besides. `sink` takes any of their options. */
export function exactlyOnceContract({ service, sink: sinkWith, totals, backUp, wipe }) {
  const sink = (options = {}) =>
    sinkWith({ connection: service().address, name: 'totals', concurrency: 4, ...options });
  const write = (records, options, sinkOptions?) =>
    runJob(records, (stream) => stream.pipe(sink(sinkOptions)), options);
  let options;
  beforeEach(() => {
    options = { checkpoint: memoryCheckpoint(), partitions: 4 };
  });

  describe('the write rule', () => writeRuleContract({ sink, totals, backUp, wipe }));

  test('a lost write is noticed when the next batch has nothing for its partition', async () => {
    await write(words, options);
    const restore = await backUp();
    const onlyLast = filterRecords((word) => word === 'last');
    await runJob(['a', 'b', 'c', 'last'], (stream) => stream.pipe(onlyLast, sink()), options);
    await restore();
    await expect(write(['first'], { ...options, partitions: 1 })).rejects.toMatchObject({
      code: 'DATA_LOST',
      message: expect.stringContaining('of partition 3'),
    });
  });

  test('a replay writes the partitions and the outputs that the crash cut off', async () => {
    const failing = filterRecords((word) => word !== 'last' || JSON.parse('crash'));
    const records = [...words, 'last'];
    const cutOff = (stream) => stream.pipe(failing, sink({ concurrency: 1 }), sink({ name: 'TOTALS' }));
    await expect(runJob(records, cutOff, options)).rejects.toMatchObject({ code: 'USER_CODE' });
    expect(await totals()).toEqual(countsOf(words.slice(0, 300)));

    await runJob([], (stream) => [stream.pipe(sink()), stream.pipe(sink({ name: 'TOTALS' }))], options);
    expect(await totals()).toEqual(countsOf(records, 2));
  });

  test.each(['first', 'second'])('processes that write the %s batch at the same time apply it once', async (which) => {
    if (which === 'second') await write(words, options);
    await crashAfter(words, identity, options);
    const copies = await Promise.all([1, 2, 3].map(() => copyOf(options.checkpoint)));
    await Promise.all(copies.map((checkpoint) => write([], { ...options, checkpoint })));
    expect(await totals()).toEqual(countsOf(words, which === 'second' ? 2 : 1));
  });

  test('totals stay exact through a crash of the server', async () => {
    let restarted;
    const crashOnce = foreachBatch((batch) => void (batch.id === 2 && (restarted = service().restart({ kill: true }))));
    await runJob(words, (stream) => stream.pipe(crashOnce, sink()), { ...options, maxRecords: 100 });
    await restarted;
    expect(await totals()).toEqual(countsOf(words));
  });

  test('a replay whose lookups move records between partitions counts each once', async () => {
    const run = (records, load, last) =>
      runJob(
        records,
        (stream) =>
          stream.pipe(
            lookup({ key: (word) => word, load }),
            mapRecords(([word, group]) => [group, word]),
            groupByKey({ partitions: 4 }),
            flatMapRecords(([, words]) => words),
            last,
            sink({ concurrency: 1 }),
          ),
        options,
      );
    let written = 0;
    const failNearTheEnd = mapRecords((word) => (++written < 390 ? word : JSON.parse('{')));
    await expect(run(words, (word) => word, failNearTheEnd)).rejects.toMatchObject({ code: 'USER_CODE' });
    await run([], (word) => `${word}, moved`, identity);
    expect(await totals()).toEqual(countsOf(words));
  });

  test("warns once that it adds up a window's updates", async () => {
    const logger = recordingLogger();
    const updates = (stream) =>
      stream.pipe(
        mapRecords((word) => [word, 0]),
        eventTimeWindow({ timestamp: Number, length: '1m', create: () => 1, add: (n) => n + 1, emit: 'update' }),
        mapRecords(([word]) => word),
        sink(),
      );
    await runJob(['a', 'a', 'a'], updates, { maxRecords: 1, logger });
    expect(logger.lines).toEqual([expect.stringMatching(/emit: 'update'.*replace what is stored/)]);
  });

  test('needs a name under a checkpoint', () =>
    expect(write(words, options, { name: undefined })).rejects.toMatchObject({ code: 'NAME_REQUIRED' }));
}

/** How a sink treats its connections. `commit` is text in the request that makes a write permanent. */
export function connectionContract({ service, sink, pool: poolOf, totals, commit }) {
  let proxy;
  beforeEach(async () => {
    proxy = await startProxy(service().address);
  });
  afterEach(() => proxy.stop());
  const write = (records, sinkOptions?, options?) =>
    runJob(
      records,
      (stream) => stream.pipe(sink({ connection: proxy.address, name: 'totals', ...sinkOptions })),
      options,
    );

  test.each(['dropReplyTo', 'dropRequest'])('a batch is written once after %s a commit', async (fault) => {
    const options = { checkpoint: memoryCheckpoint(), partitions: 2, logger: { info() {}, warn: jest.fn() } };
    await write(words, {}, options);
    const faults = [proxy[fault](commit), proxy[fault](commit)];
    await write(words, {}, options);
    await Promise.all(faults);
    expect(await totals()).toEqual(countsOf(words, 2));
    expect(options.logger.warn).toHaveBeenCalledTimes(2);
  });

  test('without a checkpoint a lost reply writes twice, and loses nothing', async () => {
    await write(['warm']);
    proxy.dropReplyTo(commit);
    await write(words);
    expect(await totals()).toEqual({ warm: 1, ...countsOf(words, 2) });
  });

  test('batches with nothing to write open no connection', async () => {
    const nothing = (stream) =>
      stream.pipe(
        filterRecords(() => false),
        sink({ connection: proxy.address, name: 'totals' }),
      );
    await runJob(words, nothing, { checkpoint: memoryCheckpoint(), partitions: 3 });
    expect(proxy.connections.accepted).toBe(0);
  });

  test('one connection serves many batches, and is closed at the end', async () => {
    await write(words, {}, { maxRecords: 50 });
    expect(proxy.connections.accepted).toBe(1);
    await until(() => proxy.connections.open === 0);
  });

  test("the user's pool stays usable, and replaces a connection that was cut", async () => {
    const pool = poolOf(proxy.address, { max: 1 });
    await write(words, { connection: pool });
    proxy.cut();
    await write(words, { connection: pool });
    await pool.close();
    expect(await totals()).toEqual(countsOf(words, 2));
  });

  test('a wrong password fails at once, and is in no part of the error', async () => {
    const url = Object.assign(new URL(proxy.address), { username: 'tester', password: 'hunter2' });
    const error = await failureOf(write(words, { connection: url.href }));
    expect(error.code).toBe('AUTHENTICATION_FAILED');
    expect(inspect(error, { depth: 10, showHidden: true })).not.toContain('hunter2');
    expect(proxy.connections.accepted).toBe(1);
  });

  test('a server that is not there is named', async () => {
    await proxy.stop();
    const error = await failureOf(write(words, { retries: 1 }));
    expect(error).toMatchObject({
      code: 'CONNECTION_FAILED',
      message: expect.stringContaining(`at 127.0.0.1:${proxy.port}`),
    });
  });

  test('a server that hangs up without a word is an error', async () => {
    const rude = createServer((socket) =>
      socket
        .resume()
        .on('error', () => {})
        .end(),
    );
    await once(rude.listen(0, '127.0.0.1'), 'listening');
    const url = Object.assign(new URL(proxy.address), { port: rude.address().port });
    const error = await failureOf(write(words, { connection: url.href, retries: 0 }));
    rude.close();
    expect(error.code).toBe('CONNECTION_FAILED');
  });
}
