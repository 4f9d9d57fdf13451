import { parseArgs } from 'node:util';
import { STEP } from './inputs.js';
import { PEER_NAMES } from './peers.js';
import { WORKLOAD_NAMES } from './workloads.js';

/** In the order in which they run. Latency is measured before large topics have kept the disk busy. */
const PARTS = [
  'check',
  'latency',
  'compare',
  'workers',
  'shuffle',
  'repartition',
  'checkpoint',
  'soak',
  'backlog',
  'report',
] as const;
const USUAL_PARTS = ['latency', 'compare', 'report'];
const RESULTS = 'bench/peers/results.json';

const USAGE = `Usage: npm run bench:peers -- [PART...] [OPTION...]
Parts: ${PARTS.join(', ')}. Default: ${USUAL_PARTS.join(', ')}.
  --peers A,B       Of ${PEER_NAMES.join(', ')}. Default: all.
  --workloads A,B   Of ${WORKLOAD_NAMES.join(', ')}. Default: all.
  --results FILE    Where latency and compare save, and report reads. Default ${RESULTS}.
  --docs            Makes report rewrite its part of docs/performance.md, and the chart.
  --seconds N       How long a JVM is measured, after a warm-up of a quarter of that. Default 60.
  --scale X         Multiplies the number of records that are written at first. Default 1.
  --rounds N        For workers, shuffle, repartition and checkpoint. Default 1.
  --minutes N       How long the soak lasts. Default 10.
  --profile FOLDER  Writes a CPU profile of ours for each workload in compare.
  --no-build        Uses the last run's build of the package.`;

export type Options = ReturnType<typeof parse>;

function parse(args: string[]) {
  const text = (fallback: string | readonly string[]) => ({ type: 'string', default: String(fallback) }) as const;
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      peers: text(PEER_NAMES),
      workloads: text(WORKLOAD_NAMES),
      results: text(RESULTS),
      docs: { type: 'boolean' },
      seconds: text('60'),
      scale: text('1'),
      rounds: text('1'),
      minutes: text('10'),
      profile: { type: 'string' },
      'no-build': { type: 'boolean' },
      help: { type: 'boolean' },
    },
  });
  if (values.help) {
    console.log(USAGE);
    process.exit();
  }
  const among = <T extends string>(all: readonly T[], given: readonly string[]) => {
    const unknown = given.find((name) => !all.includes(name as T));
    if (unknown !== undefined) throw new Error(`'${unknown}' is not one of ${all.join(', ')}.`);
    return all.filter((name) => given.includes(name));
  };
  const positive = (option: 'rounds' | 'scale' | 'seconds' | 'minutes') => {
    const value = Number(values[option]);
    if (value > 0 && value < Infinity) return value;
    throw new Error(`--${option} is '${values[option]}'. Use a number above zero.`);
  };
  const scale = positive('scale');
  return {
    parts: among(PARTS, positionals.length > 0 ? positionals : USUAL_PARTS),
    peers: among(PEER_NAMES, values.peers.split(',')),
    workloads: among(WORKLOAD_NAMES, values.workloads.split(',')),
    results: values.results,
    docs: values.docs,
    rounds: Math.ceil(positive('rounds')),
    seconds: positive('seconds'),
    minutes: positive('minutes'),
    profile: values.profile,
    build: !values['no-build'],
    scaled: (records: number) => Math.ceil((records * scale) / STEP) * STEP,
  };
}

export function readOptions(args: string[]): Options {
  try {
    return parse(args);
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}
