// One process of the job. It never calls process.exit: the harness checks that it ends by itself.
import { join } from 'node:path';
import { createJob } from 'rxjs-microbatch';
import { kafkaStream, runPartitioned } from 'rxjs-microbatch/kafka';
import { mysqlCheckpoint } from 'rxjs-microbatch/mysql';
import { directoryCheckpoint, diskState } from 'rxjs-microbatch/node';
import { postgresCheckpoint } from 'rxjs-microbatch/postgres';
import { redisCheckpoint } from 'rxjs-microbatch/redis';
import { Checkpoint } from '../../src/checkpoint/checkpoint.js';
import { outputsOf } from './pipeline.js';
import { Probe, report } from './probe.js';
import { INTERVAL, SESSION_TIMEOUT, type Aim, type WorkerSettings } from './protocol.js';

const settings: WorkerSettings = JSON.parse(process.argv[2]);
const { name, addresses } = settings;
const probe = new Probe(settings.aim);

// With no identity to store, sinks write as they do in a job that has no checkpoint.
if (settings.unchecked) Object.defineProperty(Checkpoint.prototype, 'id', { get: () => undefined });

// A frozen worker keeps its locks for this long.
const inSql = { idleTransactionTimeout: '3s' } as const;
const stores = {
  directory: () => directoryCheckpoint(join(settings.folder, 'checkpoint')),
  redis: () => redisCheckpoint(addresses.checkpoint, { waitForReplicas: Number(settings.failovers === 'safe') }),
  postgres: () => postgresCheckpoint(addresses.checkpoint, inSql),
  mysql: () => mysqlCheckpoint(addresses.checkpoint, inSql),
};

const log = (message: string) => report({ type: 'log', message });
const options = {
  name,
  batchInterval: INTERVAL,
  logger: { info: log, warn: log },
  checkpoint: probe.watch(stores[settings.store]()),
  // The cache holds a few dozen keys.
  state: settings.stateFolder && diskState(settings.stateFolder, { cacheBytes: 8000 }),
};
const kafka = {
  brokers: addresses.kafka,
  topics: [`${name}-in`],
  groupId: name,
  value: 'json',
  startingOffsets: 'earliest',
  sessionTimeout: SESSION_TIMEOUT,
  maxRatePerPartition: (settings.batchSize * 1000) / INTERVAL,
  adaptiveRate: false,
} as const;

function start() {
  if (settings.topology === 'partitioned') {
    const run = runPartitioned({ ...options, kafka }, (job, messages) =>
      outputsOf(settings, probe, job.name, messages),
    );
    return { group: run, done: run };
  }
  const job = createJob(options);
  return { group: job, done: job.run(...outputsOf(settings, probe, name, kafkaStream(job, kafka))) };
}

const { group, done } = start();
group.progress$.subscribe((progress) => probe.progressed(progress));
process.on('SIGTERM', () => group.stop());
process.on('message', (aim: Aim) => (probe.aim = aim));
process.channel.unref();

done.then(
  () => report({ type: 'ended' }),
  ({ code, message }) => {
    report({ type: 'ended', error: { code, message } });
    process.exitCode = 1;
  },
);
