// Login fraud and missed heartbeats, from events that arrive out of order, with each key's state served over HTTP.
// It plays its events, asks its own server about three keys, and ends. With --serve it goes on serving until Ctrl-C.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { parseArgs } from 'node:util';
import { firstValueFrom, Subject } from 'rxjs';
import { createJob, foreachRecord, keyBy, union } from 'rxjs-microbatch';
import { HEARTBEATS, LOGINS } from './events.js';
import { loginFraud, missedHeartbeats, type Heartbeat, type Login } from './rules.js';
import { serveState } from './server.js';

const { serve, port } = parseArgs({ options: { serve: { type: 'boolean' }, port: { type: 'string' } } }).values;

// In production these are two calls of kafkaStream, and the job has a checkpoint.
const logins = new Subject<Login>();
const heartbeats = new Subject<Heartbeat>();

const job = createJob({ name: 'alerts', batchInterval: '100ms' });
const server = await serveState(job, ['logins', 'devices'], Number(port ?? 0));
const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

const fraud = job.stream(logins).pipe(
  keyBy((login) => login.user),
  loginFraud(),
);
const silences = job.stream(heartbeats).pipe(
  keyBy((beat) => beat.device),
  missedHeartbeats(),
);
const running = job.run(
  fraud.pipe(
    union(silences),
    foreachRecord(({ at, text }) => console.log(`${new Date(at).toISOString().slice(11, 19)} ${text}`)),
  ),
);

async function demonstrate(): Promise<void> {
  const nextBatch = () => firstValueFrom(job.progress$);
  await nextBatch();
  for (let n = 0; n < LOGINS.length; n++) {
    for (const login of LOGINS[n]) logins.next(login);
    for (const beat of HEARTBEATS[n]) heartbeats.next(beat);
    // The next batch may have been planned already.
    await nextBatch().then(nextBatch);
  }
  for (const path of ['/logins/bob', '/logins/eve', '/devices/fan']) {
    const response = await fetch(origin + path);
    console.log(`GET ${path}: ${response.status} ${await response.text()}`);
  }
  if (serve) {
    const interrupted = once(process, 'SIGINT');
    console.log(`Serving at ${origin}`);
    await interrupted;
  }
  await job.stop();
}

await Promise.all([running, demonstrate()]).finally(() => server.close().closeAllConnections());
