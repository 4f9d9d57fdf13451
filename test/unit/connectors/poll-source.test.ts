import fc from 'fast-check';
import { map, NEVER, of, throwError, timer } from 'rxjs';
import {
  collectBatches,
  countByValue,
  createJob,
  eventTimeWindow,
  foreachBatch,
  keyBy,
  mapRecords,
  memoryCheckpoint,
  MicroBatchError,
  pollSource,
  transactionalSink,
  union,
  updateStateByKey,
} from 'rxjs-microbatch';
import { pollSettings } from '../../../src/sources/poll/options.js';
import { Poller } from '../../../src/sources/poll/poller.js';
import { Check } from '../../../src/common/check.js';
import { StateSpace } from '../../../src/state/state-space.js';
import { failureOf } from '../../support/database-jobs.js';
import { marbles, thrownBy, virtualJob } from '../../support/virtual.js';
import { arrayOptions, boundedSource, range } from './support.js';

const crash = () => foreachBatch(() => JSON.parse('crash'));

/** Runs a source until it ends or the job is stopped at `stopAt`. */
function run(source, { stopAt = undefined, steps = [], ...options } = {}) {
  const rig = virtualJob(options);
  const batches = [];
  const keep = foreachBatch((batch) => void batches.push(batch.collect()));
  const stream = typeof source === 'function' ? source(rig.job) : pollSource(rig.job, source);
  if (stopAt !== undefined) rig.at(stopAt, () => rig.job.stop());
  return { ...rig, batches, done: rig.run(stream.pipe(...steps, keep)) };
}

test('polls once for each tick, from where it was, until the end', () =>
  marbles(({ expectObservable }) => {
    const job = createJob({ batchInterval: 2 });
    const pages = [['a', 'b'], [], ['c']];
    const poll = (page) => of({ records: pages[page], position: page + 1, end: page === 2 });
    const stream = pollSource(job, { start: 0, poll });
    expectObservable(stream.pipe(collectBatches())).toBe('--a-b-(c|)', { a: ['a', 'b'], b: [], c: ['c'] });
    void job.run(stream);
  }));

test('totals are exact whichever writes of the checkpoint crash, with replay and without', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.constantFrom('a', 'b', 'c'), { minLength: 1, maxLength: 30 }),
      fc.array(fc.tuple(fc.nat(12), fc.boolean(), fc.boolean(), fc.integer({ min: 1, max: 7 })), { maxLength: 6 }),
      async (words, crashes) => {
        const [store, marks, written] = [memoryCheckpoint(), {}, []];
        const replays = crashes[0]?.[2] ?? true;
        for (const [at, after, , maxRecords] of [...crashes, [Infinity, false, false, 5]]) {
          let writes = 0;
          const open = (name) => {
            const session = store.open(name);
            const write = (changes) => {
              if (writes !== at || after) session.write(changes);
              if (writes++ === at) throw new Error('Crash');
            };
            return { ...session, write };
          };
          const sink = transactionalSink({
            name: 'out',
            readMark: ({ key }) => marks[key],
            write: (records, { key, mark }) => void (written.push(...records), (marks[key] = mark)),
          });
          const source = (job) => boundedSource(job, words, { maxRecords, ...(!replays && { replay: undefined }) });
          await run(source, { checkpoint: { ...store, open }, steps: [sink] }).done.catch((error) =>
            expect(error.message).toContain('Crash'),
          );
        }
        expect(written).toEqual(words);
      },
    ),
    { seed: 17, numRuns: 60 },
  ));

describe('backpressure', () => {
  test('limit settles where a batch takes most of the interval', async () => {
    const slow = foreachBatch((batch) => timer(batch.count() * 4, rig.scheduler));
    const rig = virtualJob();
    await rig.run(boundedSource(rig.job, range(6000)).pipe(slow));
    const [{ records, rateLimit }] = rig.progress.at(-2).sources;
    expect([records, rateLimit]).toEqual([212, 212]);
  });

  test('limit grows for quick batches, up to maxRecords', async () => {
    const { batches, done } = run((job) => boundedSource(job, range(60_000), { maxRecords: 40_000 }));
    await done;
    expect(batches.map(({ length }) => length)).toEqual([1000, 10_000, 40_000, 9000]);
  });

  test('limit keeps a batch of large records within maxBufferBytes', async () => {
    const log = Array(1020).fill('x'.repeat(10_000));
    const { batches, done } = run((job) => boundedSource(job, log, { maxBufferBytes: 101_000 }));
    await done;
    expect(batches.map(({ length }) => length)).toEqual([1000, 10, 10]);
  });
});

