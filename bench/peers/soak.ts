// Memory must not grow with the time that a job has run, or with the backlog that it starts on.
import { setTimeout as pause } from 'node:timers/promises';
import { median } from '../harness.js';
import { CYCLE, Input } from './inputs.js';
import { between } from './measure.js';
import type { Options } from './options.js';
import { ourProgram } from './peers.js';
import { withRun, type Run } from './run.js';
import { FIGURES, figures, printTable, progress, rounded, verdict, whole } from './tables.js';
import { withTopic } from './topic.js';

/** The growth that still counts as flat. */
const FLAT = 1.15;
/** The records kept ahead of the job, and about as many behind it. */
const LEAD = 30 * CYCLE;
const WORKLOAD = 'yahoo';
const PERIODS = 10;

function printGrowth(what: string, ratio: number) {
  console.log(`\n${what}: ${ratio.toFixed(2)}×. Target, at most ${FLAT}×: ${verdict(ratio <= FLAT)}.`);
}

/** Keeps a backlog in front of the job, and deletes what it has read. */
async function keepBusy(run: Run, seconds: number) {
  const { topic } = run;
  const read = () => run.records;
  const periods = [];
  let dropped = 0;
  for (let period = 1; period <= PERIODS; period++) {
    const [start, before, memory] = [run.now, read(), [] as number[]];
    let leastLag = Infinity;
    do {
      await (topic.records - read() < LEAD ? topic.fillTo(topic.records + CYCLE) : pause(50));
      if (read() - dropped > 2 * LEAD) await topic.dropBefore((dropped += LEAD));
      run.assertAlive();
      memory.push(run.memory('VmRSS'));
      leastLag = Math.min(leastLag, topic.records - read());
    } while (run.now < (period * seconds) / PERIODS);
    const rate = (read() - before) / (run.now - start);
    periods.push({ end: run.now, rate, leastLag, usual: median(memory), most: Math.max(...memory) });
    progress(`soak: ${rounded(rate)} records a second in ${whole(median(memory))} MiB`);
  }
  await run.drained();
  return { periods, records: topic.records };
}

export async function soak(broker: string, options: Options): Promise<void> {
  const { periods, records } = await withTopic(broker, new Input(WORKLOAD), LEAD, (topic) =>
    withRun(ourProgram(WORKLOAD), topic, (run) => keepBusy(run, 60 * options.minutes)),
  );
  printTable(
    `Yahoo query: ${options.minutes} minutes at full rate, ${whole(records)} records`,
    ['Until, s', 'Records/s', 'Least backlog, records', 'Median memory, MiB', 'Most memory, MiB'],
    periods.map((at) => [whole(at.end), rounded(at.rate), rounded(at.leastLag), whole(at.usual), whole(at.most)]),
  );
  const memory = (from: number) => median(periods.slice(from, from + 3).map(({ usual }) => usual));
  printGrowth('Memory in the last three periods against the second to fourth', memory(PERIODS - 3) / memory(1));
}

async function toTheEnd(run: Run) {
  await run.drained();
  return between(run, run.samples[0], run.samples.at(-1)!);
}

export async function backlog(broker: string, options: Options): Promise<void> {
  const records = options.scaled(3e6);
  const sizes = [records, 10 * records];
  const runs = await withTopic(broker, new Input(WORKLOAD), 0, async (topic) => {
    const runs = [];
    for (const size of sizes) {
      progress(`backlog: writing ${whole(size)} records`);
      await topic.fillTo(size);
      await topic.settle();
      runs.push(await withRun(ourProgram(WORKLOAD), topic, toTheEnd));
    }
    return runs;
  });
  const rows = runs.map((run, n) => [whole(sizes[n]), ...figures([run])]);
  printTable(`Yahoo query: a backlog ten times larger`, ['Records', ...FIGURES], rows);
  printGrowth('Peak memory on the larger backlog against the smaller', runs[1].peakMiB / runs[0].peakMiB);
}
