// Judges saved results. A figure that is missing is NaN, which meets no target.
import { LATENCY_TARGETS } from './latency.js';
import { PEER_NAMES, PEERS, type PeerName } from './peers.js';
import type { Results, Runs } from './results.js';
import { rounded, whole } from './tables.js';
import { sameDigests } from './totals.js';
import { sum } from './usage.js';
import { isNexmark, WORKLOAD_NAMES, WORKLOADS, type WorkloadName } from './workloads.js';

export interface Target {
  goal: string;
  result: string;
  met: boolean;
}

const STEADY = { seconds: 60, checkpoints: 3 };
const SPARKS: PeerName[] = ['dstreams', 'structured'];
const COUNTING = WORKLOAD_NAMES.filter((name) => !isNexmark(name));

type Figure = 'perSecond' | 'perCpuSecond' | 'peakMiB';
const figure = (runs: Runs | undefined, peer: PeerName, which: Figure) => runs?.[peer]?.[which] ?? NaN;
const jvmsOf = (workload: WorkloadName) => PEER_NAMES.filter((peer) => PEERS[peer].jvm && PEERS[peer].runs(workload));
export const times = (ratio: number): string => (Number.isNaN(ratio) ? 'not measured' : `${ratio.toFixed(2)}×`);

/** Records a CPU-second: ours, and those of the JVM that has the most. */
export function againstBest({ runs }: Results, workload: WorkloadName) {
  const rate = (peer: PeerName) => figure(runs[workload], peer, 'perCpuSecond');
  const theirs = Math.max(...jvmsOf(workload).map(rate));
  const best = jvmsOf(workload).find((peer) => rate(peer) === theirs);
  return { workload, best, ours: rate('ours'), theirs, ratio: rate('ours') / theirs };
}

function speed(results: Results): Target[] {
  const all = WORKLOAD_NAMES.map((workload) => againstBest(results, workload));
  const mean = Math.exp(sum(all.map(({ ratio }) => Math.log(ratio))) / all.length);
  const least = Math.min(...all.map(({ ratio }) => ratio));
  const low = all.filter(({ ratio }) => !(ratio >= 0.8) || ratio === least);
  return [
    { goal: 'Per CPU-second, 1.5× the best JVM, as a geometric mean', result: times(mean), met: mean >= 1.5 },
    {
      goal: 'No workload under 0.8×',
      result: low.map(({ workload, ratio }) => `${WORKLOADS[workload].title}: ${times(ratio)}`).join('; '),
      met: least >= 0.8,
    },
  ];
}

function againstSpark({ runs }: Results): Target[] {
  const ratios = (peer: PeerName, which: Figure, best: typeof Math.max) =>
    COUNTING.map(
      (name) => figure(runs[name], peer, which) / best(...SPARKS.map((spark) => figure(runs[name], spark, which))),
    );
  const [rates, memory] = [ratios('two', 'perSecond', Math.max), ratios('ours', 'peakMiB', Math.min)];
  const each = (values: number[]) => values.map((ratio, n) => `${WORKLOADS[COUNTING[n]].title}: ${times(ratio)}`);
  return [
    {
      goal: 'With `processes: 2`, more records a second than either Spark',
      result: each(rates).join('; '),
      met: rates.every((ratio) => ratio > 1),
    },
    {
      goal: "At most 0.25× either Spark's peak memory",
      result: each(memory).join('; '),
      met: memory.every((ratio) => ratio <= 0.25),
    },
  ];
}

function againstKafkajs({ runs: { orders } }: Results): Target[] {
  const goals: [string, PeerName, Figure, number][] = [
    ['without `fields`, by the clock', 'whole', 'perSecond', 1.2],
    ['without `fields`, per CPU-second', 'whole', 'perCpuSecond', 2],
    ['with `fields`, per CPU-second', 'ours', 'perCpuSecond', 3],
  ];
  return goals.map(([how, peer, which, least]) => {
    const ratio = figure(orders, peer, which) / figure(orders, 'kafkajs', which);
    return { goal: `1 KB JSON ${how}: ${least}× kafkajs`, result: times(ratio), met: ratio >= least };
  });
}

function latency(results: Results): Target[] {
  return [...LATENCY_TARGETS].map(([load, most]) => {
    const runs = (['words', 'yahoo'] as const).map((name) => ({
      title: WORKLOADS[name].title,
      at: results.latency[name]?.find((at) => at.load === load),
    }));
    const describe = ({ title, at }: (typeof runs)[0]) =>
      `${title}: ${at ? `${whole(at.p99)} ms (p50 ${whole(at.p50)}) at ${rounded(at.perSecond)}/s and ${whole(100 * at.busy)}% of a core` : 'not measured'}`;
    return {
      goal: `Latency at ${100 * load}% load: p99 at most ${most} ms`,
      result: runs.map(describe).join('; '),
      met: runs.every(({ at }) => at !== undefined && at.p99 <= most),
    };
  });
}

/** What makes the other figures fair. */
function soundness({ runs }: Results): Target[] {
  const jvms = WORKLOAD_NAMES.flatMap((name) => jvmsOf(name).map((peer) => runs[name]?.[peer]));
  const steady = jvms.filter((run) => run && run.seconds >= STEADY.seconds && run.checkpoints >= STEADY.checkpoints);
  const ours = WORKLOAD_NAMES.filter((name) => runs[name]?.ours?.checkpoints);
  const queries = WORKLOAD_NAMES.filter(isNexmark);
  const equal = queries.filter((name) => sameDigests(runs[name]?.ours?.digest ?? [], runs[name]?.flink?.digest ?? []));
  const all = (goal: string, some: unknown[], of: unknown[]) => ({
    goal,
    result: `${some.length} of ${of.length} runs`,
    met: some.length === of.length,
  });
  return [
    all(`JVMs are measured for ${STEADY.seconds} s, over ${STEADY.checkpoints} checkpoints or more`, steady, jvms),
    all('Ours writes checkpoints while it is measured', ours, WORKLOAD_NAMES),
    all("Our Nexmark results equal Flink's", equal, queries),
  ];
}

export const targets = (results: Results): Target[] =>
  [speed, againstSpark, againstKafkajs, latency, soundness].flatMap((judge) => judge(results));
