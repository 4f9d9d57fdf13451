import { groupBy } from '../../common/group-by.js';
import type { Cluster } from './cluster.js';
import { BrokerError, checked, failOn } from './errors.js';
import { CreateTopics } from './protocol/cluster-apis.js';
import { Code } from './protocol/codes.js';
import { DeleteRecords } from './protocol/log-apis.js';
import { byTopic, type PartitionOffset } from './topic-partition.js';

export interface NewTopic {
  readonly name: string;
  readonly partitions: number;
  /** Without it, the brokers' default. */
  readonly replicas: number | undefined;
  readonly config: Readonly<Record<string, string | number>>;
}

/** Creates a topic, unless it is there already, and waits until the brokers show it. */
export async function createTopic(
  cluster: Cluster,
  { name, partitions, replicas = -1, config }: NewTopic,
): Promise<void> {
  const configs = Object.entries(config).map(([name, value]) => ({ name, value: String(value) }));
  const topics = [{ name, numPartitions: partitions, replicationFactor: replicas, configs }];
  const request = { topics, timeoutMs: Math.ceil(0.9 * cluster.settings.requestTimeout) };
  await cluster.retry(`create the topic '${name}'`, async (attempt) => {
    await cluster.refresh([]);
    // Under ZooKeeper only the controller takes it, and the others say so.
    const live = cluster.directory.live.toSorted((a, b) => (a.label < b.label ? -1 : 1));
    if (live.length === 0) throw new BrokerError(Code.NOT_CONTROLLER);
    const [{ errorCode, errorMessage }] = (await cluster.ask(live[attempt % live.length], CreateTopics, request))
      .topics;
    if (errorCode !== Code.TOPIC_ALREADY_EXISTS) failOn(errorCode, errorMessage);
  });
  // The controller answers before the brokers have heard of it.
  await cluster.retry(`find the new topic '${name}'`, async () => {
    if (!(await cluster.refresh([name])).has(name)) throw new BrokerError(Code.UNKNOWN_TOPIC_OR_PARTITION);
  });
}

/** Deletes the records before each offset. One attempt. */
export async function deleteRecords(cluster: Cluster, before: readonly PartitionOffset[]): Promise<void> {
  const timeoutMs = Math.ceil(0.9 * cluster.settings.requestTimeout);
  const requests = Array.from(
    groupBy(before, (partition) => cluster.requireLeader(partition)),
    async ([leader, led]) => {
      const topics = byTopic(led, ({ partition, offset }) => ({ partitionIndex: partition, offset }));
      const moved = () => cluster.hasMoved(leader, led);
      checked(await cluster.ask(leader, DeleteRecords, { topics, timeoutMs }, { moved }));
    },
  );
  await Promise.all(requests);
}
