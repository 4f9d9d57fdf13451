import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { isIP, isIPv6, type AddressInfo } from 'node:net';
import { isObservable } from 'rxjs';
import { Check } from '../common/check.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import { isCopy } from '../common/is-copy.js';
import type { JobGroup } from '../job/job.js';
import { monitors, parentsMonitor } from '../partitioned/processes/monitors.js';
import { hostGuard } from './host.js';
import { routes } from './routes.js';
import { Watch } from './watch.js';

/** Options of {@link serveMonitor}. */
export interface MonitorOptions {
  /** `0` takes any free port. Default: the first that is free from 4040 to 4055. */
  port?: number;
  /** The address to listen on. Default `'127.0.0.1'`. There is no login, so any other shows the page to that network. */
  host?: string;
  /** How many batches to remember for each task, from 20 to 5,000. Default 300. */
  history?: number;
}

/** A monitor that is listening. */
export interface Monitor {
  /** The address of the page, such as `http://127.0.0.1:4040/`. `metrics` and `health` are below it. */
  readonly url: string;
  /** The port that it listens on. */
  readonly port: number;
  /** Frees the port and lets go of the job, which goes on running. */
  close(): Promise<void>;
}

const DEFAULT_PORTS = Array.from({ length: 16 }, (_, n) => 4040 + n);

/**
 * Serves a live page about a job at `/`, Prometheus metrics at `/metrics` and a health check at `/health`. It reports
 * the batches that are committed from now on. It never keeps the process alive, so there is no need to close it.
 * In a copy that `runPartitioned` has started it serves nothing, since the parent's monitor shows every task.
 *
 *     const { url } = await serveMonitor(job);
 *     await job.run(output);
 *
 * @param job What `createJob` or `runPartitioned` returned.
 */
export async function serveMonitor(job: JobGroup, options?: MonitorOptions): Promise<Monitor> {
  const check = new Check('serveMonitor');
  if (!isObservable(job?.members$))
    check.refuse('the first argument is not a job. Pass what createJob or runPartitioned returned.');
  const { port, host = '127.0.0.1', history = 300 } = check.options(options, ['port', 'host', 'history']);
  const ports = port === undefined ? DEFAULT_PORTS : [check.integer('port', port, { min: 0, max: 65_535 })];
  // The value is not shown, because the likely mistake is a URL, and that may hold a password.
  if (typeof host !== 'string' || !(isIP(host) || /^[\w.-]+$/.test(host)))
    check.refuse("host is not a name or an address. Use one with no scheme and no port, such as '127.0.0.1'.");
  check.integer('history', history, { min: 20, max: 5000 });
  if (isCopy()) {
    const { url, port } = parentsMonitor(job.name) ?? addressOf(host, ports[0]);
    return { url, port, close: async () => {} };
  }

  const watch = new Watch(job, history);
  const server = createServer().on('connection', (socket) => socket.unref());
  const bound = await listen(server, host, ports).catch((error) => {
    watch.close();
    throw error;
  });
  // A connection that cannot be accepted, for want of file handles say, is no reason to end the job's process.
  server.on('error', () => {});
  server.on('request', routes(watch, hostGuard(bound.address, host))).unref();

  const address = addressOf(bound.address, bound.port);
  const served = { name: job.name, ...address };
  monitors.add(served);
  return {
    ...address,
    close: () =>
      new Promise((resolve) => {
        monitors.delete(served);
        watch.close();
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}

function addressOf(host: string, port: number) {
  const reachable = { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host;
  return { url: `http://${isIPv6(reachable) ? `[${reachable}]` : reachable}:${port}/`, port };
}

async function listen(server: Server, host: string, ports: readonly number[]): Promise<AddressInfo> {
  for (let n = 0; ; n++) {
    try {
      // Without `exclusive`, the workers of node:cluster would share one port, and answer in turn for different jobs.
      await once(server.listen({ host, port: ports[n], exclusive: true }), 'listening');
      return server.address() as AddressInfo;
    } catch (cause) {
      const taken = (cause as NodeJS.ErrnoException).code === 'EADDRINUSE';
      if (taken && n + 1 < ports.length) continue;
      const which = ports.length === 1 ? `port ${ports[0]} of ${host} is` : `ports ${ports[0]} to ${ports[n]} are`;
      const problem = taken
        ? `${which} in use. Choose another port, or 0 for any that is free.`
        : `cannot listen on port ${ports[n]} of ${host}: ${messageOf(cause)}. Use an address of this machine, and a port that this user may open.`;
      throw new MicroBatchError('CONNECTION_FAILED', `serveMonitor: ${problem}`, { cause });
    }
  }
}
