// Does one task, and prints its outcome.
import { ok, strictEqual } from 'node:assert';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { open } from 'lmdb';
import { flatMapRecords, foreachBatch, mapWithState, type KeyState } from 'rxjs-microbatch';
import { directoryCheckpoint, diskState } from 'rxjs-microbatch/node';
import { manualJob } from '../drive.js';
import { keyOf, keysOf, updated, type Account, type Outcome, type Spread, type Task } from './workload.js';

const { folder, backend, keys, batches } = JSON.parse(process.argv[2]) as Task;
let emittedAt = 0;

/** In MiB. Resident memory would count the pages of the files that are mapped, which the system can take back. */
function anonymous(): number {
  const status = existsSync('/proc/self/status') ? readFileSync('/proc/self/status', 'utf8') : '';
  const { heapTotal, external } = process.memoryUsage();
  return Number(/RssAnon:\s*(\d+)/.exec(status)?.[1]) / 1024 || (heapTotal + external) / 2 ** 20;
}

async function inJob() {
  const state = backend === 'disk' ? diskState(join(folder, 'state')) : undefined;
  const count = (_: string, at: number, account: KeyState<Account>) => (
    account.set(updated(account.get(), at)),
    account.get()!.count
  );
  let [entries, fewest] = [0, 0];
  // A record stands for a batch of keys, so that next to nothing is written ahead.
  const job = await manualJob<readonly [Spread | 'one', number]>(
    (input, job) => {
      job.progress$.subscribe((progress) => (entries = progress.state[0].entries));
      return [
        input.pipe(
          flatMapRecords(([spread, n]) =>
            (spread === 'one' ? [keyOf(0)] : keysOf(spread, n, keys)).map((key) => [key, n] as const),
          ),
          mapWithState(count, { name: 'accounts' }),
          foreachBatch((batch) => {
            fewest = batch.collect().reduce((a, b) => Math.min(a, b));
            emittedAt = performance.now();
          }),
        ),
      ];
    },
    { checkpoint: directoryCheckpoint(join(folder, 'checkpoint')), state, logger: { info() {}, warn: console.warn } },
  );
  job.send([['one', 0]]);
  await job.tick();
  return {
    async batch(spread: Spread, n: number) {
      job.send([[spread, n]]);
      await job.tick();
      ok(spread === 'new' || fewest > 1, 'a key has lost its state');
    },
    // The process ends as if it were killed, which leaves the next start the most to do.
    stop: () => strictEqual(entries, keys),
  };
}

/** LMDB with the options that `diskState` gives it, its own encodings, and no checkpoint. */
function bare() {
  const db = open<Account, string>({ path: folder, useWritemap: true, noSync: true, overlappingSync: false });
  return {
    batch: (spread: Spread, n: number) =>
      db.transactionSync(() => {
        for (const key of keysOf(spread, n, keys)) db.putSync(key, updated(db.get(key), n));
      }),
    stop: () => (strictEqual(db.getCount(), keys), db.close()),
  };
}

const startedAt = performance.now();
const contender = backend === 'bare' ? bare() : await inJob();
const outcome: Outcome = { start: performance.now() - startedAt, batches: {} };
for (const spread of ['new', 'uniform', 'zipf'] as const) {
  outcome.batches[spread] = [];
  for (let n = 0; n < (batches[spread] ?? 0); n++) {
    const before = performance.now();
    await contender.batch(spread, n);
    const now = performance.now();
    outcome.batches[spread].push({ whole: now - before, commit: now - emittedAt, anonymous: anonymous() });
  }
}
await contender.stop();
process.stdout.write(JSON.stringify(outcome), () => process.exit());
