// A user's program that counts each partition's messages in several processes, and prints what happens as lines of JSON.
// SCENE in the environment varies it, and a message's text can make the task that reads it misbehave.
import { existsSync, writeFileSync, writeSync } from 'node:fs';
import { createServer } from 'node:net';
import { takeWhile } from 'rxjs';
import {
  createJob,
  foreachBatch,
  mapRecords,
  mapWithState,
  memoryCheckpoint,
  MicroBatchError,
  partitionForKey,
} from 'rxjs-microbatch';
import { isCopy, runPartitioned } from 'rxjs-microbatch/kafka';
import { serveMonitor } from 'rxjs-microbatch/monitor';
import { directoryCheckpoint } from 'rxjs-microbatch/node';

const scene = JSON.parse(process.env.SCENE!);
const line = (event: string, more?: object) => `${JSON.stringify({ event, pid: process.pid, ...more })}\n`;
const say = (event: string, more?: object) => process.stdout.write(line(event, more));

const ACTS = {
  throw() {
    throw Object.assign(new RangeError('mine'), { detail: 7, retry() {} });
  },
  stray: () => setImmediate(ACTS.throw),
  exit: () => process.exit(3),
  die: () => process.kill(process.pid, 'SIGKILL'),
  hang: () => (say('hanging'), new Promise(() => {})),
  loop() {
    writeSync(1, line('looping'));
    for (;;);
  },
  loopOnce: () => firstTime() && ACTS.loop(),
  async freezeInWrite(_, partition) {
    const db = (await import('lmdb')).open({ path: `${scene.folder}/${scene.name}%2f${partition}`, noSubdir: false });
    if (firstTime()) db.transactionSync(() => void process.kill(process.pid, 'SIGSTOP'));
  },
  stop: (run) => void run.stop(),
  complete: () => (completed = true),
};
let completed = false;

/** Whether no process has asked before. */
function firstTime(): boolean {
  const mark = `${scene.folder}.asked`;
  return !existsSync(mark) && (writeFileSync(mark, ''), true);
}

/** A key that belongs to the task, so that its state draws no warning. */
function keyOf(partition: number): number {
  for (let key = 0; ; key++)
    if (partitionForKey(key, Math.max(scene.partitions, partition + 1)) === partition) return key;
}

function count(name: string, options = {}) {
  const run = runPartitioned(
    {
      name,
      batchInterval: '100ms',
      checkpoint: scene.memory ? memoryCheckpoint() : directoryCheckpoint(scene.folder + vary('folder')),
      logger: { info() {}, warn: (message) => say('warning', { message }) },
      processes: 2,
      ...scene.options,
      ...options,
      kafka: { brokers: scene.broker, topics: scene.topic, startingOffsets: 'earliest', ...scene.kafka },
    },
    (_, messages, { partition }) =>
      messages.pipe(
        foreachBatch(async (batch) => {
          if (isCopy()) for (const { value } of batch) await ACTS[value!]?.(run, partition);
        }),
        mapRecords(() => [keyOf(partition), 1] as const),
        mapWithState((_, n, total) => (total.set(Number(total.get() ?? 0) + n), total.get()), { name: 'totals' }),
        foreachBatch((batch) => {
          say('total', { name, partition, total: [...batch].at(-1), padding: 'x'.repeat(scene.padding ?? 0) });
        }),
        takeWhile(() => !completed),
      ),
  );
  return run;
}

/** Something that each process works out differently, unless the scene follows the error's advice. */
function vary(what: string): string {
  if (scene.vary !== what) return '';
  return scene.advised ? (process.env.VARIED ??= String(process.pid)) : String(process.pid);
}

const BEFORE = {
  loop: () => isCopy() && ACTS.loop(),
  listen: () => new Promise<void>((resolve) => createServer().listen(scene.port, '127.0.0.1', resolve).unref()),
  async job() {
    const job = createJob({ name: 'own', batchInterval: 10, checkpoint: directoryCheckpoint(scene.folder) });
    await job.run(job.stream([1]).pipe(foreachBatch(() => void say('job'))));
  },
  async runs() {
    await count(`${scene.name}-first`, { processes: 1 });
    await count(scene.name, { processes: 1, checkpoint: undefined }).catch(({ code }) => say('caught', { code }));
    void count(`${scene.name}-beside`);
  },
};

export async function main(): Promise<void> {
  say('started', { copy: isCopy(), args: process.argv.slice(2) });
  if (!(scene.advised && isCopy())) await BEFORE[scene.before]?.();
  const run = count(scene.name + vary('name'));
  if (scene.monitor) say('monitor', { url: (await serveMonitor(run, scene.monitor)).url });
  run.progress$.subscribe(({ job, records, sources }) => {
    if (records > 0) say('progress', { job, records, rateLimit: sources[0].rateLimit });
  });
  if (!scene.deaf) for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void run.stop(scene.stop));
  try {
    await run;
    say('done');
  } catch (error) {
    const { code, message, batch, cause } = error;
    const ours = error instanceof MicroBatchError;
    say('failed', { ours, code, message, batch, cause: cause && { ...cause, message: cause.message } });
    process.exitCode = 1;
  }
}
