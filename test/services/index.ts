import { DATABASE_SERVICES } from './databases.js';
import { startHdfs } from './hdfs.js';
import { startKafkaCluster } from './kafka-cluster.js';
import { KAFKA_SERVICES } from './kafka.js';
import { ensureTools, type Tool } from './tools.js';

export type { Service } from './server.js';

const SERVICES = {
  ...KAFKA_SERVICES,
  ...DATABASE_SERVICES,
  hdfs: { start: startHdfs, tools: ['java', 'maven'] },
  'kafka-cluster': { start: startKafkaCluster, tools: ['java', 'maven'] },
} as const;

export type ServiceName = keyof typeof SERVICES;
export type ServiceOf<N extends ServiceName> = Awaited<ReturnType<(typeof SERVICES)[N]['start']>>;
export type ServiceOptions<N extends ServiceName> = Parameters<(typeof SERVICES)[N]['start']>[0] & {
  /** Starts a server even if the environment names one. Any other option implies it. */
  own?: boolean;
};

export const SERVICE_NAMES = Object.keys(SERVICES) as ServiceName[];

const variableOf = (name: ServiceName) => `MICROBATCH_${name.toUpperCase().replace('-', '_')}`;

const usersAddress = (name: ServiceName, options = {}) =>
  Object.values(options).some(Boolean) ? undefined : process.env[variableOf(name)] || undefined;

/** The programs that `startService` needs. */
export const toolsFor = (name: ServiceName, options?: object): Tool[] =>
  usersAddress(name, options) ? [] : [...SERVICES[name].tools];

/** Starts a real server on loopback, or stands for the one that MICROBATCH_<NAME> gives the address of. */
export async function startService<N extends ServiceName>(name: N, options?: ServiceOptions<N>): Promise<ServiceOf<N>> {
  if (!SERVICE_NAMES.includes(name))
    throw new Error(`There is no service '${name}'. Use: ${SERVICE_NAMES.join(', ')}.`);
  const address = usersAddress(name, options);
  if (address) {
    const restart = () =>
      Promise.reject(new Error(`${variableOf(name)} names a server that is not ours to restart. Pass { own: true }.`));
    return { address, stop: async () => {}, restart } as never;
  }
  await ensureTools(toolsFor(name, options));
  return SERVICES[name].start(options as never) as never;
}

/** Starts several at once. If one fails, the others are stopped. */
export async function startServices<N extends ServiceName>(
  names: N[],
  { ports = {}, ...options }: { own?: boolean; version?: string; ports?: { [K in N]?: number } } = {},
) {
  const results = await Promise.allSettled(
    names.map((name) => startService(name, { ...options, port: ports[name] } as never)),
  );
  const started = results.filter((result) => result.status === 'fulfilled').map((result) => result.value);
  const stop = async () => void (await Promise.all(started.map((service) => service.stop())));
  const failure = results.find((result) => result.status === 'rejected');
  if (failure) {
    await stop();
    throw failure.reason;
  }
  return {
    services: Object.fromEntries(names.map((name, i) => [name, started[i]])) as { [K in N]: ServiceOf<K> },
    stop,
  };
}