describe('event time', () => {
  const windows = () => [
    keyBy(() => 'all'),
    eventTimeWindow({ timestamp: (at) => at, length: '1s', idle: '2s', create: () => 1, add: (n) => n + 1 }),
    mapRecords(([, { value }]) => value),
  ];

  test.each([
    [true, [2]],
    [false, [1]],
  ])('while poll gives nothing and says behind: %s, the counts are %j', async (behind, counts) => {
    const poll = (n) => ({ records: n % 10 === 0 ? [n] : [], position: n + 1, behind, end: n === 10 });
    const { batches, done } = run({ start: 0, poll }, { steps: windows() });
    await done;
    expect(batches.flat()).toEqual(counts);
  });

  test('a source that fills its limit holds the watermark for one that is ahead', async () => {
    const both = (job) =>
      boundedSource(job, range(50), { name: 'old', maxRecords: 5 }).pipe(union(boundedSource(job, [9000, 9001])));
    const { batches, done } = run(both, { steps: windows() });
    await done;
    expect(batches.flat()).toEqual([50, 2]);
  });
});

describe('stop', () => {
  test('aborts a poll that waits, which is no failure, and the next run goes on', async () => {
    const [checkpoint, signals] = [memoryCheckpoint(), []];
    const { poll } = arrayOptions(['a']);
    const hanging = (next, context) => (next === 0 ? poll(next, context) : (signals.push(context.signal), NEVER));
    const first = run(arrayOptions([], { poll: hanging }), { checkpoint, stopAt: 5000 });
    await first.done;
    expect([signals.map(({ aborted }) => aborted), first.scheduler.now(), first.logger.lines]).toEqual([
      [true],
      5000,
      [],
    ]);
    const second = run((job) => boundedSource(job, ['a', 'b']), { checkpoint });
    await second.done;
    expect([first.batches, second.batches]).toEqual([[['a']], [['b']]]);
  });

  test('with no replay, uses what a poll still gives within a second, and warns of one that takes longer', async () => {
    const after = (ms) => (job) =>
      pollSource(job, {
        start: 0,
        poll: () => timer(ms, job.settings.scheduler).pipe(map(() => ({ records: ['a'], position: 1 }))),
      });
    const [quick, slow] = [run(after(900), { stopAt: 1100 }), run(after(60_000), { stopAt: 1100 })];
    await Promise.all([quick.done, slow.done]);
    expect([quick.batches, quick.logger.lines]).toEqual([[['a']], []]);
    expect([slow.batches, slow.logger.lines]).toEqual([[], [expect.stringContaining('did not end within 1000ms')]]);
  });

  test('a poll that rejects on its signal is not retried', async () => {
    const warn = jest.fn();
    const job = createJob({ batchInterval: '1ms', logger: { info() {}, warn } });
    const poll = jest.fn(
      (_, { signal }) =>
        new Promise((_, reject) => {
          signal.addEventListener('abort', () => reject(signal.reason));
          setImmediate(() => job.stop());
        }),
    );
    await job.run(pollSource(job, { start: 0, poll, retries: 5 }));
    expect([poll.mock.calls.length, warn.mock.calls]).toEqual([1, []]);
  });

  test('ends the pause between retries', async () => {
    const { done, scheduler } = run({ start: 0, poll: () => JSON.parse('{'), retryTimeout: '1h' }, { stopAt: 60_000 });
    await done;
    expect(scheduler.now()).toBe(60_000);
  });
});

