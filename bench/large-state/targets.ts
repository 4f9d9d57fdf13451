// State of millions of keys, in the heap and on disk, under directoryCheckpoint. Each contender has its own process.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { median, target } from '../harness.js';
import { BATCH, type Outcome, type Spread, type Task } from './workload.js';

function run(task: Task): Outcome {
  const heap = task.backend === 'heap' ? 4096 : 256;
  const flags = [`--max-old-space-size=${heap}`, '--import', 'tsx', 'bench/large-state/process.ts'];
  const options = { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] } as const;
  return JSON.parse(execFileSync(process.execPath, [...flags, JSON.stringify(task)], options)) as Outcome;
}

const figure = (label: string, text: string) => console.log(`  ${label.padEnd(44)} ${text}`);
const rounded = (n: number) => Math.round(n).toLocaleString('en');
const of = ({ batches }: Outcome, spread: Spread, field: 'whole' | 'commit' | 'anonymous') =>
  batches[spread]!.map((batch) => batch[field]);
const rate = (times: number[]) => (1000 * BATCH * times.length) / times.reduce((a, b) => a + b);

/** Starts a job again, with its folder and then without. Returns the keys a second of the restore. */
function restarts(task: Task): number {
  const again = () => run({ ...task, batches: {} }).start;
  if (task.backend === 'disk') {
    target('first batch after a crash, with the folder', again() / 1000, { atMost: 2 }, ' s');
    rmSync(join(task.folder, 'state'), { recursive: true });
  }
  const seconds = again() / 1000;
  figure(
    `${task.backend}: restore from the checkpoint`,
    `${seconds.toFixed(1)} s, ${rounded(task.keys / seconds)} keys/s`,
  );
  return task.keys / seconds;
}

function threeMillion(root: string): number {
  const keys = 3_000_000;
  console.log(`\n3M keys, ${rounded(BATCH)} updates a batch`);
  // Enough uniform batches for the log to be compacted from end to end.
  const batches = { new: keys / BATCH, uniform: 120, zipf: 40 };
  const taskOf = (backend: Task['backend']) => ({ folder: join(root, backend), backend, keys, batches });
  const rates = (backend: Task['backend']) => {
    const outcome = run(taskOf(backend));
    const [uniform, zipf] = [rate(of(outcome, 'uniform', 'whole')), rate(of(outcome, 'zipf', 'whole'))];
    figure(`${backend}: updates a second, uniform and Zipf`, `${rounded(uniform)} and ${rounded(zipf)}`);
    if (backend === 'bare') return { uniform, zipf, restore: 0 };
    const commits = of(outcome, 'uniform', 'commit');
    const label = `${backend}: slowest commit against the median, ${rounded(median(commits))} ms`;
    target(label, Math.max(...commits) / median(commits), { atMost: 3 });
    return { uniform, zipf, restore: restarts(taskOf(backend)) };
  };
  const [heap, bare, disk] = [rates('heap'), rates('bare'), rates('disk')];
  target('uniform updates on disk against bare LMDB', disk.uniform / bare.uniform, { atLeast: 0.6 });
  target('time for Zipf updates on disk against the heap', heap.zipf / disk.zipf, { atMost: 2 });
  for (const backend of ['heap', 'bare', 'disk']) rmSync(join(root, backend), { recursive: true });
  return disk.restore;
}

function twentyMillion(folder: string, restoreOfThree: number): void {
  const keys = 20_000_000;
  console.log('\n20M keys on disk, under a heap of 256 MiB');
  const task = { folder, backend: 'disk', keys, batches: { new: keys / BATCH, uniform: 20 } } as const;
  const outcome = run(task);
  const memory = [...of(outcome, 'new', 'anonymous'), ...of(outcome, 'uniform', 'anonymous')];
  const [early, late] = [Math.max(...memory.slice(0, 100)), Math.max(...memory.slice(-120))];
  figure('peak anonymous memory, to 5M keys and from 15M', `${rounded(early)} and ${rounded(late)} MiB`);
  figure('uniform updates a second', rounded(rate(of(outcome, 'uniform', 'whole'))));
  target('growth of anonymous memory', late / early, { atMost: 1.2 });
  target('time to restore a key, against 3M keys', restoreOfThree / restarts(task), { atMost: 1.5 });
}

export function largeState(): void {
  const root = mkdtempSync(join(tmpdir(), 'microbatch-bench-'));
  try {
    twentyMillion(root, threeMillion(root));
  } finally {
    rmSync(root, { recursive: true });
  }
}
