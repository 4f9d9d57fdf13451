import { until } from '../support/until.js';
import { freePorts, HOST, portOr, type PortOption } from './ports.js';
import { run } from './run.js';
import { serviceOf, type Server } from './server.js';

export interface RedisOptions {
  /** Settings to add or replace, such as `{ requirepass: 'secret' }`. */
  config?: Record<string, string | number>;
}

function launch(server: Server, config: RedisOptions['config']) {
  const settings = { bind: HOST, dir: server.directory, save: '', appendonly: 'yes', appendfsync: 'always', ...config };
  return server.start({
    command: 'redis-server',
    args: Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]),
    ready: (output) => /ready to accept connections/i.test(output),
  });
}

export function startRedis({ config, port: wanted }: RedisOptions & PortOption = {}) {
  return serviceOf('redis', async (server) => {
    const port = await portOr(wanted);
    await launch(server, { port, ...config });
    return { address: `redis://${HOST}:${port}` };
  });
}

/** Three masters. `address` is the first one's, and `nodes` has them all. */
export async function startRedisCluster({ config }: RedisOptions = {}) {
  const [ports, busPorts] = [await freePorts(3), await freePorts(3)];
  const cli = (port: number, ...args: string[]) => run('redis-cli', ['-h', HOST, '-p', String(port), ...args]);
  const formed = async () => {
    for (const port of ports) {
      await until(async () => (await cli(port, 'cluster', 'info')).includes('cluster_state:ok'), { every: 100 });
    }
  };
  const setUp = async (...servers: Server[]) => {
    for (const [i, server] of servers.entries()) {
      await launch(server, { port: ports[i], 'cluster-enabled': 'yes', 'cluster-port': busPorts[i], ...config });
      const [first, next] = [i, i + 1].map((n) => Math.round((n * 16384) / servers.length));
      await cli(ports[i], 'cluster', 'addslotsrange', String(first), String(next - 1));
      await cli(ports[i], 'cluster', 'set-config-epoch', String(i + 1));
      for (let j = 0; j < i; j++) await cli(ports[i], 'cluster', 'meet', HOST, String(ports[j]), String(busPorts[j]));
    }
    await formed();
    return { address: `redis://${HOST}:${ports[0]}`, nodes: ports.map((port) => ({ host: HOST, port })), servers };
  };
  return serviceOf('redis-cluster', setUp, { count: 3, afterRestart: formed });
}
