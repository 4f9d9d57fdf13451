import { strictEqual } from 'node:assert';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  createJob,
  flatMapRecords,
  countByValue,
  foreachBatch,
  mapWithState,
  type KeyState,
  type Pair,
} from 'rxjs-microbatch';
import { directoryCheckpoint } from 'rxjs-microbatch/node';
import { manualJob } from './drive.js';
import { race, seededRandom, target } from './harness.js';

const directory = mkdtempSync(join(tmpdir(), 'microbatch-bench-'));
const checkpoint = directoryCheckpoint(directory);
const range = <T>(length: number, make: (n: number) => T) => Array.from({ length }, (_, n) => make(n));
const add = (_: string, n: number, sum: KeyState<number>) => (sum.set((sum.get() ?? 0) + n), sum.get());

/** Times the store alone: from when the output has emitted a batch until the job has committed it. */
async function saving(keys: number) {
  const random = seededRandom();
  const initial = range(keys, (n) => [`user${n}`, 0] as const);
  let emittedAt = 0;
  let spent = 0;
  const job = await manualJob<Pair<string, number>>(
    (input, job) => {
      job.progress$.subscribe(() => (spent += performance.now() - emittedAt));
      return [
        input.pipe(
          mapWithState(add, { name: 'sums', initial }),
          foreachBatch(() => (emittedAt = performance.now())),
        ),
      ];
    },
    { name: `keys-${keys}`, checkpoint },
  );
  await job.tick();
  return {
    stop: job.stop,
    async milliseconds(ticks: number) {
      spent = 0;
      for (let tick = 0; tick < ticks; tick++) {
        const first = random(keys);
        // 7919 is prime, so these are 1,000 different keys from all over the state.
        job.send(range(1000, (n) => [`user${(first + n * 7919) % keys}`, 1]));
        await job.tick();
      }
      return spent;
    },
  };
}

async function saveCost() {
  // Enough commits that the larger state too compacts its log, so the mean includes that cost.
  const [ROUNDS, TICKS] = [30, 100];
  const jobs = [await saving(10_000), await saving(1_000_000)];
  const spent = [0, 0];
  for (let round = 0; round < ROUNDS; round++) for (const n of [0, 1]) spent[n] += await jobs[n].milliseconds(TICKS);
  for (const job of jobs) await job.stop();
  const [small, large] = spent.map((ms) => ms / (ROUNDS * TICKS));
  console.log(`\nCommit 1,000 changed keys to directoryCheckpoint, mean of ${ROUNDS * TICKS}`);
  console.log(`  among 10,000 keys: ${small.toFixed(2)} ms\n  among 1M keys:     ${large.toFixed(2)} ms`);
  target('a hundred times the keys', large / small, { atMost: 2 });
}

async function restore() {
  const run = async () => {
    const job = createJob({ name: 'keys-1000000', batchInterval: '1s', checkpoint });
    let entries = 0;
    job.progress$.subscribe(({ state }) => (entries = state[0].entries));
    await job.run(job.stream<Pair<string, number>>([]).pipe(mapWithState(add, { name: 'sums' })));
    strictEqual(entries, 1_000_000);
  };
  await race('Restore 1M keys and run the first batch', { directoryCheckpoint: { run } }, { rounds: 3, warmUp: 0 });
}

/** A socket or an Observable also writes every record ahead. `npm run bench:peers -- checkpoint` has the cost for a replayable source. */
async function writeAhead() {
  const random = seededRandom();
  const lines = range(300_000, () => range(10, () => `word${random(20_000)}`).join(' '));
  async function contender(name: string, store?: typeof checkpoint) {
    let words = 0;
    const job = await manualJob<string>(
      (input) => [
        input.pipe(
          flatMapRecords((line) => line.split(' ')),
          countByValue(),
          mapWithState(add, { name: 'sums' }),
          foreachBatch((batch) => (words = batch.collect().reduce((a, b) => a + b))),
        ),
      ],
      { name, checkpoint: store },
    );
    return { run: () => (job.send(lines), job.tick().then(() => words)), stop: job.stop };
  }
  const contenders = {
    'no checkpoint': await contender('none'),
    directoryCheckpoint: await contender('ahead', checkpoint),
  };
  const times = await race('Running word count from an Observable, 300,000 lines a batch', contenders);
  for (const { stop } of Object.values(contenders)) await stop();
  console.log(
    `         throughput lost to writing ahead: ${(100 * (1 - times['no checkpoint'] / times.directoryCheckpoint)).toFixed(1)}%`,
  );
}

try {
  await saveCost();
  await restore();
  await writeAhead();
} finally {
  rmSync(directory, { recursive: true });
}
