// One contender. It reports how long it took to commit a first batch, of one record, and then runs those it is sent.
import { ok } from 'node:assert';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { open } from 'lmdb';
import { flatMapRecords, foreachBatch, mapWithState, type KeyState } from 'rxjs-microbatch';
// The first release has no diskState to import by name.
import * as node from 'rxjs-microbatch/node';
import { manualJob } from '../drive.js';
import { keyOf, keysOf, updated, type Account, type Measured, type Setup, type Spread } from './workload.js';

const { folder, backend } = JSON.parse(process.argv[2]) as Setup;
let emittedAt = 0;

/** In MiB. Resident memory would count the pages of the files that are mapped, which the system can take back. */
function anonymous(): number {
  const status = existsSync('/proc/self/status') ? readFileSync('/proc/self/status', 'utf8') : '';
  const { heapTotal, external } = process.memoryUsage();
  return Number(/RssAnon:\s*(\d+)/.exec(status)?.[1]) / 1024 || (heapTotal + external) / 2 ** 20;
}

async function inJob() {
  const state = backend === 'disk' ? node.diskState(join(folder, 'state')) : undefined;
  const count = (_: string, at: number, account: KeyState<Account>) => (
    account.set(updated(account.get(), at)),
    account.get()!.count
  );
  let [entries, fewest] = [0, 0];
  // A record stands for a batch of keys, so that next to nothing is written ahead.
  const job = await manualJob<readonly [Spread | 'one', number, number]>(
    (input, job) => {
      job.progress$.subscribe((progress) => (entries = progress.state[0].entries));
      return [
        input.pipe(
          flatMapRecords(([spread, n, keys]) =>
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
    {
      checkpoint: node.directoryCheckpoint(join(folder, 'checkpoint')),
      ...(state && { state }),
      logger: { info() {}, warn: console.warn },
    },
  );
  job.send([['one', 0, 0]]);
  await job.tick();
  return {
    async batch(spread: Spread, n: number, keys: number) {
      job.send([[spread, n, keys]]);
      await job.tick();
      ok(spread === 'new' || fewest > 1, 'a key has lost its state');
    },
    entries: () => entries,
  };
}

/** LMDB with the options that `diskState` gives it, its own encodings, and no checkpoint. */
function bare() {
  const db = open<Account, string>({ path: folder, useWritemap: true, noSync: true, overlappingSync: false });
  return {
    batch: (spread: Spread, n: number, keys: number) =>
      db.transactionSync(() => {
        for (const key of keysOf(spread, n, keys)) db.putSync(key, updated(db.get(key), n));
      }),
    entries: () => (db.getStats() as { entryCount: number }).entryCount,
  };
}

const startedAt = performance.now();
const contender = backend === 'bare' ? bare() : await inJob();
process.send!(performance.now() - startedAt);
process.on('message', async (batch: Parameters<typeof keysOf>) => {
  const before = performance.now();
  await contender.batch(...batch);
  const now = performance.now();
  const measured: Measured = {
    whole: now - before,
    commit: now - emittedAt,
    anonymous: anonymous(),
    entries: contender.entries(),
  };
  process.send!(measured);
});
// It ends as if it were killed, which leaves the next start the most to do.
process.on('disconnect', () => process.exit());
