// Each contender: what it runs, and how it is installed and started.
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { cached } from '../../test/services/cache.js';
import { KAFKA_VERSION, mavenClasspath } from '../../test/services/java.js';
import { run } from '../../test/services/run.js';
import type { Program } from './run.js';
import { isNexmark, WORKLOADS, type WorkloadName } from './workloads.js';

export interface Peer {
  title: string;
  jvm?: boolean;
  runs(workload: WorkloadName): boolean;
  /** Installs or builds what it needs. */
  prepare(workload: WorkloadName): Program | Promise<Program>;
}

export interface OurSettings {
  /** Default 1 s. */
  batchInterval?: string;
  saved?: boolean;
  /** Builds all of each JSON message, and not just the fields that the query reads. */
  whole?: boolean;
  /** Uses `runPartitioned`, with this many. */
  processes?: number;
  /** What goes through `shuffleByKey`: each batch's counts, or every word. */
  shuffle?: 'counts' | 'records';
}

const SPARK = '4.3.0';
const FLINK = '2.2.1';
const FLINK_KAFKA = '5.0.0-2.2';
const PLATFORMATIC = '1.35.0';
const SLF4J = 'org.slf4j:slf4j-simple:1.7.36';
const QUIET = '-Dorg.slf4j.simpleLogger.defaultLogLevel=error';
const PROGRAMS = resolve('bench/peers/programs');
const BUILD = resolve('.cache/bench-peers');
const source = (file: string) => readFileSync(join(PROGRAMS, file), 'utf8');
const counts = (workload: WorkloadName) => !isNexmark(workload);

const envOf = (workload: WorkloadName) => ({ WORKLOAD: workload, ...(WORKLOADS[workload].onDisk && { ON_DISK: '1' }) });

/** Puts the JavaScript programs where they find their packages. */
function nodeProgram(file: string, folder: string, workload: WorkloadName): Program {
  for (const name of readdirSync(PROGRAMS)) if (name.endsWith('.mjs')) cpSync(join(PROGRAMS, name), join(folder, name));
  return { command: [process.execPath, join(folder, file)], env: envOf(workload) };
}

