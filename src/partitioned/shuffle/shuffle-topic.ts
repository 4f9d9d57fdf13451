import { createTopic } from '../../clients/kafka/admin.js';
import type { Cluster } from '../../clients/kafka/cluster.js';
import { BrokerError, isNotAllowed } from '../../clients/kafka/errors.js';
import { labelOf } from '../../clients/kafka/options.js';
import { messageOf, MicroBatchError } from '../../common/errors.js';
import type { Shuffle } from './options.js';

/** Nothing expires, since a job may be stopped for any time. Small segments let deleted messages leave the disk soon. */
const CONFIG = {
  'cleanup.policy': 'delete',
  'retention.ms': -1,
  'retention.bytes': -1,
  'segment.bytes': 64 * 2 ** 20,
  'max.message.bytes': 2 * 2 ** 20,
};

/** Makes sure that a shuffle's topic exists, and gives its number of partitions. */
export async function ensureTopic(
  cluster: Cluster,
  { topic, label }: Shuffle,
  partitions: number,
  inputs: readonly string[],
): Promise<number> {
  // A pair is never sent again, so it has to be as safe as its input. The brokers' default is one copy, however many they are.
  const most = Math.max(...inputs.map((topic) => cluster.directory.topics.get({ topic, partition: 0 })?.replicas ?? 1));
  const replicas = most > 1 ? most : undefined;
  try {
    if (!(await cluster.has({ topic, partition: 0 })))
      await createTopic(cluster, { name: topic, partitions, replicas, config: CONFIG });
  } catch (error) {
    const { cause } = error as Error;
    if (!(cause instanceof BrokerError)) throw error;
    const settings = Object.entries(CONFIG).map(([name, value]) => `--config ${name}=${value}`);
    if (replicas) settings.unshift(`--replication-factor ${replicas}`);
    throw new MicroBatchError(
      isNotAllowed(cause) ? 'AUTHENTICATION_FAILED' : 'SOURCE_FAILED',
      `${label}: could not find or create its topic '${topic}': ${messageOf(cause)}. ` +
        'Give the Kafka user the rights Read, Write and Delete on it, and have it created with: ' +
        `kafka-topics.sh --bootstrap-server ${labelOf(cluster.settings.seeds[0])} --create --topic ${topic} ` +
        `--partitions ${partitions} ${settings.join(' ')}`,
      { cause },
    );
  }
  return (await cluster.requireTopics([topic])).get(topic)!;
}

/** Refuses a topic whose number of partitions would send keys to tasks that do not have their state. */
export function wrongSize({ label, topic, name }: Shuffle, found: number, wanted: number, inUse: boolean) {
  return new MicroBatchError(
    'STREAMS_MISMATCH',
    `${label}: its topic '${topic}' has ${found} partitions, and the job's keys are spread over ${wanted} tasks. ` +
      (inUse
        ? `A shuffle's topic must not be resized. To go on without any pairs that wait in it, ${afresh(name)}.`
        : `Delete it, or pass the name of one that has ${wanted} as the option topic.`),
  );
}

/** Refuses an input with too few partitions, which would leave some of the topic's with no task to read them. */
export function tooFewTasks({ label }: Shuffle, partitions: number, tasks: number) {
  return new MicroBatchError(
    'STREAMS_MISMATCH',
    `${label}: its keys are spread over ${partitions} tasks, and the input now has partitions for only ${tasks}. ` +
      `Add partitions to the input until it has ${partitions}.`,
  );
}

export const afresh = (name: string): string =>
  `give the shuffle a new name, and a new topic if you name one, and pass discardState: ['${name}'] to runPartitioned`;
