// State of millions of keys, in the heap and on disk, under directoryCheckpoint.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { median, target } from '../harness.js';
import { Contender } from './contender.js';
import { BATCH, type Measured, type Spread } from './workload.js';

/** Contenders take turns of this many batches, so that a machine whose speed drifts treats all alike. */
const TURN = 10;

const figure = (label: string, text: string) => console.log(`  ${label.padEnd(44)} ${text}`);
const rounded = (n: number) => Math.round(n).toLocaleString('en');
const of = ({ measured }: Contender, spread: Spread, field: keyof Measured) =>
  measured[spread].map((batch) => batch[field]);
const rate = (contender: Contender, spread: Spread) =>
  (1000 * BATCH * contender.measured[spread].length) / of(contender, spread, 'whole').reduce((a, b) => a + b);

async function inTurns(all: Contender[], batches: Partial<Record<Spread, number>>): Promise<void> {
  for (const contender of all) await contender.start();
  for (const [spread, count] of Object.entries(batches) as [Spread, number][])
    for (let n = 0; n < count; n += TURN) for (const contender of all) await contender.run(spread, TURN);
  for (const contender of all) await contender.kill();
}

/** Starts a job again, with its folder and then without. Returns the keys a second of the restore. */
async function restarts(contender: Contender): Promise<number> {
  const { backend, folder } = contender.setup;
  const again = () => contender.start().finally(() => contender.kill());
  if (backend === 'disk') {
    target('first batch after a crash, with the folder', await again(), { atMost: 2 }, ' s');
    rmSync(join(folder, 'state'), { recursive: true });
  }
  const seconds = await again();
  figure(`${backend}: restore from the checkpoint`, `${seconds.toFixed(1)} s`);
  return contender.keys / seconds;
}

async function threeMillion(root: string): Promise<number> {
  const keys = 3_000_000;
  console.log(`\n3M keys, ${rounded(BATCH)} updates a batch`);
  const all = (['release', 'heap', 'bare', 'disk'] as const).map(
    (backend) => new Contender({ folder: join(root, backend), backend }, keys),
  );
  const [release, heap, bare, disk] = all;
  // Enough uniform batches for the log to be compacted from end to end.
  await inTurns(all, { new: keys / BATCH, uniform: 120, zipf: 40 });
  for (const contender of all) {
    const { backend } = contender.setup;
    const rates = `${rounded(rate(contender, 'uniform'))} and ${rounded(rate(contender, 'zipf'))}`;
    figure(`${backend}: updates a second, uniform and Zipf`, rates);
    if (contender === bare) continue;
    const commits = of(contender, 'uniform', 'commit');
    const label = `${backend}: slowest commit against the median, ${rounded(median(commits))} ms`;
    const slowest = Math.max(...commits) / median(commits);
    if (contender === release) figure(label, `${slowest.toFixed(1)}×`);
    else target(label, slowest, { atMost: 3 });
  }
  target('uniform updates in the heap against the first release', rate(heap, 'uniform') / rate(release, 'uniform'), {
    atLeast: 1,
  });
  target('uniform updates on disk against bare LMDB', rate(disk, 'uniform') / rate(bare, 'uniform'), { atLeast: 0.6 });
  target('time for Zipf updates on disk against the heap', rate(heap, 'zipf') / rate(disk, 'zipf'), { atMost: 2 });

  const [before, inHeap, onDisk] = [await restarts(release), await restarts(heap), await restarts(disk)];
  target('restore to the heap against the first release', inHeap / before, { atLeast: 2 });
  target('restore to disk against the first release', onDisk / before, { atLeast: 2 });
  for (const { setup } of all) rmSync(setup.folder, { recursive: true });
  return onDisk;
}

async function twentyMillion(folder: string, restoreOfThree: number): Promise<void> {
  const disk = new Contender({ folder, backend: 'disk' }, 20_000_000);
  console.log('\n20M keys on disk, under a heap of 256 MiB');
  await inTurns([disk], { new: disk.keys / BATCH, uniform: 20 });
  const memory = [...of(disk, 'new', 'anonymous'), ...of(disk, 'uniform', 'anonymous')];
  const [early, late] = [Math.max(...memory.slice(0, 100)), Math.max(...memory.slice(-120))];
  figure('peak anonymous memory, to 5M keys and from 15M', `${rounded(early)} and ${rounded(late)} MiB`);
  figure('uniform updates a second', rounded(rate(disk, 'uniform')));
  target('growth of anonymous memory', late / early, { atMost: 1.2 });
  target('time to restore a key, against 3M keys', restoreOfThree / (await restarts(disk)), { atMost: 1.5 });
}

export async function largeState(): Promise<void> {
  const root = mkdtempSync(join(tmpdir(), 'microbatch-bench-'));
  try {
    await twentyMillion(root, await threeMillion(root));
  } finally {
    rmSync(root, { recursive: true });
  }
}
