// Our own job in two forms, in turns: one process against two, and with a checkpoint or a shuffle against without.
import { measure, measureDrained, type Measurement } from './measure.js';
import type { Options } from './options.js';
import { ourProgram } from './peers.js';
import type { Program } from './run.js';
import { FIGURES, figures, medianOf, printTable, progress, rounded, summary, verdict } from './tables.js';
import { withTopic } from './topic.js';
import { Workload } from './workloads.js';

/** Prints both forms' figures and gives the second's over the first's. */
async function pair(
  broker: string,
  options: Options,
  title: string,
  thousands: [number, number],
  forms: Record<string, Program>,
  { workload = options.workloads[0], drained = false } = {},
) {
  const stretch = options.stretch(thousands);
  const entries = Object.entries(forms).map(([name, program]) => ({ name, program, runs: [] as Measurement[] }));
  const takeTurns = async (turn: (program: Program) => Promise<Measurement>) => {
    for (let round = 0; round < options.rounds; round++) {
      for (const { name, program, runs } of round % 2 ? entries.toReversed() : entries) {
        runs.push(await turn(program));
        progress(`${name}, round ${round + 1}. ${summary(runs.at(-1)!)}`);
      }
    }
  };
  if (drained) {
    await takeTurns((program) => measureDrained(program, broker, workload, stretch));
  } else {
    await withTopic(broker, workload, stretch.records, (topic) =>
      takeTurns((program) => measure(program, topic, stretch.warmUp)),
    );
  }
  const rows = entries.map(({ name, runs }) => [name, ...figures(runs)]);
  printTable(`${workload.title}: ${title}`, ['', ...FIGURES], rows);
  return (figure: keyof Measurement) => medianOf(entries[1].runs, figure) / medianOf(entries[0].runs, figure);
}

export async function workers(broker: string, options: Options): Promise<void> {
  const settings = options.unbound(options.workloads[0].name);
  const forms = {
    'One process': ourProgram({ ...settings, processes: 1 }),
    'Two processes': ourProgram({ ...settings, processes: 2 }),
  };
  const title = `one process against two, with a buffer of ${settings.bufferMiB} MiB each`;
  const gain = (await pair(broker, options, title, [1200, 6000], forms))('perSecond');
  console.log(
    `\nTwo processes read ${rounded(gain)}× the records a second of one. Target, 1.6×: ${verdict(gain >= 1.6)}.`,
  );
}

/** Both forms are measured from one drained topic to the next, so that the work before the shuffle counts in full. */
export async function shuffle(broker: string, options: Options): Promise<void> {
  const settings = { ...options.ours('words'), processes: 1 };
  const forms = {
    'No shuffle': ourProgram(settings),
    'Counts shuffled': ourProgram({ ...settings, shuffle: 'counts' }, options.profile),
  };
  const how = { workload: new Workload('words'), drained: true };
  const ratio = await pair(broker, options, 'the cost of a shuffle after countByValue', [600, 2600], forms, how);
  const kept = 100 * ratio('perCpuSecond');
  console.log(
    `\nWith the shuffle it keeps ${kept.toFixed(1)}% of its records a CPU-second. Target, 75%: ${verdict(kept >= 75)}.`,
  );
}

export async function checkpoint(broker: string, options: Options): Promise<void> {
  // The buffer is large enough not to be what limits a batch, which would hide the cost.
  const settings = { batchInterval: '1s', bufferMiB: options.workloads[0].name === 'words' ? 256 : 1024 };
  const forms = { 'No checkpoint': ourProgram({ ...settings, saved: false }), Checkpoint: ourProgram(settings) };
  const ratio = await pair(broker, options, 'the cost of a checkpoint, with 1 s batches', [900, 6000], forms);
  const [wall, cpu] = (['perSecond', 'perCpuSecond'] as const).map((figure) => 100 * (1 - ratio(figure)));
  console.log(
    `\nA checkpoint costs ${wall.toFixed(1)}% of the records a second and ${cpu.toFixed(1)}% of the records a ` +
      `CPU-second. Target, at most 10% of the records a second: ${verdict(wall <= 10)}.`,
  );
}
