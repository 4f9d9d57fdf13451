import { join } from 'node:path';
import { Backends, type Backend } from './backends.js';
import { COMBINED_FAULTS } from './combined-faults.js';
import { FAILOVER_FAULTS } from './failover-faults.js';
import type { Layout, Scene } from './fault.js';
import { Feeder } from './feeder.js';
import { Fleet, Refusal } from './fleet.js';
import { compare, expectedTotals } from './model.js';
import { PROCESS_FAULTS } from './process-faults.js';
import { SHUFFLE, SINKS, WINDOW, type WorkerSettings } from './protocol.js';
import { seeded } from './random.js';
import type { Rig } from './rig.js';
import { SERVER_FAULTS } from './server-faults.js';
import { endsOf, prepare, readTotals } from './totals.js';

const FAULTS = { ...PROCESS_FAULTS, ...SERVER_FAULTS, ...COMBINED_FAULTS, ...FAILOVER_FAULTS };
/** A fault that misses the records this often in a row fails the run. */
const ATTEMPTS = 20;
const LINES_OF_HISTORY = 60;

export interface Scenario extends Layout, Pick<WorkerSettings, 'name' | 'batchSize' | 'unchecked'> {
  seed: number;
  /** Default: the heap. */
  state?: Backend;
  /** Each of these lands at least once. Default: all that suit the layout. */
  kinds?: string[];
  /** Faults go on until this many have landed, and the job has committed this many records. */
  atLeast?: { faults: number; records: number };
  /** Gets a line for each fault. */
  onFault?(line: string): void;
  /** Gets a line for everything that happens. */
  onTrace?(line: string): void;
}

export type Outcome = Awaited<ReturnType<typeof runScenario>>;

export function kindsFor(layout: Layout) {
  const dealt = { safe: { ...PROCESS_FAULTS, ...FAILOVER_FAULTS }, lossy: FAILOVER_FAULTS }[layout.failovers] ?? FAULTS;
  return Object.keys(dealt).filter((kind) => dealt[kind].suits?.(layout) ?? true);
}

const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b, 0);

/** Deals every kind once, and then rounds of the quick ones. Each waits for the job to recover from the last. */
async function injectFaults(scene: Omit<Scene, 'random'>, scenario: Scenario, note: (line: string) => void) {
  const { fleet } = scene;
  const { seed, kinds = kindsFor(scenario), atLeast = { faults: 0, records: 0 } } = scenario;
  const landed: { kind: string; recovery: number }[] = [];
  const enough = () =>
    landed.length >= Math.max(kinds.length, atLeast.faults) &&
    sum(fleet.positions.map(({ offset }) => offset)) >= atLeast.records;

  const dealer = seeded(seed);
  const deck = dealer.shuffle(kinds);
  while (!enough()) {
    if (deck.length === 0) deck.push(...dealer.shuffle(kinds.filter((kind) => !FAULTS[kind].slow)));
    const kind = deck.shift();
    for (let attempt = 1, struck = false; !struck; attempt++) {
      if (attempt > ATTEMPTS) throw new Error(`'${kind}' never landed while records were being processed.`);
      note(`FAULT ${kind}`);
      const began = Date.now();
      struck = await FAULTS[kind].inject({ ...scene, random: seeded(seed, landed.length, attempt) });
      const over = Date.now();
      await fleet.progress();
      fleet.outage = false;
      const recovery = Date.now() - over;
      if (struck) landed.push({ kind, recovery });
      scenario.onFault?.(`${struck ? landed.length : 'missed'}. ${kind} (${over - began} ms), recovery ${recovery} ms`);
    }
  }
  return landed;
}

/** Ends the input, lets the last windows come out, and stops the workers. */
async function drain(fleet: Fleet, feeder: Feeder, shuffleEnds: () => Promise<number[]>) {
  await feeder.finish();
  await fleet.until('the last records', () => fleet.positions.every(({ offset }, n) => offset > feeder.counts[n]));
  // Reading a shuffle can add to it, since watermarks go through it too.
  for (let ends: number[], read: number[]; String((ends = await shuffleEnds())) !== String(read); read = ends)
    await fleet.until('the shuffle to be read', () => ends.every((end, n) => fleet.positions[n].shuffled >= end));
  await fleet.until('the last windows', () =>
    fleet.positions.every(({ time, timeOfRecords }) => time >= timeOfRecords + WINDOW.length),
  );
  await Promise.all([...fleet.members].map((worker) => fleet.dismiss(worker)));
}

/** Runs the job through faults, and compares each sink with the model. It throws if a worker hangs or ends badly, and a `Refusal` if the job has refused to go on. */
export async function runScenario(rig: Rig, scenario: Scenario) {
  const { name, topology, shuffled, store, failovers, batchSize, unchecked, seed } = scenario;
  const began = Date.now();
  const history: string[] = [];
  const note = (line: string) => {
    history.push(`${((Date.now() - began) / 1000).toFixed(3)} ${line}`);
    scenario.onTrace?.(history.at(-1));
    if (history.length > LINES_OF_HISTORY) history.shift();
  };
  const folder = join(rig.workspace.folder, name);
  const addresses = rig.addressesFor(store);
  const backends = new Backends(scenario.state ?? 'heap', folder);
  const fleet = new Fleet(
    rig.workspace,
    { name, topology, shuffled, store, failovers, batchSize, unchecked, folder, addresses },
    note,
    backends,
  );
  const feeder = new Feeder(rig.servers.kafka, fleet, { topic: `${name}-in`, seed, batchSize });

  try {
    if (failovers) await rig.servers.postgres.setSynchronous(failovers === 'safe');
    await prepare(rig, name);
    feeder.start();
    fleet.start();
    if (topology === 'partitioned') fleet.start();
    await fleet.progress();
    const faults = await injectFaults({ rig, fleet, feeder, topology, store, failovers }, scenario, note);
    await drain(fleet, feeder, async () => (shuffled ? endsOf(rig, `${name}-shuffle-${SHUFFLE}`) : []));
    if (fleet.replays === 0 && faults.some(({ kind }) => kind === 'kill: written'))
      throw new Error('No batch was replayed.');

    const expected = expectedTotals(seed, feeder.counts);
    const found = await readTotals(rig, name, folder);
    return {
      faults,
      records: sum(feeder.counts),
      replays: fleet.replays,
      errors: fleet.errors,
      backends: backends.counts,
      totals: expected.size,
      sinks: Object.fromEntries(SINKS.map((sink) => [sink, compare(expected, found[sink])])),
      duration: Date.now() - began,
    };
  } catch (cause) {
    if (cause instanceof Refusal) throw cause;
    throw new Error(`${name}, seed ${seed}: ${cause.message}\nWhat led to it:\n${history.join('\n')}`, { cause });
  } finally {
    await Promise.all([fleet.close(), feeder.stop()]);
  }
}
