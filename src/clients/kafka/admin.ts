import type { Cluster } from './cluster.js';
import { BrokerError, checked, failOn } from './errors.js';
import { CreateTopics } from './protocol/cluster-apis.js';
import { Code } from './protocol/codes.js';
import { DeleteRecords } from './protocol/log-apis.js';
import { byTopic, groupBy, type PartitionOffset } from './topic-partition.js';

export interface NewTopic {
  readonly name: string;
  readonly partitions: number;
  readonly config: Readonly<Record<string, string | number>>;
}

/** Creates a topic with the brokers' default replication, unless it is there already. */
export function createTopic(cluster: Cluster, { name, partitions, config }: NewTopic): Promise<void> {
  const configs = Object.entries(config).map(([name, value]) => ({ name, value: String(value) }));
  const topics = [{ name, numPartitions: partitions, replicationFactor: -1, configs }];
  const request = { topics, timeoutMs: Math.ceil(0.9 * cluster.settings.requestTimeout) };
  return cluster.retry(`create the topic '${name}'`, async (attempt) => {
    await cluster.refresh([]);
    // Under ZooKeeper only the controller takes it, and the others say so.
    const live = cluster.directory.live.toSorted((a, b) => (a.label < b.label ? -1 : 1));
    if (live.length === 0) throw new BrokerError(Code.NOT_CONTROLLER);
    const [{ errorCode, errorMessage }] = (await cluster.ask(live[attempt % live.length], CreateTopics, request))
      .topics;
    if (errorCode !== Code.TOPIC_ALREADY_EXISTS) failOn(errorCode, errorMessage);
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