describe('failures', () => {
  const unreachable = () => throwError(() => new MicroBatchError('CONNECTION_FAILED', 'No server'));
  const failingAt = (calls, failure) => {
    let call = 0;
    return (next) => (calls(++call) ? failure() : { records: [next], position: next + 1, end: next === 1 });
  };

  test('an error of poll fails the job at once, and close is called', async () => {
    const [cause, close] = [new Error('Boom'), jest.fn()];
    const error = await failureOf(run({ name: 'x', start: 0, poll: () => throwError(() => cause), close }).done);
    expect(error).toMatchObject({ code: 'SOURCE_FAILED', message: "pollSource 'x': poll failed: Boom", cause });
    expect(close).toHaveBeenCalledTimes(1);
  });

  test.each([
    ['any error, with retries', () => JSON.parse('{'), { retries: 20 }],
    ['a lost connection, by default', unreachable, {}],
    ['a call that times out', () => NEVER, { timeout: '1s' }],
  ])('waits out %s', async (_, failure, options) => {
    const { batches, logger, done } = run({ start: 0, poll: failingAt((n) => n > 1 && n < 22, failure), ...options });
    await done;
    expect([batches, logger.lines.length]).toEqual([[[0], [1]], 20]);
  });

  test('gives up after five minutes, or three seconds if nothing has ever answered', async () => {
    for (const [answers, seconds] of [
      [1, 302],
      [0, 4],
    ]) {
      const { done, scheduler } = run({ start: 0, poll: failingAt((n) => n > answers, unreachable) });
      await expect(done).rejects.toMatchObject({ code: 'CONNECTION_FAILED' });
      expect(Math.floor(scheduler.now() / 1000)).toBe(seconds);
    }
  });

  test('an error downstream names the record', async () => {
    const steps = [mapRecords((text) => JSON.parse(text))];
    const error = await failureOf(
      run((job) => boundedSource(job, ['1', '2', '3', '{'], { maxRecords: 2 }), { steps }).done,
    );
    expect(error.message).toContain("record 2 after position 2 of 'log'");
  });
});

describe('positions', () => {
  class Cursor {}

  test.each([
    [{ start: new Cursor() }, 'UNSAVABLE_VALUE', /position Cursor .*plain data/],
    [{ poll: () => ({ records: [], position: { next() {} } }) }, 'UNSAVABLE_VALUE', /position .* a function/],
    [{ poll: () => ['a'] }, 'USER_CODE', /Return \{ records, position \}/],
    [{ poll: () => undefined }, 'USER_CODE', /poll gave undefined/],
    [{ poll: () => ({ records: ['a'] }) }, 'USER_CODE', /position undefined/],
    [{ poll: () => ({ records: ['a'], position: NaN }) }, 'USER_CODE', /position NaN/],
    [{ poll: () => ({ records: ['a'], position: null, end: true }) }, 'USER_CODE', /position null/],
    [{ poll: (position) => ({ records: ['a'], position }) }, 'USER_CODE', /replay could not find them/],
    [{ poll: () => of({ records: [], position: 0 }, { records: [], position: 0 }) }, 'USER_CODE', /several values/],
    [{ poll: () => ({ records: [new Cursor()], position: 1 }), replay: undefined }, 'UNSAVABLE_VALUE', /replay/],
  ])('%j is refused before any output has the batch', async (options, code, message) => {
    const { done, batches } = run(arrayOptions([], options), { checkpoint: memoryCheckpoint() });
    await expect(done).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
    expect(batches).toEqual([]);
  });

  test.each([undefined, null, NaN, -Infinity])('an empty page with the position %s stays put', async (none) => {
    const poll = (next) => (next > 0 ? { records: [], position: none } : { records: ['a'], position: 1 });
    const { done, batches } = run({ start: 0, poll }, { stopAt: 5500 });
    await done;
    expect(batches).toEqual([['a']]);
  });

  test.each([
    [0, 1],
    [null, 0],
    [undefined, 0],
  ])('records that leave the position at %s give %i warnings', async (start, warnings) => {
    const { done, batches, logger } = run(
      { start, poll: (position) => ({ records: [1], position }) },
      { stopAt: 3500 },
    );
    await done;
    expect([batches.length, logger.lines.length]).toEqual([3, warnings]);
  });

  test('a poll may change its position in place, and reuse its array', async () => {
    const [checkpoint, replay, records] = [memoryCheckpoint(), jest.fn(() => ['a']), []];
    const poll = (position) => ((records[0] = position.page++), { records, position, end: position.page > 2 });
    const options = { name: 'x', start: { page: 0 }, poll, replay };
    await failureOf(run(options, { checkpoint, steps: [crash()] }).done);
    const kept = [];
    await run(options, { checkpoint, steps: [foreachBatch((batch) => void kept.push(batch))] }).done;
    expect(replay.mock.calls).toEqual([[{ page: 0 }, { page: 1 }, expect.anything()]]);
    expect(kept.map((batch) => batch.collect())).toEqual([['a'], [1], [2]]);
  });

  test('start is asked once, and saved before the first tick', async () => {
    const [checkpoint, log] = [memoryCheckpoint(), ['old']];
    const options = arrayOptions(log, { start: () => of(log.length) });
    await run(options, { checkpoint, stopAt: 500 }).done;
    log.push('new');
    const { done, batches } = run(options, { checkpoint, stopAt: 1500 });
    await done;
    expect(batches).toEqual([['new']]);
  });

  test('need a name under a checkpoint', () => {
    const { job } = virtualJob({ checkpoint: memoryCheckpoint() });
    expect(thrownBy(() => pollSource(job, arrayOptions([], { name: undefined }))).code).toBe('NAME_REQUIRED');
  });
});