async function javaCommand(main: string, coordinates: string[], flags: string[]): Promise<string[]> {
  const jars = await mavenClasspath(coordinates);
  const files = [`${main}.java`, 'Shared.java'];
  const classes = await cached(`peer-${main.toLowerCase()}`, jars + files.map(source).join(), (folder) =>
    run('javac', ['-proc:none', '-cp', jars, '-d', folder, ...files], { cwd: PROGRAMS }),
  );
  // Compiler threads that never end keep their CPU time where it can be read.
  const common = ['-XX:+UseParallelGC', '-XX:-UseDynamicNumberOfCompilerThreads', '-XX:-UsePerfData'];
  // What the start scripts of Spark and Flink open.
  const packages = ['lang', 'lang.invoke', 'lang.reflect', 'io', 'net', 'nio', 'time', 'util', 'util.concurrent'];
  const opens = [...packages.map((name) => `java.${name}`), 'sun.nio.ch', 'sun.nio.cs', 'sun.util.calendar'];
  common.push(...opens.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`));
  common.push('-Djava.io.tmpdir=.', '-Dfile.encoding=UTF-8');
  return ['java', ...common, ...flags, '-cp', `${classes}:${jars}`, main];
}

/** Builds the package, and copies it to a folder of its own. */
export async function buildOurs(): Promise<void> {
  rmSync(BUILD, { recursive: true, force: true });
  await run(process.execPath, ['scripts/build.mjs']);
  cpSync('dist', join(BUILD, 'dist'), { recursive: true });
  cpSync('package.json', join(BUILD, 'package.json'));
}

export function ourProgram(workload: WorkloadName, settings: OurSettings = {}): Program {
  const { command, env } = nodeProgram('ours.mjs', BUILD, workload);
  return {
    command,
    env: { ...env, SETTINGS: JSON.stringify(settings) },
    processes: settings.processes,
    checkpoints: settings.saved === false ? undefined : /data\.mdb$/,
  };
}

const ours = (title: string, runs: Peer['runs'], settings?: OurSettings): Peer => ({
  title,
  runs,
  prepare: (workload) => ourProgram(workload, settings),
});

const spark = (title: string, main: string, batch: number, checkpoints: RegExp): Peer => ({
  title: `${title} ${SPARK}`,
  jvm: true,
  runs: counts,
  async prepare(workload) {
    const parts = ['streaming', 'streaming-kafka-0-10', 'sql', 'sql-kafka-0-10'];
    const settings = {
      master: 'local[2]',
      'app.name': main,
      'ui.enabled': false,
      'driver.host': '127.0.0.1',
      'driver.bindAddress': '127.0.0.1',
      'log.level': 'ERROR',
      serializer: 'org.apache.spark.serializer.KryoSerializer',
    };
    const jars = parts.map((part) => `org.apache.spark:spark-${part}_2.13:${SPARK}`);
    // The heap is spark-submit's default.
    const flags = ['-Xmx1g', ...Object.entries(settings).map(([name, value]) => `-Dspark.${name}=${value}`)];
    // More than Spark does in a second, so that it never idles and its cost for each batch counts for little.
    const BATCH_RECORDS = String(workload === 'orders' ? 0.4 * batch : batch);
    const env = { ...envOf(workload), BATCH_RECORDS, SPARK_LOCAL_IP: '127.0.0.1', SPARK_LOCAL_HOSTNAME: 'localhost' };
    return { command: await javaCommand(main, jars, flags), env, checkpoints };
  },
});

const flink: Peer = {
  title: `Flink ${FLINK}`,
  jvm: true,
  runs: () => true,
  async prepare(workload) {
    const parts = ['clients', 'streaming-java', 'connector-base', 'statebackend-rocksdb', 'json'];
    parts.push('table-api-java-bridge', 'table-planner-loader', 'table-runtime');
    const jars = parts.map((part) => `org.apache.flink:flink-${part}:${FLINK}`);
    jars.push(`org.apache.flink:flink-connector-kafka:${FLINK_KAFKA}`, SLF4J);
    return {
      command: await javaCommand('Flink', jars, ['-Xmx4g', QUIET]),
      env: { ...envOf(workload), QUERIES: source('flink.sql') },
      checkpoints: /chk-\d+\/_metadata$/,
    };
  },
};

const platformatic: Peer = {
  title: `A bare @platformatic/kafka ${PLATFORMATIC} loop`,
  runs: counts,
  async prepare(workload) {
    const manifest = JSON.stringify({ private: true, dependencies: { '@platformatic/kafka': PLATFORMATIC } });
    const folder = await cached('peer-platformatic', manifest, (cwd) => {
      writeFileSync(join(cwd, 'package.json'), manifest);
      return run('npm', ['install', '--prefix', cwd, '--ignore-scripts', '--no-audit', '--no-fund'], { cwd });
    });
    return nodeProgram('platformatic.mjs', folder, workload);
  },
};

const kafkajs: Peer = {
  title: 'A bare kafkajs loop',
  runs: counts,
  prepare: (workload) => nodeProgram('kafkajs.mjs', BUILD, workload),
};

/** In the order in which they run. Flink is first, because ours is checked against it. */
export const PEERS = {
  flink,
  dstreams: spark('Spark Streaming', 'DStreams', 2e6, /rdd-\d+\/part-\d+$/),
  structured: spark('Structured Streaming', 'Structured', 1.25e6, /^commits\/\d+$/),
  ours: ours('Ours', () => true),
  whole: ours('Ours without `fields`', (workload) => workload === 'orders', { whole: true }),
  two: ours('Ours with `processes: 2`', counts, { processes: 2, shuffle: 'counts' }),
  kafkajs,
  platformatic,
};
export type PeerName = keyof typeof PEERS;
export const PEER_NAMES = Object.keys(PEERS) as PeerName[];

/** It can only count by sending every word through a topic, so it meets only a job of ours that does the same. */
export const KAFKA_STREAMS = {
  title: `Kafka Streams ${KAFKA_VERSION}`,
  async prepare(): Promise<Program> {
    const jars = [`org.apache.kafka:kafka-streams:${KAFKA_VERSION}`, SLF4J];
    return { command: await javaCommand('Streams', jars, ['-Xmx1g', QUIET]) };
  },
};
