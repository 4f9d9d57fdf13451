// With default options a backlog keeps a core busy in bounded memory, whatever the messages' size and the interval.
// CATCH_UP=pattern picks corners by their titles, such as 'Kafka, 100 KB'. It needs about 20 GB of disk.
import { strictEqual } from 'node:assert';
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { buildSync } from 'esbuild';
import { startService } from '../test/services/index.js';
import { uniqueName } from '../test/support/kafka.js';
import { type Backlog, inFiles, inTopic } from './catch-up/backlogs.js';
import type { Sample } from './catch-up/job.js';
import { target } from './harness.js';

/**
 * `bytes` is the size of the backlog for 100 ms batches. That for 10 s batches is `seconds` of work at the rate seen
 * then. They grow tenfold at most, and `full` is the first that can have its full size.
 */
const CORNERS = [
  { title: 'Kafka, 100 B', size: 100, bytes: 4e8, seconds: 30, full: 4 },
  { title: 'Kafka, 100 KB', size: 1e5, bytes: 7e8, seconds: 30, full: 3 },
  { title: 'files, 100 B', size: 100, bytes: 2e8, seconds: 32, full: 3 },
  { title: 'files, 100 KB', size: 1e5, bytes: 3e8, seconds: 32, full: 3 },
].filter(({ title }) => new RegExp(process.env.CATCH_UP ?? '').test(title));

const LONG = 10_000;
const SETTLING = 15_000;
const checkpoints = mkdtempSync(join(tmpdir(), 'catch-up-checkpoints-'));

// Run through tsx, a job would take 70 MiB more.
const PROGRAM = '.cache/catch-up/job.mjs';
buildSync({
  entryPoints: ['bench/catch-up/job.ts'],
  outfile: PROGRAM,
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
});

function start({ place }: Backlog, batchInterval: number) {
  const settings = { name: uniqueName('catch-up'), batchInterval, checkpoint: checkpoints, place };
  const child = fork(PROGRAM, [JSON.stringify(settings)], { execArgv: [] });
  const samples: Sample[] = [];
  child.on('message', (sample: Sample) => samples.push(sample));
  const exited = once(child, 'exit');
  return {
    samples,
    async until(done: (last: Sample) => boolean) {
      while (samples.length === 0 || !done(samples.at(-1)!)) {
        if (child.exitCode !== null || child.signalCode !== null) throw new Error('The job has ended.');
        await pause(20);
      }
    },
    stop: () => (child.kill('SIGKILL'), exited),
  };
}

const busy = (from: Sample, to: Sample) => (100 * (to.cpu - from.cpu)) / (to.time - from.time);
const rateOf = (from: Sample, to: Sample) => (1000 * (to.counted - from.counted)) / (to.time - from.time);

function judge(title: string, first: Sample, from: Sample, to: Sample) {
  const rate = Math.round(rateOf(from, to)).toLocaleString('en');
  console.log(`\n${title}: ${rate} records a second; ${busy(first, to).toFixed(0)}% busy from the first batch on`);
  // Unlike CPU time, this does not depend on what else the machine is running.
  console.log(
    `  its thread had nothing to do for ${((100 * (to.idle - from.idle)) / (to.time - from.time)).toFixed(0)}% of the time`,
  );
  target('busy', busy(from, to), { atLeast: 80 }, '% of a core');
  target('peak memory', to.peak, { atMost: 400 }, ' MiB');
}

/** Gives the rate at which a whole core works, and a function that judges the memory that the job is left with. */
async function withShortBatches(title: string, backlog: Backlog) {
  const job = start(backlog, 100);
  await job.until(({ counted }) => counted >= backlog.records);
  const { samples } = job;
  const [first, last] = [samples[0], samples.at(-1)!];
  strictEqual(last.counted, backlog.records);
  const [from, to] = [0.2, 0.9].map((share) => samples.find(({ counted }) => counted >= share * backlog.records)!);
  judge(
    `${title}, 100 ms`,
    samples.findLast(({ counted }) => counted === 0)!,
    from,
    { ...to, peak: last.peak },
  );

  const settled = job.until(({ time }) => time > last.time + SETTLING).then(job.stop);
  const afterwards = async () => {
    await settled;
    const end = samples.at(-1)!;
    const sizes = [first.resident, last.peak, end.resident].map(Math.round).join(', then ');
    // The process keeps some of what is freed: V8 its young generation for a minute or so, and malloc for later use.
    target(`${title}: heap and buffers (resident: ${sizes} MiB)`, end.used, { atMost: 64 }, ' MiB');
  };
  return { rate: (100 * rateOf(from, to)) / Math.min(100, busy(from, to)), afterwards };
}

const kafka = await startService('kafka');
const backlogs: Backlog[] = [];
try {
  const shortRuns = [];
  for (const { title, size, bytes } of CORNERS) {
    backlogs.push(title.startsWith('Kafka') ? await inTopic(kafka.address, size) : inFiles(size));
    await backlogs.at(-1)!.fillTo(bytes / size);
  }
  for (const [n, { title }] of CORNERS.entries()) shortRuns.push(await withShortBatches(title, backlogs[n]));

  // The first jobs are still watching their backlogs, so these are new ones.
  const long: Backlog[] = [];
  for (const [n, { title, size, seconds }] of CORNERS.entries()) {
    long.push(title.startsWith('Kafka') ? await inTopic(kafka.address, size) : inFiles(size));
    backlogs.push(long[n]);
    await long[n].fillTo(seconds * shortRuns[n].rate);
  }
  execFileSync('sync', ['--file-system', tmpdir()]);
  console.log(`\nMemory ${SETTLING / 1000} s after the backlog, with 100 ms batches`);
  for (const { afterwards } of shortRuns) await afterwards();

  let next = start(long[0], LONG);
  for (const [n, { title, full }] of CORNERS.entries()) {
    const job = next;
    const { samples } = job;
    // The next one starts up meanwhile, and has its first batch as this one ends.
    await job.until(() => samples.length >= full);
    if (long[n + 1]) next = await pause(LONG / 2).then(() => start(long[n + 1], LONG));
    await job.until(() => samples.length > full);
    await job.stop();
    judge(`${title}, 10 s, batch ${full}`, samples[0], samples[full - 1], samples[full]);
    const [before, after] = [samples[full - 1].counted, samples[full].counted];
    if (long[n].records - after < after - before)
      console.log('  The backlog ran out, so that is too low. Raise `seconds`.');
  }
} finally {
  for (const backlog of backlogs) await backlog.remove();
  await kafka.stop();
  rmSync(checkpoints, { recursive: true });
}
