// From when a record is due to be sent until a total that includes it is read, with 100 ms batches.
import { setTimeout as pause } from 'node:timers/promises';
import { Input, STEP } from './inputs.js';
import { measure } from './measure.js';
import type { Options } from './options.js';
import { ourProgram } from './peers.js';
import { saveResults, type Latency } from './results.js';
import { withRun, type Run } from './run.js';
import { progress, rounded, whole } from './tables.js';
import { withTopic } from './topic.js';

/** Each share of the full rate, with the most that its p99 may be, in milliseconds. */
export const LATENCY_TARGETS = new Map([
  [0.1, 125],
  [0.5, 200],
]);
const SECONDS = 10;
const WARM_UP_SECONDS = 3;

/** The latency of each step in milliseconds, sorted. A sender that falls behind its schedule adds to them. */
async function latencies(run: Run, rate: number) {
  const { topic } = run;
  await run.drained();
  const [start, first] = [run.now, topic.records];
  const dueAt = (records: number) => start + (records - first) / rate;
  while (run.now < start + WARM_UP_SECONDS + SECONDS) {
    await topic.fillTo(first + Math.floor(((run.now - start) * rate) / STEP) * STEP);
    await pause(Math.max(0, 1000 * (dueAt(topic.records + STEP) - run.now)));
    run.assertAlive();
  }
  await run.drained();

  const all = [];
  for (let records = first + STEP, report = 0; records <= topic.records; records += STEP) {
    while (run.samples[report].records < records) report++;
    if (dueAt(records) >= start + WARM_UP_SECONDS) all.push(1000 * (run.samples[report].time - dueAt(records)));
  }
  return all.sort((a, b) => a - b);
}

export async function latency(broker: string, options: Options): Promise<void> {
  for (const name of options.workloads.filter((name) => name === 'words' || name === 'yahoo')) {
    saveResults(options.results, (results) => delete results.latency[name]);
    const [input, program] = [new Input(name), ourProgram(name, { batchInterval: '100ms' })];
    const all: Latency[] = [];
    // Deleting a topic keeps the disk busy, so the large one stays to the end.
    await withTopic(broker, input, options.scaled(10e6), async (backlog) => {
      const full = await measure(program, backlog, { warmUp: 2, seconds: 4 });
      for (const load of LATENCY_TARGETS.keys()) {
        const perSecond = load * full.perSecond;
        await backlog.settle();
        const sorted = await withTopic(broker, input, STEP, (topic) =>
          withRun(program, topic, (run) => latencies(run, perSecond)),
        );
        const [p50, p99] = [0.5, 0.99].map((share) => sorted[Math.ceil(share * sorted.length) - 1]);
        all.push({ load, perSecond, p50, p99 });
        progress(`${name} at ${rounded(perSecond)} records a second: p50 ${whole(p50)} ms, p99 ${whole(p99)} ms`);
      }
    });
    saveResults(options.results, (results) => (results.latency[name] = all));
  }
}
