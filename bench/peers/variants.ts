// The word count in two forms, in turns: one process against two, with a checkpoint or a shuffle against without, and
// with every word shuffled against Kafka Streams.
import { Input } from './inputs.js';
import { measure, measureDrained, NODE_SPAN, type Measurement } from './measure.js';
import type { Options } from './options.js';
import { KAFKA_STREAMS, ourProgram, type OurSettings } from './peers.js';
import type { Program } from './run.js';
import { FIGURES, figures, medianOf, printTable, progress, rounded, summary, verdict, whole } from './tables.js';
import { withTopic } from './topic.js';

type Forms = Record<string, Program>;

const words = (settings?: OurSettings) => ourProgram('words', settings);

/** Prints both forms' figures and gives the second's over the first's. */
async function pair(title: string, forms: Forms, rounds: number, turn: (program: Program) => Promise<Measurement>) {
  const entries = Object.entries(forms).map(([name, program]) => ({ name, program, runs: [] as Measurement[] }));
  for (let round = 0; round < rounds; round++) {
    for (const { name, program, runs } of round % 2 ? entries.toReversed() : entries) {
      const run = await turn(program);
      runs.push(run);
      progress(`${name}, round ${round + 1}, for ${whole(run.seconds)} s. ${summary(run)}`);
    }
  }
  const rows = entries.map(({ name, runs }) => [name, ...figures(runs)]);
  printTable(`Word count: ${title}`, ['', ...FIGURES], rows);
  return (figure: 'perSecond' | 'perCpuSecond') =>
    medianOf(entries[1].runs, figure) / medianOf(entries[0].runs, figure);
}

const onBacklog = (broker: string, options: Options, title: string, forms: Forms) =>
  withTopic(broker, new Input('words'), options.scaled(25e6), (topic) =>
    pair(title, forms, options.rounds, (program) => measure(program, topic, { ...NODE_SPAN, warmUp: 6 })),
  );

/** From one drained topic to the next, so that the work before a shuffle counts in full. */
function drained(broker: string, options: Options, title: string, forms: Forms, records: number) {
  const input = new Input('words');
  const [warmUp, all] = [records / 5, records].map(options.scaled);
  return pair(title, forms, options.rounds, (program) => measureDrained(program, broker, input, warmUp, all));
}

export async function workers(broker: string, options: Options): Promise<void> {
  const forms = { 'One process': words({ processes: 1 }), 'Two processes': words({ processes: 2 }) };
  const gain = (await onBacklog(broker, options, 'one process against two', forms))('perSecond');
  console.log(
    `\nTwo processes read ${rounded(gain)}× the records a second of one. Target, 1.6×: ${verdict(gain >= 1.6)}.`,
  );
}

export async function shuffle(broker: string, options: Options): Promise<void> {
  const forms = {
    'No shuffle': words({ processes: 1 }),
    'Counts shuffled': words({ processes: 1, shuffle: 'counts' }),
  };
  const ratio = await drained(broker, options, 'the cost of a shuffle after countByValue', forms, 5e6);
  const kept = 100 * ratio('perCpuSecond');
  console.log(
    `\nWith the shuffle it keeps ${kept.toFixed(1)}% of its records a CPU-second. Target, 75%: ${verdict(kept >= 75)}.`,
  );
}

export async function repartition(broker: string, options: Options): Promise<void> {
  const forms = {
    [KAFKA_STREAMS.title]: await KAFKA_STREAMS.prepare(),
    Ours: words({ processes: 2, shuffle: 'records' }),
  };
  const lead = (await drained(broker, options, 'every word through a topic', forms, 3.5e6))('perCpuSecond');
  console.log(`\nOurs reads ${rounded(lead)}× the records a CPU-second. Target, 2×: ${verdict(lead >= 2)}.`);
}

export async function checkpoint(broker: string, options: Options): Promise<void> {
  const forms = { 'No checkpoint': words({ saved: false }), Checkpoint: words() };
  const ratio = await onBacklog(broker, options, 'the cost of a checkpoint', forms);
  const [wall, cpu] = (['perSecond', 'perCpuSecond'] as const).map((figure) => 100 * (1 - ratio(figure)));
  console.log(
    `\nA checkpoint costs ${wall.toFixed(1)}% of the records a second and ${cpu.toFixed(1)}% of the records a ` +
      `CPU-second. Target, at most 10% of the records a second: ${verdict(wall <= 10)}.`,
  );
}
