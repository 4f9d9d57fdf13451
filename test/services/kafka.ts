import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { javaArguments, kafkaClasspath, runJava } from './java.js';
import { freePort, HOST, portOr, type PortOption } from './ports.js';
import { type Launch, type Server, serviceOf } from './server.js';

export type KafkaConfig = Record<string, string | number | boolean>;

export interface KafkaOptions extends PortOption {
  /** The port that the broker tells clients to use, such as a proxy's. `address` is still the broker's own. */
  advertisedPort?: number;
  /** Broker settings to add or replace. */
  config?: KafkaConfig;
  /** More listeners, by name: each one's security protocol. Their addresses are in `listeners`. */
  listeners?: Record<string, string>;
  /** Arguments for the tool that formats its storage. */
  format?: string[];
}

const SINGLE_NODE = {
  'process.roles': 'broker,controller',
  'node.id': 1,
  'controller.listener.names': 'CONTROLLER',
  'inter.broker.listener.name': 'INTERNAL',
  'sasl.enabled.mechanisms': 'PLAIN',
  'auto.create.topics.enable': false,
  'offsets.topic.replication.factor': 1,
  'offsets.topic.num.partitions': 1,
  'transaction.state.log.replication.factor': 1,
  'transaction.state.log.min.isr': 1,
  'transaction.state.log.num.partitions': 1,
  'share.coordinator.state.topic.replication.factor': 1,
  'share.coordinator.state.topic.min.isr': 1,
};

export const SMALL_AND_QUICK = {
  'group.initial.rebalance.delay.ms': 0,
  'group.min.session.timeout.ms': 500,
  'transaction.abort.timed.out.transaction.cleanup.interval.ms': 1000,
  'log.cleaner.backoff.ms': 500,
  'log.cleaner.dedupe.buffer.size': 16 * 2 ** 20,
  'log.retention.check.interval.ms': 500,
  'log.initial.task.delay.ms': 500,
  'log.index.size.max.bytes': 2 ** 20,
  // After a crash the broker cannot register again until its last session has run out.
  'broker.heartbeat.interval.ms': 500,
  'broker.session.timeout.ms': 5000,
  'num.network.threads': 1,
  'num.io.threads': 3,
  'background.threads': 2,
};

export const newClusterId = () => `A${randomBytes(16).toString('base64url').slice(1)}`;

export function writeProperties(server: Server, settings: KafkaConfig) {
  const file = server.path('server.properties');
  const lines = Object.entries(settings).map(([name, value]) => `${name}=${value}\n`);
  writeFileSync(file, lines.join(''));
  return file;
}

export const javaServer = (server: Server, classpath: string, file: string, main = 'kafka.Kafka'): Launch => ({
  command: 'java',
  args: [
    '-Xms128m',
    '-Xmx768m',
    // Compression libraries unpack themselves here, and a killed JVM does not clean up.
    `-Djava.io.tmpdir=${server.directory}`,
    '-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info',
    '-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaServer=info',
    ...javaArguments(classpath),
    main,
    file,
  ],
  ready: (output) => /Kafka Server started|KafkaServer id=\d+\] started/.test(output),
});

export function startKafka({ port, advertisedPort, config, listeners = {}, format = [] }: KafkaOptions = {}) {
  return serviceOf('kafka', async (server) => {
    const plainPort = await portOr(port);
    const classpath = await kafkaClasspath();
    const protocols = {
      PLAIN: 'PLAINTEXT',
      SASL: 'SASL_PLAINTEXT',
      INTERNAL: 'PLAINTEXT',
      CONTROLLER: 'PLAINTEXT',
      ...listeners,
    };
    const names = Object.keys(protocols);
    const at: Record<string, string> = {};
    for (const name of names) at[name] = `${HOST}:${name === 'PLAIN' ? plainPort : await freePort()}`;
    const urls = (addresses) => names.map((name) => `${name}://${addresses[name]}`).join();
    const [username, password] = ['tester', 'kafka-test-secret'];
    const settings = {
      ...SINGLE_NODE,
      ...SMALL_AND_QUICK,
      listeners: urls(at),
      'advertised.listeners': urls(advertisedPort ? { ...at, PLAIN: `${HOST}:${advertisedPort}` } : at),
      'listener.security.protocol.map': names.map((name) => `${name}:${protocols[name]}`).join(),
      'controller.quorum.voters': `1@${at.CONTROLLER}`,
      'listener.name.sasl.plain.sasl.jaas.config': `org.apache.kafka.common.security.plain.PlainLoginModule required user_${username}="${password}";`,
      'log.dirs': server.path('data'),
      ...config,
    };
    const file = writeProperties(server, settings);
    await runJava(classpath, 'kafka.tools.StorageTool', [
      'format',
      '--cluster-id',
      newClusterId(),
      '--config',
      file,
      ...format,
    ]);
    await server.start(javaServer(server, classpath, file));
    return { address: at.PLAIN, sasl: { address: at.SASL, username, password }, listeners: at };
  });
}

export const KAFKA_SERVICES = {
  kafka: { start: startKafka, tools: ['java', 'maven'] },
} as const;
