// What every operator and sink owes to RxJS and to the tick protocol.
import { map, NEVER, of, range, take, tap, toArray } from 'rxjs';
import * as mb from 'rxjs-microbatch';
import { batchesOf, collectSync, marbleBatches } from 'rxjs-microbatch/testing';
import { marbles, thrownBy } from '../../support/virtual.js';

const w = { length: '2s' };
const other = batchesOf([]);
/** Each is built around `spy`, which it calls wherever it takes a function. */
const withFunction = (spy) => {
  const fn =
    (result) =>
    (...args) => (spy(), result(...args));
  const first = fn((value) => value);
  const nothing = fn(() => {});
  return {
    mapRecords: mb.mapRecords(first),
    filterRecords: mb.filterRecords(first),
    flatMapRecords: mb.flatMapRecords(first),
    mapPartitions: mb.mapPartitions(first),
    keyBy: mb.keyBy(first),
    mapValues: mb.mapValues(first),
    flatMapValues: mb.flatMapValues(first),
    reduceRecords: mb.reduceRecords(first),
    reduceByKey: mb.reduceByKey(first),
    combineByKey: mb.combineByKey({ create: first, add: first, merge: first }),
    aggregateByKey: mb.aggregateByKey({ n: mb.agg.count(first) }),
    aggregateByKeyAndWindow: mb.aggregateByKeyAndWindow({ n: mb.agg.count(first) }, w),
    topRecords: mb.topRecords(1, first),
    transform: mb.transform(first),
    reduceByWindow: mb.reduceByWindow(first, w),
    reduceByKeyAndWindow: mb.reduceByKeyAndWindow(first, w),
    updateStateByKey: mb.updateStateByKey(first),
    mapWithState: mb.mapWithState(first),
    processByKey: mb.processByKey({ onRecord: first }),
    foreachBatch: mb.foreachBatch(nothing),
    foreachRecord: mb.foreachRecord(nothing),
    foreachPartition: mb.foreachPartition(nothing),
    // These have more to work on than the batch, so they are called for an empty one too.
    transformWith: mb.transformWith(other, first),
    lastBatch: mb.lastBatch(first),
    remember: mb.remember('2s', first),
  };
};
const all = {
  ...withFunction(() => {}),
  ...Object.fromEntries(
    ['glom', 'countRecords', 'countByValue', 'groupByKey', 'cache', 'skipEmpty'].map((name) => [name, mb[name]()]),
  ),
  ...Object.fromEntries(
    ['slidingWindow', 'countByWindow', 'countByValueAndWindow', 'groupByKeyAndWindow'].map((name) => [
      name,
      mb[name](w),
    ]),
  ),
  ...Object.fromEntries(
    ['union', 'join', 'leftOuterJoin', 'rightOuterJoin', 'fullOuterJoin', 'cogroup', 'subtractByKey'].map((name) => [
      name,
      mb[name](other),
    ]),
  ),
  repartition: mb.repartition(2),
};
const values = marbleBatches({
  a: [
    ['k', 'v'],
    ['k', 'w'],
  ],
  b: [],
  c: [['k', 'x']],
});
const times = map(({ time }) => time);
const TIMES = { a: 1000, b: 2000, c: 3000 };

describe.each(Object.keys(all))('%s', (name) => {
  test.each(['-a-b-c-|', '-a-b-#', '(abc|)', '|', '-'])('gives one batch for each of %s', (diagram) =>
    marbles(({ cold, expectObservable }) =>
      expectObservable(cold(diagram, values).pipe(all[name], times)).toBe(diagram, TIMES),
    ),
  );

  test('unsubscribes early', () =>
    marbles(({ cold, expectObservable, expectSubscriptions }) => {
      const source = cold('-a-b-c-|', values);
      expectObservable(source.pipe(all[name], times), '^-!').toBe('-a', TIMES);
      expectSubscriptions(source.subscriptions).toBe('^-!');
    }));

  test('refuses plain values, and says what to do', () => {
    expect(thrownBy(() => collectSync(of('word').pipe(all[name])))).toMatchObject({
      code: 'NOT_A_BATCH',
      message: expect.stringMatching(new RegExp(`^${name} works on batches, but got 'word'.*microBatch`)),
    });
  });
});

test.each(['mapRecords', 'slidingWindow', 'mapWithState', 'foreachBatch', 'cache'])(
  '%s stops an endless synchronous source',
  (name) => {
    const endless = range(0, Infinity).pipe(map((n) => mb.Batch.of([['k', n]], { time: n })));
    expect(collectSync(endless.pipe(all[name], take(3)))).toHaveLength(3);
  },
);

describe.each(Object.keys(withFunction()))('the function of %s', (name) => {
  const calls = (source) => {
    const spy = jest.fn();
    collectSync(source.pipe(withFunction(spy)[name]));
    return spy.mock.calls.length;
  };

  test('is not called for a batch that is not due', () => expect(calls(batchesOf([[]]).pipe(mb.skipEmpty()))).toBe(0));

  test('is called for an empty batch only if it has other input', () =>
    expect(calls(batchesOf([[]], { partitions: 2 }))).toBe(
      ['transformWith', 'lastBatch', 'remember'].includes(name) ? 1 : 0,
    ));

  test('fails the stream with the batch and the cause', () => {
    const cause = new Error('mine');
    const operator = withFunction(() => {
      throw cause;
    })[name];
    expect(thrownBy(() => collectSync(of(values.a).pipe(operator)))).toMatchObject({
      code: 'USER_CODE',
      batch: { id: 1, time: 1000 },
      cause,
    });
  });
});

