// npm run chaos [-- --seed N] [--only NAME] [--kinds PATTERN] [--state heap|disk|mixed] [--kafka-version V] [--trace]
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { ensureTools } from '../services/tools.js';
import { TURNS, type Backend } from './backends.js';
import { runOnCluster } from './cluster.js';
import { controlScenario } from './control.js';
import { Refusal } from './fleet.js';
import { startRig } from './rig.js';
import { kindsFor, runScenario, type Outcome, type Scenario } from './scenario.js';

const LAYOUTS = [
  { name: 'single_directory', topology: 'single', store: 'directory', atLeast: { faults: 70, records: 300_000 } },
  { name: 'single_redis', topology: 'single', store: 'redis', atLeast: { faults: 70, records: 300_000 } },
  { name: 'partitioned', topology: 'partitioned', store: 'redis', atLeast: { faults: 60, records: 400_000 } },
  {
    name: 'shuffled',
    topology: 'partitioned',
    shuffled: true,
    store: 'redis',
    atLeast: { faults: 60, records: 400_000 },
  },
  { name: 'single_mysql', topology: 'single', store: 'mysql' },
  { name: 'partitioned_postgres', topology: 'partitioned', store: 'postgres' },
  { name: 'failover_redis', topology: 'single', store: 'redis', failovers: 'safe' },
  { name: 'failover_postgres', topology: 'single', store: 'postgres', failovers: 'safe' },
  { name: 'lossy_redis', topology: 'single', store: 'directory', failovers: 'lossy', losing: /redis/ },
  { name: 'lossy_postgres', topology: 'single', store: 'postgres', failovers: 'lossy', losing: /postgres/ },
] as const;

function refuse(problem: string): never {
  console.error(
    `${problem}\nUsage: npm run chaos -- [--seed N] [--only NAME] [--kinds PATTERN] [--state heap|disk|mixed] [--kafka-version V] [--trace]`,
  );
  process.exit(2);
}

function readArguments() {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({
    options: { seed: text, only: text, kinds: text, state: text, 'kafka-version': text, trace: { type: 'boolean' } },
  });
  if (!/^\d{1,9}$/.test((values.seed ??= String(randomInt(1e9))))) refuse('--seed takes up to nine digits.');
  const seed = Number(values.seed);
  const state = (values.state ?? 'heap') as Backend;
  if (!Object.hasOwn(TURNS, state)) refuse('--state takes heap, disk or mixed.');
  const wanted = new RegExp(values.kinds ?? '');
  const all: Scenario[] = LAYOUTS.map((layout, n) => {
    const kinds = kindsFor(layout).filter((kind) => wanted.test(kind) && (layout.losing?.test(kind) ?? true));
    return { ...layout, kinds, state, seed: seed + n, batchSize: 800 };
  });
  all.push(controlScenario(seed));
  const scenarios = all.filter(({ name }) => name === (values.only ?? name));
  if (scenarios.length === 0 && values.only !== 'cluster') {
    refuse(`--only takes one of: ${all.map(({ name }) => name).join(', ')}, cluster.`);
  }
  const idle = scenarios.find(({ kinds }) => kinds.length === 0);
  if (idle) refuse(`--kinds matches no fault of ${idle.name}, which has: ${kindsFor(idle).join(', ')}.`);
  return { values, scenarios };
}

function printRecoveries(faults: Outcome['faults']) {
  const byKind = {};
  for (const { kind, recovery } of faults.toSorted((a, b) => a.kind.localeCompare(b.kind))) {
    const row = (byKind[kind] ??= { landed: 0, 'slowest recovery, ms': 0 });
    row.landed++;
    row['slowest recovery, ms'] = Math.max(row['slowest recovery, ms'], recovery);
  }
  console.table(byKind);
}

/** Prints an outcome, and says whether it is the right one. */
function judge({ unchecked, state = 'heap' }: Scenario, outcome: Outcome) {
  const { faults, records, replays, errors, backends, totals, sinks, duration } = outcome;
  printRecoveries(faults);
  console.log(`${faults.length} faults, ${records} records, ${replays} replays, ${Math.round(duration / 1000)} s`);
  console.log(`Errors that the faults explain: ${JSON.stringify(errors)}`);
  if (state !== 'heap') console.log(`Starts by where the state was, and folders rebuilt: ${JSON.stringify(backends)}`);
  for (const [sink, { tooHigh, tooLow, examples }] of Object.entries(sinks)) {
    const example = examples.length > 0 ? `, such as ${JSON.stringify(examples[0])}` : '';
    console.log(`${sink}: of ${totals} totals, ${tooHigh} too high and ${tooLow} too low${example}`);
  }
  return Object.values(sinks).every(({ tooHigh, tooLow }) => tooLow === 0 && tooHigh > 0 === Boolean(unchecked));
}

async function main({ values, scenarios }: ReturnType<typeof readArguments>) {
  const began = Date.now();
  const options = Object.entries(values).map(([name, value]) => `--${name}${value === true ? '' : ` '${value}'`}`);
  const repeat = `Seed ${values.seed}. For the same records and order of faults: npm run chaos -- ${options.join(' ')}`;
  console.log(repeat);
  await ensureTools(['kcat']);
  let rig = scenarios.length > 0 ? await startRig(Boolean(scenarios[0].failovers)) : undefined;
  const total = { faults: 0, records: 0, replays: 0 };
  try {
    for (const scenario of scenarios) {
      console.log(
        `\n${scenario.name}${scenario.unchecked ? ': with no batch check, every sink must be too high' : ''}`,
      );
      const onTrace = values.trace ? console.log : undefined;
      if (rig.replicated !== Boolean(scenario.failovers)) rig = await rig.stop().then(() => startRig(!rig.replicated));
      const outcome = await runScenario(rig, { ...scenario, onFault: console.log, onTrace }).catch((error) =>
        error instanceof Refusal
          ? console.log(`The job refused to go on, with ${error.message}`)
          : Promise.reject(error),
      );
      if (!outcome) {
        total.faults++;
        continue;
      }
      if (!judge(scenario, outcome)) throw new Error(`${scenario.name} has the wrong totals.`);
      if (scenario.unchecked) continue;
      total.faults += outcome.faults.length;
      total.records += outcome.records;
      total.replays += outcome.replays;
    }
    if (values.only ? values.only === 'cluster' : !values.kinds) {
      await rig?.stop();
      rig = undefined;
      console.log('\ncluster');
      const { faults, records, replays, version } = await runOnCluster({
        version: values['kafka-version'],
        seed: Number(values.seed),
        kinds: new RegExp(values.kinds ?? ''),
        onFault: console.log,
        onTrace: values.trace ? console.log : undefined,
      });
      printRecoveries(faults);
      console.log(`Kafka ${version}: ${faults.length} faults, ${replays} replays, and each of ${records} records once`);
      total.faults += faults.length;
      total.records += records;
      total.replays += replays;
    }
    const seconds = Math.round((Date.now() - began) / 1000);
    console.log(`\nPassed: ${total.faults} faults, ${total.records} records, ${total.replays} replays, ${seconds} s`);
  } catch (error) {
    console.error(`\nFAILED: ${error.message}`);
    process.exitCode = 1;
  } finally {
    await rig?.stop();
    console.log(repeat);
  }
}

let given;
try {
  given = readArguments();
} catch (error) {
  refuse(error.message);
}
// An interrupt needs no handler: watchdogs end the servers and the workers however this process ends.
await main(given);
