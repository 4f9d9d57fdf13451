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
/** The warm-up ends when the job has caught up with what gathered as its batches grew, or else at the later time. */
const WARM_UP_SECONDS = { least: 3, most: 20 };
const CAUGHT_UP_SECONDS = 0.2;

/** Latencies are in milliseconds. A sender that falls behind its schedule adds to them. */
async function latencyAt(run: Run, rate: number) {
  const { topic } = run;
  await run.drained();
  const [start, first] = [run.now, topic.records];
  const dueAt = (records: number) => start + (records - first) / rate;
  async function sendUntil(done: () => boolean) {
    while (!done()) {
      await topic.fillTo(first + Math.floor(((run.now - start) * rate) / STEP) * STEP);
      await pause(Math.max(0, 1000 * (dueAt(topic.records + STEP) - run.now)));
      run.assertAlive();
    }
    return run.sample();
  }
  const caughtUp = () => run.now - dueAt(run.records) < CAUGHT_UP_SECONDS;
  const from = await sendUntil(() => run.now - start > WARM_UP_SECONDS[caughtUp() ? 'least' : 'most']);
  const to = await sendUntil(() => run.now > from.time + SECONDS);
  await run.drained();

  const all: number[] = [];
  for (let records = first + STEP, report = 0; records <= topic.records; records += STEP) {
    while (run.samples[report].records < records) report++;
    if (dueAt(records) >= from.time) all.push(1000 * (run.samples[report].time - dueAt(records)));
  }
  all.sort((a, b) => a - b);
  const [p50, p99] = [0.5, 0.99].map((share) => all[Math.ceil(share * all.length) - 1]);
  return { p50, p99, busy: (to.cpu - from.cpu) / (to.time - from.time) };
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
        const { p50, p99, busy } = await withTopic(broker, input, STEP, (topic) =>
          withRun(program, topic, (run) => latencyAt(run, perSecond)),
        );
        all.push({ load, perSecond, p50, p99, busy });
        progress(
          `${name} at ${rounded(perSecond)} records a second: p50 ${whole(p50)} ms, p99 ${whole(p99)} ms, ${whole(100 * busy)}% of a core`,
        );
      }
    });
    saveResults(options.results, (results) => (results.latency[name] = all));
  }
}
