import { parseArgs } from 'node:util';
import type { Stretch } from './measure.js';
import { OUR_SETTINGS, PEERS, type OurSettings } from './peers.js';
import { STEP, Workload, WORKLOAD_NAMES, type WorkloadName } from './workloads.js';

const USUAL_PARTS = ['compare', 'latency', 'workers', 'shuffle', 'repartition', 'checkpoint'] as const;
const PARTS = [...USUAL_PARTS, 'soak', 'backlog'] as const;
const CONTENDERS = ['ours', ...Object.keys(PEERS)];

const USAGE = `Usage: npm run bench:peers -- [PART...] [OPTION...]
Parts: ${PARTS.join(', ')}. Default: ${USUAL_PARTS.join(', ')}.
  --peers A,B       Of ${CONTENDERS.join(', ')}. Default: all.
  --workloads A,B   Of ${WORKLOAD_NAMES.join(', ')}. Default: both.
  --rounds N        Default 3.
  --scale X         Multiplies the number of records. Default 1.
  --seconds N       How long latency is measured. Default 10.
  --minutes N       How long the soak lasts. Default 10.
  --interval TIME   Our batch interval, where the part does not set it.
  --buffer MIB      Our maxBufferBytes, likewise.
  --profile FOLDER  Writes CPU profiles of our runs in compare, shuffle and repartition.
  --no-build        Uses the last run's build of the package.`;

export type Options = ReturnType<typeof parse>;

function parse(args: string[]) {
  const text = (fallback: string | readonly string[]) => ({ type: 'string', default: String(fallback) }) as const;
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      peers: text(CONTENDERS),
      workloads: text(WORKLOAD_NAMES),
      rounds: text('3'),
      scale: text('1'),
      seconds: text('10'),
      minutes: text('10'),
      interval: { type: 'string' },
      buffer: { type: 'string' },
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
  const positive = (option: 'rounds' | 'scale' | 'seconds' | 'minutes' | 'buffer') => {
    const value = Number(values[option]);
    if (value > 0 && value < Infinity) return value;
    throw new Error(`--${option} is '${values[option]}'. Use a number above zero.`);
  };
  const scale = positive('scale');
  const buffer = values.buffer === undefined ? undefined : positive('buffer');
  return {
    parts: among(PARTS, positionals.length > 0 ? positionals : USUAL_PARTS),
    peers: among(CONTENDERS, values.peers.split(',')),
    workloads: among(WORKLOAD_NAMES, values.workloads.split(',')).map((name) => new Workload(name)),
    rounds: Math.ceil(positive('rounds')),
    seconds: positive('seconds'),
    minutes: positive('minutes'),
    ours: (workload: WorkloadName): OurSettings => ({
      batchInterval: values.interval ?? OUR_SETTINGS[workload].batchInterval,
      bufferMiB: buffer ?? OUR_SETTINGS[workload].bufferMiB,
    }),
    /** With a buffer that does not limit a batch. If it did, a second process would gain just by having its own. */
    unbound: (workload: WorkloadName): OurSettings => ({
      batchInterval: values.interval ?? OUR_SETTINGS[workload].batchInterval,
      bufferMiB: buffer ?? 64,
    }),
    profile: values.profile,
    build: !values['no-build'],
    /** Scales thousands of records: to warm up, and in all. */
    stretch([warmUp, records]: readonly [number, number]): Stretch {
      const scaled = (thousands: number) => Math.ceil((thousands * 1000 * scale) / STEP) * STEP;
      return { warmUp: scaled(warmUp), records: Math.max(scaled(records), scaled(warmUp) + STEP) };
    },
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
