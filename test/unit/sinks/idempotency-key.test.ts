import { lastValueFrom, of } from 'rxjs';
import {
  Batch,
  createJob,
  foreachPartition,
  join,
  keyBy,
  mapRecords,
  mapRecordsAsync,
  memoryCheckpoint,
  partitionForKey,
  reduceByKey,
  tableStream,
} from 'rxjs-microbatch';
import { Checkpoint } from '../../../src/checkpoint/checkpoint.js';
import { crashAfter, quiet, runJob } from '../../support/database-jobs.js';
import { copyOf } from '../../support/sink-contract.js';

let keys, total;
beforeEach(() => void ([keys, total] = [new Set(), 0]));

/** The recipe of sinks.md. */
const sink = (name = 'totals') =>
  foreachPartition(
    (amounts, { idempotencyKey }) => {
      if (keys.has(idempotencyKey)) return;
      keys.add(idempotencyKey);
      for (const amount of amounts) total += amount;
    },
    { name },
  );
const add = (amounts, options) => runJob(amounts, (stream) => stream.pipe(sink()), options);

test('a replay has the same keys, in a first run and in a resumed one', async () => {
  const options = { checkpoint: memoryCheckpoint(), partitions: 2 };
  for (const expected of [3, 6]) {
    await crashAfter([1, 2], sink(), options);
    await crashAfter([], sink(), options);
    await add([], options);
    expect(total).toBe(expected);
  }
});

test('every checkpoint, task, sink, partition and batch has its own', async () => {
  // Each job's first batch has the same id, time and partitions, as the tasks of runPartitioned do.
  const options = { batchInterval: '10d', partitions: 2 };
  const shared = memoryCheckpoint();
  const jobs = [['a/0', shared], ['a/1', shared], ['a/0', memoryCheckpoint()], ['a/0'], ['a/0']];
  for (const [name, checkpoint] of jobs)
    await runJob([1, 1, 1, 1], (stream) => stream.pipe(sink(), sink('other')), { ...options, name, checkpoint });
  await add([1, 1, 1], { checkpoint: shared, maxRecords: 1 });
  expect(total).toBe(5 * 2 * 4 + 3);
});

test('a batch that takes the id and the time of one that a restored checkpoint has lost is not taken for it', async () => {
  const options = { batchInterval: '10d', checkpoint: memoryCheckpoint() };
  await add([1], options);
  const checkpoint = await copyOf(options.checkpoint);
  await add([10], options);
  jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 1000);
  await add([100], { ...options, checkpoint }).finally(() => jest.restoreAllMocks());
  expect(total).toBe(111);
});

test('a replay in which an async step answers otherwise moves no record past its key', async () => {
  const options = { checkpoint: memoryCheckpoint() };
  const run = (amounts, region, ...more) =>
    runJob(
      amounts,
      (stream) =>
        stream.pipe(
          mapRecordsAsync(async (amount) => [region(amount), amount]),
          reduceByKey((a, b) => a + b, { partitions: 4 }),
          mapRecords(([, amount]) => amount),
          sink(),
          ...more,
        ),
      options,
    );
  const crash = foreachPartition(() => Promise.reject(new Error('Crash')));
  await expect(run([1, 2, 3, 4], () => 'unknown', crash)).rejects.toThrow('Crash');
  await run([], (amount) => `region ${amount}`);
  expect(total).toBe(10);
});

/** Sums amounts by their region in a table. The first run crashes after the sink has written. */
function sumsByRegion() {
  const checkpoint = memoryCheckpoint();
  const crash = foreachPartition(() => Promise.reject(new Error('Crash')));
  function run(amounts, region, ...more) {
    const job = createJob({ name: 'test', batchInterval: '5ms', checkpoint, logger: quiet });
    const regions = tableStream(job, { load: () => new Map([1, 2, 3, 4].map((n) => [n, region(n)])) });
    const sums = job.stream<number>(amounts).pipe(
      keyBy((amount) => amount),
      join(regions),
      mapRecords(([amount, [, region]]) => [region, amount] as const),
      reduceByKey((a, b) => a + b, { partitions: 4 }),
      mapRecords(([, sum]) => sum),
    );
    return job.run([sink(), ...more].reduce((stream, step) => stream.pipe(step), sums));
  }
  return {
    crash: (region) => expect(run([1, 2, 3, 4], region, crash)).rejects.toThrow('Crash'),
    resume: (region) => run([], region),
  };
}

test('a table that has changed by the replay leaves the total right', async () => {
  const { crash, resume } = sumsByRegion();
  await crash(() => 'unknown');
  await resume((amount) => `region ${amount}`);
  expect(total).toBe(10);
});

test('a batch that an earlier release wrote by partition after a table is replayed by partition', async () => {
  const { crash, resume } = sumsByRegion();
  const { logPlan } = Checkpoint.prototype;
  const asBefore = jest.spyOn(Checkpoint.prototype, 'logPlan').mockImplementation(function (plan) {
    return logPlan.call(this, { ...plan, merges: undefined });
  });
  const region = (amount) => `region ${amount}`;
  await crash(region).finally(() => asBefore.mockRestore());
  [keys, total] = [new Set(), 0];
  await resume(region);
  expect([keys.size, total]).toEqual([new Set([1, 2, 3, 4].map((n) => partitionForKey(region(n), 4))).size, 10]);
  expect(keys.size).toBeGreaterThan(1);
});

test('batches that were made by hand, and so share an id and a time, have their own', async () => {
  await lastValueFrom(of(Batch.of([1]), Batch.of([10])).pipe(sink()));
  expect(total).toBe(11);
});

test('with no checkpoint, a retry has the same key', async () => {
  const seen = [];
  const failsOnce = foreachPartition(
    (_, { idempotencyKey }) => seen.push(idempotencyKey) === 1 && Promise.reject(new Error('No reply')),
    { name: 'own', retries: 1 },
  );
  await runJob([1], (stream) => stream.pipe(failsOnce));
  expect(seen).toEqual([seen[0], seen[0]]);
});

test('its form is for good, since users store it', async () => {
  await add([1], { checkpoint: memoryCheckpoint() });
  expect([...keys]).toEqual([expect.stringMatching(/^[0-9a-f]{32}:0:1:\d+[05]:totals$/)]);
});

test('needs a name, which no other sink has', async () => {
  const run = (...sinks) => runJob([1], (stream) => stream.pipe(...sinks), { checkpoint: memoryCheckpoint() });
  await expect(run(foreachPartition((_, context) => context.idempotencyKey))).rejects.toMatchObject({
    code: 'NAME_REQUIRED',
  });
  await run(foreachPartition((_, context) => ({ ...context })));
  await expect(run(sink(), sink())).rejects.toMatchObject({ code: 'DUPLICATE_NAME' });
});

test('a named sink may still await its records', async () => {
  const awaiting = foreachPartition(async ([amount]) => void (total = await amount), { name: 'own' });
  await runJob([7], (stream) =>
    stream.pipe(
      mapRecords(async (n) => n),
      awaiting,
    ),
  );
  expect(total).toBe(7);
});
