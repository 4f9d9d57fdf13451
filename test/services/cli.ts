// npm run services -- kafka:9092 redis --topic lines:3
// Starts them, prints their addresses as one line of JSON, and stops them on a signal.
import { parseArgs } from 'node:util';
import { SERVICE_NAMES, startServices, type ServiceName } from './index.js';

const WITH_PORT = ['kafka', 'redis', 'mysql', 'postgres'];

function parseService(text: string): [ServiceName, number | undefined] {
  const [name, port] = text.split(/:(.*)/s) as [ServiceName, string?];
  if (!SERVICE_NAMES.includes(name))
    throw new Error(`There is no service '${name}'. Use: ${SERVICE_NAMES.join(', ')}.`);
  if (port === undefined) return [name, undefined];
  if (!WITH_PORT.includes(name)) throw new Error(`${name} takes no port. These do: ${WITH_PORT.join(', ')}.`);
  if (!/^[1-9]\d*$/.test(port) || Number(port) > 65_535)
    throw new Error(`'${text}' has no valid port. Use a number from 1 to 65535.`);
  return [name, Number(port)];
}

function parseTopic(text: string) {
  const [, name, partitions = 1] = /^([\w.-]{1,249})(?::([1-9]\d{0,2}))?$/.exec(text) ?? [];
  if (name) return { name, partitions: Number(partitions) };
  throw new Error(
    `--topic is '${text}'. Use NAME or NAME:PARTITIONS, with letters, digits, '.', '_' and '-', and 1 to 999 partitions.`,
  );
}

// kafkajs, which makes the topics, sets a negative timeout, and Node 24 would warn the reader of the tutorial.
process.removeAllListeners('warning');

async function main() {
  const { values, positionals } = parseArgs({
    options: { 'kafka-version': { type: 'string' }, topic: { type: 'string', multiple: true } },
    allowPositionals: true,
  });
  const ports = Object.fromEntries(positionals.map(parseService));
  const names = Object.keys(ports) as ServiceName[];
  const kafkas = names.filter((name) => name.startsWith('kafka'));
  const topics = (values.topic ?? []).map(parseTopic);
  const version = values['kafka-version'];
  if (names.length === 0) throw new Error(`Name the services to start: ${SERVICE_NAMES.join(', ')}.`);
  if (version && !names.includes('kafka-cluster')) throw new Error('--kafka-version is for kafka-cluster.');
  if (topics.length > 0 && kafkas.length === 0) throw new Error('--topic needs kafka or kafka-cluster.');

  // Until this returns, a signal ends the process at once, and each server's watchdog clears up.
  const { services, stop } = await startServices(names, { own: true, version, ports });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, stop);
  try {
    for (const topic of topics) {
      const { createTopic } = await import('../support/kafka.js');
      for (const kafka of kafkas) await createTopic(services[kafka].address, topic);
    }
  } catch (error) {
    await stop();
    throw error;
  }
  console.log(JSON.stringify(Object.fromEntries(names.map((name) => [name, services[name].address]))));
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