test('a stream with no output computes nothing', () => {
  const spy = jest.fn();
  const seen = jest.fn();
  const { mapRecords, reduceByKey } = withFunction(spy);
  of(values.a).pipe(mapRecords, reduceByKey, mb.countRecords(), mb.cache(), tap(seen)).subscribe();
  expect([seen.mock.calls.length, spy.mock.calls.length]).toEqual([1, 0]);
});

test('includeEmpty lets transform make records out of none', () => {
  expect(collectSync(batchesOf([[]]).pipe(mb.transform(() => mb.Batch.of(['idle']), { includeEmpty: true })))).toEqual([
    ['idle'],
  ]);
});

test("transform's result takes the tick's id and time", () => {
  let seen;
  of(values.c)
    .pipe(
      mb.transform(() => mb.Batch.of([1], { time: 5 })),
      map(({ id, time }) => [id, time]),
      toArray(),
    )
    .subscribe((all) => (seen = all));
  expect(seen).toEqual([[3, 3000]]);
});

test.each([
  [() => [1], /returned \[1\].*Batch.of/],
  [async (batch) => batch, /cannot be async/],
])('transform refuses a result that is no batch', (fn, message) => {
  expect(() => collectSync(of(values.a).pipe(mb.transform(fn)))).toThrow(message);
});

test('cache shares one computation between subscribers outside a job', () =>
  marbles(({ cold, expectObservable, flush }) => {
    const fn = jest.fn(([, value]) => value);
    const cached = cold('-c|', values).pipe(mb.mapRecords(fn), mb.cache(), mb.toRecords());
    expectObservable(cached).toBe('-x|');
    expectObservable(cached).toBe('-x|');
    flush();
    expect(fn).toHaveBeenCalledTimes(1);
  }));

test.each([
  [
    () => mb.microBatch('1 sec'),
    "microBatch: interval is '1 sec'. Use whole milliseconds above zero, or a string such as",
  ],
  [() => mb.microBatch(0), 'microBatch: interval is 0.'],
  [() => mb.microBatch('0.5ms'), "microBatch: interval is '0.5ms'."],
  [() => mb.microBatch('30d'), "Use at most '12d'."],
  [
    () => mb.microBatch('1s', { partition: 2 }),
    "microBatch: there is no option 'partition'. Use one of: partitions, maxRecords, scheduler.",
  ],
  [() => mb.microBatch('1s', { scheduler: 5 }), 'scheduler is 5. Use an RxJS scheduler'],
  [() => mb.repartition(1.5), 'repartition: partitions is 1.5. Use a whole number from 1 to 10000.'],
  [() => mb.reduceByKey((a) => a, 4), 'reduceByKey: options is 4. Use an object: { partitions }.'],
  [() => mb.mapRecords(), 'mapRecords: fn is missing. Use a function.'],
  [() => mb.combineByKey({ create: (a) => a, add: (a) => a }), 'combineByKey: merge is missing.'],
  [() => mb.slidingWindow(), 'slidingWindow: length is missing.'],
  [() => mb.countByWindow({ length: '1s', slide: -1 }), 'countByWindow: slide is -1.'],
  [() => mb.join(mb.Batch.of([])), 'Use a stream of batches'],
  [() => mb.lastBatch((batch) => batch, { keep: 'both' }), "lastBatch: keep is 'both'. Use 'input' or 'output'."],
  [() => mb.mapWithState(() => {}, { initial: { a: 1 } }), 'initial is { a: 1 }. Use [key, state] pairs'],
  [() => mb.print(-1), 'print: n is -1.'],
  [() => mb.foreachPartition({}, () => {}), 'Make a pool with createPool.'],
  [() => mb.foreachPartition(() => {}, { concurrency: 0 }), 'foreachPartition: concurrency is 0.'],
  [() => mb.createJob({ name: 'x' }), 'createJob: batchInterval is missing.'],
  [() => mb.createJob({ batchInterval: 1, checkpoint: mb.memoryCheckpoint() }), 'createJob: name is missing.'],
  [() => mb.createJob({ name: 'x', batchInterval: 1, checkpoint: './state' }), 'Use directoryCheckpoint(path)'],
  [() => mb.createJob({ batchInterval: 1 }).stream(5), 'job.stream: input is 5. Use an Observable'],
  [
    () => mb.createJob({ batchInterval: 1 }).stream(NEVER, { overflow: 'wait' }),
    "overflow is 'wait'. Use 'fail' or 'drop'.",
  ],
  [() => mb.tableStream({}, { load: () => [] }), 'tableStream: the first argument is not a job.'],
])('a bad option fails when the operator is built: %#', (build, message) => {
  expect(thrownBy(build)).toMatchObject({ code: 'INVALID_OPTION', message: expect.stringContaining(message) });
});
