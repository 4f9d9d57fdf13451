// Each contender on each workload, on the same records: briefly to check it, or at length to measure it.
import { resolve } from 'node:path';
import { Input } from './inputs.js';
import { measure, NODE_SPAN, type Span } from './measure.js';
import type { Options } from './options.js';
import { PEERS, type PeerName } from './peers.js';
import { readResults, saveResults } from './results.js';
import { withRun, type Program } from './run.js';
import { progress, summary, whole } from './tables.js';
import { withTopic, type Topic } from './topic.js';
import { assertSame } from './totals.js';
import { isNexmark, WORKLOADS, type WorkloadName } from './workloads.js';

type Turn = (workload: WorkloadName, peer: PeerName, topic: Topic) => Promise<string>;

function failed(error: Error) {
  process.exitCode = 1;
  return `FAILED. ${error.message}`;
}

/** Workloads with the same input share a topic. A failure ends only its own turn. */
async function takeTurns(broker: string, options: Options, size: (input: Input) => number, turn: Turn) {
  const turns = options.workloads.flatMap((workload) =>
    options.peers.filter((peer) => PEERS[peer].runs(workload)).map((peer) => ({ workload, peer })),
  );
  for (const name of new Set(turns.map(({ workload }) => WORKLOADS[workload].input))) {
    const input = new Input(name);
    progress(`Writing ${whole(size(input))} records of ${name}`);
    await withTopic(broker, input, size(input), async (topic) => {
      for (const { workload, peer } of turns.filter(({ workload }) => WORKLOADS[workload].input === name)) {
        progress(`${workload}, ${peer}: ${await turn(workload, peer, topic).catch(failed)}`);
      }
    }).catch((error) => progress(`${name}: ${failed(error)}`));
  }
}

const withFlags = ({ command: [name, ...rest], ...program }: Program, ...flags: string[]): Program => ({
  ...program,
  command: [name, ...flags, ...rest],
});

/** Every count against the generator's, and all of Nexmark's rows against Flink's, which are saved. */
export function check(broker: string, options: Options): Promise<void> {
  // Nexmark has to be long enough for windows and sessions to close before its end.
  const size = ({ name }: Input) => ({ words: 120_000, yahoo: 120_000, orders: 20_000, nexmark: 300_000 })[name];
  return takeTurns(broker, options, size, async (workload, peer, topic) => {
    const program = await PEERS[peer].prepare(workload);
    return withRun(PEERS[peer].jvm ? withFlags(program, '-XX:TieredStopAtLevel=1') : program, topic, async (run) => {
      if (!isNexmark(workload)) return run.drained().then(() => `${whole(run.totals.size)} counts are right.`);
      await run.until();
      const { totals } = run;
      const rows = whole([...totals].reduce((sum, [key, total]) => (key.startsWith('rows') ? sum + total : sum), 0));
      if (peer === 'flink') {
        saveResults(options.results, ({ answers }) => (answers[workload] = Object.fromEntries([...totals].sort())));
        return `${rows} rows.`;
      }
      assertSame(totals, new Map(Object.entries(readResults(options.results).answers[workload] ?? {})), 'Flink');
      return `${rows} rows, equal to Flink's.`;
    });
  });
}

function spanOf(workload: WorkloadName, peer: PeerName, { seconds, results }: Options): Span {
  if (PEERS[peer].jvm) return { warmUp: seconds / 4, seconds };
  // A second process takes a while to be given its partition.
  if (peer === 'two') return { ...NODE_SPAN, warmUp: 6 };
  const flink = readResults(results).runs[workload]?.flink;
  return WORKLOADS[workload].grows && flink ? { ...NODE_SPAN, seconds, records: flink.records } : NODE_SPAN;
}

export function compare(broker: string, options: Options): Promise<void> {
  const hasJvm = options.peers.some((peer) => PEERS[peer].jvm);
  const size = (input: Input) => options.scaled(hasJvm ? input.longRun : input.longRun / 4);
  return takeTurns(broker, options, size, async (workload, peer, topic) => {
    // An earlier figure must not stand in for a run that fails.
    saveResults(options.results, ({ runs }) => delete runs[workload]?.[peer]);
    let program = await PEERS[peer].prepare(workload);
    if (options.profile && peer === 'ours') {
      const where = [`--cpu-prof-dir=${resolve(options.profile)}`, `--cpu-prof-name=${workload}.cpuprofile`];
      program = withFlags(program, '--cpu-prof', ...where);
    }
    const run = await measure(program, topic, spanOf(workload, peer, options));
    saveResults(options.results, ({ runs }) => ((runs[workload] ??= {})[peer] = run));
    return `${summary(run)}; ${run.checkpoints} checkpoints in ${whole(run.seconds)} s`;
  });
}
