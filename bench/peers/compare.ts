// Ours beside each peer, in turns, on the same records.
import { median } from '../harness.js';
import { measure, measureDrained, type Measurement } from './measure.js';
import type { Options } from './options.js';
import { OUR_THOUSANDS, ourProgram, PEERS, type Peer } from './peers.js';
import type { Program } from './run.js';
import { FIGURES, figures, medianOf, printTable, progress, rounded, summary, verdict, whole } from './tables.js';
import { Topic } from './topic.js';
import type { Workload } from './workloads.js';

interface Entry {
  name: string;
  peer: Peer;
  program?: Program;
  runs: Measurement[];
  failure?: string;
}

/** A failure ends that peer's turns, and stands in the results. */
async function attempt(entry: Entry, work: () => Promise<unknown>) {
  if (entry.failure) return;
  try {
    await work();
  } catch (error) {
    entry.failure = error.message;
    process.exitCode = 1;
    progress(`${entry.name} failed: ${error.message}`);
  }
}

async function race(broker: string, workload: Workload, entries: Entry[], options: Options) {
  const topics = new Map<number, Topic>();
  async function turn({ peer, program }: Entry) {
    const stretch = options.stretch(peer.thousands[workload.name]);
    if (peer.shufflesThroughKafka) return measureDrained(program!, broker, workload, stretch);
    return measure(program!, topics.get(stretch.records)!, stretch.warmUp);
  }

  for (const { peer, failure } of entries) {
    const { records } = options.stretch(peer.thousands[workload.name]);
    if (failure || peer.shufflesThroughKafka || topics.has(records)) continue;
    progress(`${workload.name}: writing ${whole(records)} records`);
    topics.set(records, await Topic.create(broker, workload, records));
  }
  for (let round = 0; round < options.rounds; round++) {
    // Each round starts with another contender, so that none always follows the filling of the topics.
    const first = round % entries.length;
    for (const entry of [...entries.slice(first), ...entries.slice(0, first)]) {
      await attempt(entry, async () => {
        entry.runs.push(await turn(entry));
        progress(`${workload.name}, round ${round + 1}, ${entry.name}. ${summary(entry.runs.at(-1)!)}`);
      });
    }
  }
  for (const topic of topics.values()) await topic.delete();
}

function printFigures(workload: Workload, entries: Entry[], options: Options) {
  const rows = entries.map(({ peer, runs, failure }) => {
    const { warmUp, records } = options.stretch(peer.thousands[workload.name]);
    const cells = failure ? FIGURES.map(() => 'failed') : figures(runs);
    return [peer.title, ...cells, `${whole(warmUp)} / ${whole(records)}`];
  });
  printTable(workload.title, ['', ...FIGURES, 'Records: warm-up / all'], rows);
  for (const { peer, failure } of entries) {
    if (failure) console.log(`\n${peer.title} failed:\n\n\`\`\`text\n${failure}\n\`\`\``);
  }
}

/** A JVM that is still compiling would do better in a longer run, so its target is judged without that time. */
function printTargets(workload: Workload, [ours, ...others]: Entry[]) {
  if (ours.name !== 'ours' || ours.failure || others.length === 0) return;
  const ratio = (runs: Measurement[], figure: keyof Measurement) =>
    medianOf(ours.runs, figure) / medianOf(runs, figure);
  const times = (value: number) => `${rounded(value)}×`;
  const rows = others.map(({ peer, runs, failure }) => {
    if (failure) return [peer.title, '', '', '', times(peer.target!), 'not measured'];
    const compiled = median(runs.map((run) => run.perCpuSecond / (1 - run.compiling)));
    const lead = medianOf(ours.runs, 'perCpuSecond') / compiled;
    const ratios = [ratio(runs, 'perSecond'), ratio(runs, 'perCpuSecond'), lead, peer.target!];
    return [peer.title, ...ratios.map(times), verdict(lead >= peer.target!)];
  });
  const head = ['Ours against', 'Records/s', 'Records/CPU-s', "Without the JVM's compiler time", 'Target', ''];
  printTable(`${workload.title}: targets`, head, rows);

  const spark = others.find(({ name, failure }) => name === 'spark' && !failure);
  if (!spark) return;
  const share = ratio(spark.runs, 'peakMiB');
  console.log(`\nOur peak memory is ${whole(100 * share)}% of Spark's. Target, 25%: ${verdict(share <= 0.25)}.`);
}

export async function compare(broker: string, options: Options): Promise<void> {
  const ours: Peer = {
    title: 'rxjs-microbatch',
    thousands: OUR_THOUSANDS,
    prepare: async (workload) => ourProgram(options.ours(workload), options.profile),
  };
  const chosen = Object.entries({ ours, ...PEERS }).filter(([name]) => options.peers.includes(name));
  for (const workload of options.workloads) await contest(broker, workload, chosen, options);
}

/** Kafka Streams sends every record that it counts through a topic, on two threads. Here ours does the same. */
export async function repartition(broker: string, options: Options): Promise<void> {
  const ours: Peer = {
    title: 'rxjs-microbatch, every record shuffled',
    thousands: { words: [200, 800], yahoo: [1200, 4000] },
    shufflesThroughKafka: true,
    prepare: async (workload) =>
      ourProgram({ ...options.ours(workload), processes: 2, shuffle: 'records' }, options.profile),
  };
  const chosen = Object.entries({ ours, streams: PEERS.streams }).filter(([name]) => options.peers.includes(name));
  await contest(broker, options.workloads[0], chosen, options);
}

async function contest(broker: string, workload: Workload, peers: [string, Peer][], options: Options) {
  const entries: Entry[] = peers.map(([name, peer]) => ({ name, peer, runs: [] }));
  for (const entry of entries) {
    await attempt(entry, async () => (entry.program = await entry.peer.prepare(workload.name)));
  }
  await race(broker, workload, entries, options);
  printFigures(workload, entries, options);
  printTargets(workload, entries);
}
