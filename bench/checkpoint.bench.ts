import { strictEqual } from 'node:assert';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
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
import { directoryCheckpoint, socketTextStream } from 'rxjs-microbatch/node';
import { manualJob } from './drive.js';
import { median, race, seededRandom, target } from './harness.js';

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

/** Sends a file some times over to each client. It is a process of its own, so that its CPU time is not counted. */
const SENDER = `
  const text = require('node:fs').readFileSync(process.argv[1]);
  const server = require('node:net').createServer((socket) => {
    for (let n = 0; n < Number(process.argv[2]); n++) socket.write(text);
    socket.end();
  });
  server.listen(0, '127.0.0.1', () => console.log(server.address().port));
  process.stdin.on('end', () => process.exit()).resume();`;

/** A socket's records are written ahead. `npm run bench:peers -- checkpoint` has the cost for a replayable source. */
async function writeAhead() {
  const [LINES, TIMES] = [100_000, 20];
  const random = seededRandom();
  const file = join(directory, 'lines.txt');
  writeFileSync(file, range(LINES, () => `${range(10, () => `word${random(20_000)}`).join(' ')}\n`).join(''));
  const sender = spawn(process.execPath, ['-e', SENDER, file, String(TIMES)], { stdio: ['pipe', 'pipe', 'inherit'] });
  const port = parseInt(String((await once(sender.stdout, 'data'))[0]));

  let jobs = 0;
  const contender = (store?: typeof checkpoint) => ({
    walls: [] as number[],
    prepare: gc,
    async run() {
      const start = performance.now();
      const job = createJob({ name: `socket-${jobs++}`, batchInterval: '100ms', checkpoint: store });
      let words = 0;
      await job.run(
        socketTextStream(job, { host: '127.0.0.1', port, reconnect: false }).pipe(
          flatMapRecords((line) => line.split(' ')),
          countByValue(),
          foreachBatch((batch) => void batch.collect().forEach(([, count]) => (words += count))),
        ),
      );
      this.walls.push(performance.now() - start);
      strictEqual(words, 10 * LINES * TIMES);
    },
  });
  const [none, ahead] = [contender(), contender(checkpoint)];
  const title = `Word count of ${(LINES * TIMES).toLocaleString('en')} lines from a socket, in 100 ms batches`;
  const contenders = { 'no checkpoint': none, directoryCheckpoint: ahead };
  const cpu = await race(title, contenders, { clock: 'cpu', rounds: 5, warmUp: 1 }).finally(() => sender.stdin.end());
  const lost = (without: number, withIt: number) => 100 * (1 - without / withIt);
  const [wallWithout, wallWith] = [none, ahead].map(({ walls }) => median(walls.slice(1)));
  target('throughput lost, by CPU', lost(cpu['no checkpoint'], cpu.directoryCheckpoint), { atMost: 15 }, '%');
  target('throughput lost, by the clock', lost(wallWithout, wallWith), { atMost: 15 }, '%');
}

try {
  await saveCost();
  await restore();
  await writeAhead();
} finally {
  rmSync(directory, { recursive: true });
}
