// Each contender: how it is installed and started, and how much it reads.
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { cached } from '../../test/services/cache.js';
import { KAFKA_VERSION, mavenClasspath } from '../../test/services/java.js';
import { run } from '../../test/services/run.js';
import type { Program } from './run.js';
import type { WorkloadName } from './workloads.js';

export interface Peer {
  title: string;
  /** Installs or builds what it needs. */
  prepare(workload: WorkloadName): Promise<Program>;
  /** Thousands of records: to warm up, and in all. */
  thousands: Record<WorkloadName, [number, number]>;
  /** It sends each record to its key's task through a topic. */
  shufflesThroughKafka?: boolean;
  /** How many times its records a CPU-second we aim for. */
  target?: number;
}

export interface OurSettings {
  batchInterval: string;
  bufferMiB: number;
  saved?: boolean;
  /** Uses `runPartitioned`, with this many. */
  processes?: number;
  /** What goes through `shuffleByKey`: each batch's counts, or every record that is counted. */
  shuffle?: 'counts' | 'records';
}

const SPARK_VERSION = '4.3.0';
const KAFKATS = { '@kafkats/flow': '0.12.0', '@kafkats/client': '0.12.0', '@node-rs/crc32': '1.10.8' };
const PROGRAMS = resolve('bench/peers/programs');
const BUILD = resolve('.cache/bench-peers');
const source = (file: string) => readFileSync(join(PROGRAMS, file), 'utf8');

/** Puts a program where it finds its packages. */
function nodeProgram(file: string, folder: string): Program {
  for (const name of [file, 'shared.mjs']) cpSync(join(PROGRAMS, name), join(folder, name));
  return { command: [process.execPath, join(folder, file)] };
}

async function javaProgram(main: string, coordinates: string[], flags: string[]): Promise<Program> {
  const jars = await mavenClasspath(coordinates);
  const files = [`${main}.java`, 'Shared.java'];
  const classes = await cached(`peer-${main.toLowerCase()}`, jars + files.map(source).join(), (folder) =>
    run('javac', ['-proc:none', '-cp', jars, '-d', folder, ...files], { cwd: PROGRAMS }),
  );
  // Compiler threads that never end keep their CPU time where it can be read.
  const common = ['-XX:+UseParallelGC', '-XX:-UseDynamicNumberOfCompilerThreads', '-XX:-UsePerfData'];
  return { command: ['java', ...common, '-Djava.io.tmpdir=.', ...flags, '-cp', `${classes}:${jars}`, main] };
}

/** Builds the package, and copies it to a folder of its own. */
export async function buildOurs(): Promise<void> {
  rmSync(BUILD, { recursive: true, force: true });
  await run(process.execPath, ['scripts/build.mjs']);
  cpSync('dist', join(BUILD, 'dist'), { recursive: true });
  cpSync('package.json', join(BUILD, 'package.json'));
}

export function ourProgram(settings: OurSettings, profileTo?: string): Program {
  const [node, file] = nodeProgram('ours.mjs', BUILD).command;
  const flags = profileTo ? ['--cpu-prof', `--cpu-prof-dir=${resolve(profileTo)}`] : [];
  return {
    command: [node, ...flags, file],
    env: { SETTINGS: JSON.stringify(settings) },
    processes: settings.processes,
  };
}

const spark: Peer = {
  title: `Spark Streaming ${SPARK_VERSION}`,
  thousands: { words: [2000, 4900], yahoo: [4000, 9800] },
  target: 2,
  async prepare() {
    const jars = ['', '-kafka-0-10'].map((part) => `org.apache.spark:spark-streaming${part}_2.13:${SPARK_VERSION}`);
    // What spark-submit opens, and its default heap.
    const packages = ['lang', 'lang.invoke', 'lang.reflect', 'io', 'net', 'nio', 'util', 'util.concurrent'];
    const opens = [...packages.map((name) => `java.${name}`), 'sun.nio.ch', 'sun.nio.cs', 'sun.security.action'];
    const flags = ['-Xmx1g', ...opens.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`)];
    const env = { SPARK_LOCAL_IP: '127.0.0.1', SPARK_LOCAL_HOSTNAME: 'localhost' };
    return { ...(await javaProgram('Spark', jars, flags)), env };
  },
};

const streams: Peer = {
  title: `Kafka Streams ${KAFKA_VERSION}`,
  thousands: { words: [200, 350], yahoo: [1800, 3200] },
  shufflesThroughKafka: true,
  target: 2,
  prepare: () =>
    javaProgram(
      'Streams',
      [`org.apache.kafka:kafka-streams:${KAFKA_VERSION}`, 'org.slf4j:slf4j-simple:1.7.36'],
      ['-Xmx1g', '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn'],
    ),
};

const quix: Peer = {
  title: `Quix Streams ${/quixstreams==(.*)/.exec(source('requirements.txt'))![1]}`,
  thousands: { words: [1, 13], yahoo: [3, 100] },
  shufflesThroughKafka: true,
  target: 5,
  async prepare() {
    const folder = await cached('peer-quix', source('requirements.txt'), async (folder) => {
      await run('python3', ['-m', 'venv', folder]);
      const flags = ['--quiet', '--disable-pip-version-check', '-r', join(PROGRAMS, 'requirements.txt')];
      await run(join(folder, 'bin/pip'), ['install', ...flags]);
    });
    return { command: [join(folder, 'bin/python'), join(PROGRAMS, 'quix.py')] };
  },
};

const kafkats: Peer = {
  title: `@kafkats/flow ${KAFKATS['@kafkats/flow']}`,
  thousands: { words: [20, 100], yahoo: [100, 550] },
  target: 3,
  async prepare() {
    const manifest = JSON.stringify({ private: true, dependencies: KAFKATS });
    const folder = await cached('peer-kafkats', manifest, (cwd) => {
      writeFileSync(join(cwd, 'package.json'), manifest);
      return run('npm', ['install', '--prefix', cwd, '--ignore-scripts', '--no-audit', '--no-fund'], { cwd });
    });
    return nodeProgram('kafkats.mjs', folder);
  },
};

const kafkajs: Peer = {
  title: 'A bare kafkajs loop',
  thousands: { words: [300, 1400], yahoo: [300, 1300] },
  target: 2,
  prepare: async () => nodeProgram('kafkajs.mjs', BUILD),
};

export const OUR_THOUSANDS: Peer['thousands'] = { words: [600, 2400], yahoo: [1200, 4500] };
/** The buffer is the library's default at these intervals. It is the most that a batch holds, so it bounds the rate too. */
export const OUR_SETTINGS: Record<WorkloadName, OurSettings> = {
  words: { batchInterval: '500ms', bufferMiB: 16 },
  yahoo: { batchInterval: '100ms', bufferMiB: 16 },
};
export const PEERS = { spark, streams, quix, kafkats, kafkajs };
