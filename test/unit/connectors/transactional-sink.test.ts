import { NEVER, tap, timer } from 'rxjs';
import { filterRecords, foreachBatch, mapRecords, memoryCheckpoint, transactionalSink } from 'rxjs-microbatch';
import { batchesOf, collectSync } from 'rxjs-microbatch/testing';
import { failureOf, runJob } from '../../support/database-jobs.js';
import { writeRuleContract } from '../../support/sink-contract.js';
import { marbles, virtualJob } from '../../support/virtual.js';
import { countStore } from './support.js';

const store = countStore();
beforeEach(store.wipe);
const write = (words, sinkOptions, options = { checkpoint: memoryCheckpoint() }) =>
  runJob(words, (stream) => stream.pipe(store.sink(sinkOptions)), options);

describe('the write rule', () => writeRuleContract(store));

test('emits a batch when it has been written, and calls nothing for an empty one', () =>
  marbles(({ expectObservable, flush }) => {
    const calls = [];
    let stored;
    const sink = transactionalSink({
      name: 'out',
      readMark: () => (calls.push('read'), stored),
      write: (records, { mark }) => timer(3).pipe(tap(() => (calls.push(records), (stored = mark)))),
      close: () => calls.push('close'),
    });
    const batches = batchesOf([[1, 2, 3], [2], []], { partitions: 2 }).pipe(
      filterRecords((n) => n !== 2),
      sink,
    );
    const any = expect.anything();
    expectObservable(batches).toBe('---(abc|)', { a: any, b: any, c: any });
    flush();
    expect(calls).toEqual(['read', [1, 3], 'read', 'close']);
  }));

test('its key and its mark are pinned, and a later format is refused', async () => {
  const [checkpoint, marks] = [memoryCheckpoint(), {}];
  const run = () => {
    const { job, run } = virtualJob({ checkpoint });
    const write = (_, { key, mark }) => void (marks[key] = mark);
    return run(job.stream(['a']).pipe(transactionalSink({ name: 'a:b', readMark: ({ key }) => marks[key], write })));
  };
  await run();
  const [key] = Object.keys(marks);
  expect([key, marks[key]]).toEqual([expect.stringMatching(/^[0-9a-f]{32}:a:b$/), `1:1:1000:${key}`]);
  marks[key] = `2:1:1000:${key}`;
  await expect(run()).rejects.toMatchObject({ code: 'UNSUPPORTED_VERSION' });
});

test.each([
  ['a checkpoint', () => ({ checkpoint: memoryCheckpoint() })],
  ['none', () => ({})],
])('a retry after a lost reply writes nothing, with %s', async (_, options) => {
  const lossy = jest.fn((...args) => store.write(...args).then(() => Promise.reject(new Error('Lost'))));
  await write(['a', 'a'], { write: lossy, retries: 1 }, { ...options(), maxRecords: 1 });
  expect([store.totals(), lossy.mock.calls.length]).toEqual([{ a: 2 }, 2]);
});

test('a write that timed out and lands after its retry is turned away by previous', async () => {
  const held = [];
  const slowOnce = (...args) => (held.length === 0 ? (held.push(args), NEVER) : store.write(...args));
  await write(['a'], { write: slowOnce, timeout: '50ms' });
  await store.write(...held[0]);
  expect([store.totals(), held[0][1].signal.aborted]).toEqual([{ a: 1 }, true]);
});

test('a run that has been replaced does not write', async () => {
  const checkpoint = memoryCheckpoint();
  const takeOver = foreachBatch(() => checkpoint.open('test'));
  const running = runJob(['a'], (stream) => stream.pipe(takeOver, store.sink({ retries: 3 })), { checkpoint });
  await expect(running).rejects.toMatchObject({ code: 'FENCED' });
  expect(store.totals()).toEqual({});
});

test('a write that an outage of the checkpoint took with it is not committed, and is made again', async () => {
  const inner = memoryCheckpoint();
  const open = (name) => {
    const session = inner.open(name);
    const write = async (changes, afterOutage) => {
      if (afterOutage) await (store.wipe(), afterOutage());
      session.write(changes);
    };
    return { ...session, write };
  };
  await expect(write(['a'], {}, { checkpoint: { ...inner, open } })).rejects.toMatchObject({ code: 'DATA_LOST' });
  await write([], {}, { checkpoint: inner });
  expect(store.totals()).toEqual({ a: 1 });
});

test.each([
  ['stores no mark', { write: (words) => store.add(words) }, /does not give its mark/],
  ['cuts the mark short', { write: (_, { key, mark }) => (store.marks[key] = mark.slice(0, 40)) }, /whole/],
  ['gives a row for a mark', { readMark: () => ({ mark: 'x' }) }, /readMark gave \{ mark/],
  ['gives the mark of another key', { readMark: () => '1:1:5:other:totals' }, /one mark for each key/],
  ['throws', { write: () => Promise.reject(new Error('Boom')) }, /'totals' failed in batch 1 .*write failed: Boom/],
])('a connector that %s fails its first batch', async (_, options, message) => {
  await expect(write(['a'], options)).rejects.toMatchObject({
    code: 'SINK_FAILED',
    message: expect.stringMatching(message),
  });
});

test('an error upstream is not retried, and names its step', async () => {
  const steps = [mapRecords(JSON.parse), store.sink({ retries: Infinity })];
  const error = await failureOf(runJob(['{'], (stream) => stream.pipe(...steps)));
  expect(error).toMatchObject({ code: 'USER_CODE', message: expect.stringContaining('mapRecords') });
});

test('outside a job, each subscription has a key of its own', () => {
  const [marks, written] = [{}, []];
  const write = (records, { key, mark }) => void (written.push(...records), (marks[key] = mark));
  const stream = batchesOf([[1], [2]]).pipe(transactionalSink({ name: 'x', readMark: ({ key }) => marks[key], write }));
  collectSync(stream);
  collectSync(stream);
  expect(written).toEqual([1, 2, 1, 2]);
});