describe('replay', () => {
  let checkpoint;
  const again = (options, log = ['a', 'b', 'c']) => run((job) => boundedSource(job, log, options), { checkpoint });
  beforeEach(() => {
    checkpoint = memoryCheckpoint();
    return failureOf(run(arrayOptions(['a', 'b'], { partitions: 2 }), { checkpoint, steps: [crash()] }).done);
  });

  test.each([[['b']], [['a', 'late', 'b']]])('that gives %j is refused, with advice that works', async (records) => {
    const error = await failureOf(again({ replay: () => records }).done);
    expect(error).toMatchObject({ code: 'DATA_LOST', message: expect.stringContaining('2 records from 0 to 2') });
    expect(error.message).toContain("onDataLoss: 'skip'");
    expect(error.message.includes('may count records twice')).toBe(records.length > 2);
    const { done, batches, logger } = again({ replay: () => records, onDataLoss: 'skip' });
    await done;
    expect([batches, logger.lines.length]).toEqual([[records, ['c']], 1]);
  });

  test('cannot be taken away while a batch needs it, which keeps its partitions', async () => {
    await expect(again({ replay: undefined }).done).rejects.toMatchObject({ code: 'CHECKPOINT_MISMATCH' });
    const partitions = [];
    const steps = [foreachBatch((batch) => void partitions.push(batch.numPartitions))];
    await run((job) => boundedSource(job, ['a', 'b', 'c']), { checkpoint, steps }).done;
    expect(partitions).toEqual([2, 1]);
  });
});

describe('committed', () => {
  test('follows the commit of a batch that moved, and is told again after a restart', async () => {
    const [checkpoint, told] = [memoryCheckpoint(), []];
    const options = arrayOptions(['a', 'b', 'c'], { maxRecords: 2, committed: (position) => told.push(position) });
    await failureOf(run(options, { checkpoint, steps: [crash()] }).done);
    expect(told).toEqual([]);
    await run(options, { checkpoint, stopAt: 9000 }).done;
    await run(options, { checkpoint, stopAt: 19_000, startAt: 10_000 }).done;
    expect(told).toEqual([2, 3, 3]);
  });

  test('is refused where it would acknowledge records in state that is not saved', async () => {
    const steps = [countByValue(), updateStateByKey(() => 1)];
    const { done } = run(arrayOptions(['a'], { committed() {} }), { steps });
    await expect(done).rejects.toMatchObject({ code: 'CHECKPOINT_REQUIRED' });
  });
});

test('what it saves is pinned, and a later format is refused', async () => {
  const state = new StateSpace(true);
  async function open(more) {
    const options = arrayOptions(['a', 'b', 'c'], { maxRecords: 2, ...more });
    const poller = new Poller(options, pollSettings(new Check('pollSource'), options));
    const { scheduler, logger } = virtualJob();
    const { signal } = new AbortController();
    await poller.open({ name: 'log', interval: 1000, state, scheduler, logger, signal, waitingOn() {} });
    return poller;
  }
  const plan = { version: 1, partitions: 1 };
  expect((await (await open({})).take()).log).toEqual({ ...plan, from: 0, until: 2, count: 2 });
  const writtenAhead = await (await open({ replay: undefined })).take();
  expect(writtenAhead.log).toEqual({ ...plan, from: 2, until: 3, count: 1, records: ['c'] });
  expect(state.cell('position').get()).toEqual({ version: 1, position: 3 });
  state.cell('position').set({ version: 2 });
  await expect(open({})).rejects.toMatchObject({ code: 'UNSUPPORTED_VERSION' });
});
