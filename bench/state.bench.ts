import { deepStrictEqual, strictEqual } from 'node:assert';
import { Subject } from 'rxjs';
import {
  Batch,
  foreachBatch,
  join,
  mapWithState,
  reduceByKeyAndWindow,
  tableStream,
  transform,
  type BatchOperator,
  type KeyState,
  type Pair,
} from 'rxjs-microbatch';
import { manualJob } from './drive.js';
import { race, seededRandom, target } from './harness.js';
import { largeState } from './large-state/targets.js';

type Row = Pair<number, number>;
const range = <T>(length: number, make: (n: number) => T) => Array.from({ length }, (_, n) => make(n));

async function tableJoin() {
  const rows = (count: number) => range(count, (id): Row => [id, id % 7]);
  const million = rows(1_000_000);

  /** Each round joins 6,000 new keys, so that none of the table is still in the processor's cache. */
  async function contender(size: number, indexEachBatch = false) {
    const random = seededRandom();
    let sum = 0;
    let expected = 0;
    const unindexed = indexEachBatch && Batch.of(million);
    const job = await manualJob<Row>((events, job) => [
      events.pipe(
        unindexed
          ? transform((batch) => batch.join(unindexed))
          : join(tableStream(job, { load: () => (size === million.length ? million : rows(size)) })),
        foreachBatch((batch) => (sum = batch.collect().reduce((total, [, [a, b]]) => total + a + b, 0))),
      ),
    ]);
    await job.tick();
    return {
      prepare() {
        const events = range(6000, (): Row => [random(size), 1]);
        expected = events.reduce((total, [id]) => total + 1 + (id % 7), 0);
        job.send(events);
      },
      run: job.tick,
      result: () => strictEqual(sum, expected),
    };
  }
  const times = await race(
    'Join 6,000 records to a table',
    {
      '1M rows, indexed for each batch': await contender(1_000_000, true),
      '1M rows, tableStream': await contender(1_000_000),
      '10M rows, tableStream': await contender(10_000_000),
    },
    { rounds: 15, warmUp: 5 },
  );
  target(
    'faster than indexing for each batch',
    times['1M rows, indexed for each batch'] / times['1M rows, tableStream'],
    { atLeast: 50 },
  );
  target('ten times the rows', times['10M rows, tableStream'] / times['1M rows, tableStream'], { atMost: 3 });
}

/** One operator by itself, so that no other cost hides in the ratio. Returns a function that runs a batch through it. */
function alone<T, U>(operator: BatchOperator<T, U>): (batch: Batch<T>) => Batch<U> {
  const input = new Subject<Batch<T>>();
  let output: Batch<U>;
  input.pipe(operator).subscribe((batch) => (output = batch));
  return (batch) => (input.next(batch), output);
}

/** Consecutive one-second batches, at times as large as real ones. */
function batchMaker() {
  let time = Date.UTC(2030, 0);
  return <T>(records: T[]) => Batch.of(records, { time: (time += 1000) });
}

async function windows() {
  const records = range(1000, (n) => [`key${n}`, 1] as const);
  function contender(slides: number) {
    const slide = alone(reduceByKeyAndWindow<string, number>((a, b) => a + b, { length: slides * 1000, slide: '1s' }));
    const nextBatch = batchMaker();
    let batches: Batch<Pair<string, number>>[];
    return {
      // A round is as long as the longer window, so it includes that window's one turn of its stacks.
      prepare: () => (batches = range(600, () => nextBatch(records))),
      run: () => batches.reduce((_, batch) => slide(batch).collect(), records as Pair<string, number>[]),
      result: (last: Pair<string, number>[]) =>
        deepStrictEqual(
          last,
          records.map(([key]) => [key, slides]),
        ),
    };
  }
  const times = await race(
    'reduceByKeyAndWindow: 600 slides over 1,000 keys',
    { '10 slides long': contender(10), '600 slides long': contender(600) },
    { rounds: 15 },
  );
  target('long against short', times['600 slides long'] / times['10 slides long'], { atMost: 1.5 });
}

async function keyedState() {
  type Update = Pair<string, number>;
  const initial = (keys: number) => range(keys, (n): Update => [`user${n}`, 0]);
  const add = (key: string, n: number | undefined, sum: KeyState<number>) => (
    sum.set(sum.get()! + n!),
    [key, sum.get()]
  );
  const operator = (keys: number) => mapWithState(add, { timeout: '1d', initial: initial(keys) });

  /** Times `start(keys)`, which gives a function that applies one batch and counts its outputs, at both sizes. */
  async function ratio(
    title: string,
    start: (keys: number) => Promise<(updates: Update[]) => number | Promise<number>>,
  ) {
    async function contender(keys: number) {
      const [random, apply] = [seededRandom(), await start(keys)];
      let batches: Update[][];
      return {
        // Keys are parsed, as a source's would be, and are not the strings that the state already holds.
        prepare: () =>
          (batches = range(200, () => JSON.parse(JSON.stringify(range(1000, () => [`user${random(keys)}`, 1]))))),
        async run() {
          let outputs = 0;
          for (const updates of batches) outputs += await apply(updates);
          return outputs;
        },
      };
    }
    const times = await race(`${title}: 200 batches of 1,000 updates`, {
      '10,000 keys': await contender(10_000),
      '1M keys': await contender(1_000_000),
    });
    return times['1M keys'] / times['10,000 keys'];
  }

  const inJob = await ratio('mapWithState with a timeout, in a job', async (keys) => {
    let outputs = 0;
    const job = await manualJob<Update>((input) => [
      input.pipe(
        operator(keys),
        foreachBatch((batch) => (outputs = batch.count())),
      ),
    ]);
    return (updates) => (job.send(updates), job.tick().then(() => outputs));
  });
  target('a hundred times the keys', inJob, { atMost: 3 });

  // A million keys do not fit in the processor's cache. This shows how much of the ratio is the machine's.
  const bare = await ratio('The same updates to a plain Map', async (keys) => {
    const sums = new Map(initial(keys));
    return (updates) => updates.map(([key, n]) => [key, sums.set(key, sums.get(key)! + n).get(key)]).length;
  });
  console.log(`         a hundred times the keys: ${bare.toFixed(2)}×`);
}

await windows();
await keyedState();
await tableJoin();
await largeState();
