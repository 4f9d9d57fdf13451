import { groupBy } from '../../common/group-by.js';
import type { Broker } from './broker.js';
import type { Cluster } from './cluster.js';
import { BrokerError, hasCode, isRetriable } from './errors.js';
import { Code } from './protocol/codes.js';
import { Produce } from './protocol/log-apis.js';
import { byTopic, nameOf, type TopicPartition } from './topic-partition.js';
import { SESSION_LOST, type Transactions } from './transactions.js';

export interface EncodedBatch extends TopicPartition {
  readonly bytes: Buffer;
}

const ALL_REPLICAS = -1;

/**
 * Sends record batches, at most one for each partition, until their leaders have taken them all. A batch that is sent
 * again keeps its sequence number, so the broker stores it once.
 *
 * @param proceed Called before each attempt. It throws to give up.
 * @param stored Is told where each batch starts in its partition, if the broker says.
 * @returns Outside a transaction, the partitions that no longer take this producer id, by name, and why.
 */
export async function produce(
  cluster: Cluster,
  batches: readonly EncodedBatch[],
  transactions: Transactions | undefined,
  proceed: () => void,
  stored: (name: string, baseOffset: number) => void,
): Promise<Map<string, BrokerError>> {
  const refused = new Map<string, BrokerError>();
  const unsent = new Map(batches.map((batch) => [nameOf(batch), batch]));
  const topics = [...new Set(batches.map(({ topic }) => topic))];

  async function sendTo(leader: Broker | undefined, led: EncodedBatch[]): Promise<BrokerError[]> {
    leader ??= cluster.requireLeader(led[0]);
    const data = byTopic(led, ({ partition, bytes }) => ({ index: partition, records: bytes }));
    const request = {
      transactionalId: transactions?.id,
      acks: ALL_REPLICAS,
      // So that a leader which waits for a follower says so, before we give up on it.
      timeoutMs: Math.ceil(0.9 * cluster.settings.requestTimeout),
      topicData: data.map(({ name, partitions }) => ({ name, partitionData: partitions })),
    };
    const coordinatorMoved = transactions?.watch();
    const moved = async () => (await cluster.hasMoved(leader, led)) || (await coordinatorMoved?.()) === true;
    const options = { maxVersion: transactions?.produceVersion, moved };
    const errors: BrokerError[] = [];
    for (const { name: topic, partitionResponses } of (await cluster.ask(leader, Produce, request, options))
      .responses) {
      for (const { index: partition, errorCode, errorMessage, baseOffset } of partitionResponses) {
        const name = nameOf({ topic, partition });
        const taken = errorCode === 0 || errorCode === Code.DUPLICATE_SEQUENCE_NUMBER;
        if (errorCode === 0) stored(name, baseOffset);
        const error = taken ? undefined : new BrokerError(errorCode, errorMessage);
        if (error && !transactions && hasCode(error, ...SESSION_LOST)) refused.set(name, error);
        if (error && !refused.has(name)) errors.push(error);
        else unsent.delete(name);
      }
    }
    return errors;
  }

  async function sendAll(attempt: number): Promise<void> {
    if (attempt > 1) await cluster.refresh(topics);
    proceed();
    const byLeader = groupBy(unsent.values(), (batch) => cluster.leaderOf(batch));
    const outcomes = Array.from(byLeader, ([leader, led]) => sendTo(leader, led).catch((error: unknown) => [error]));
    const errors = (await Promise.all(outcomes)).flat();
    for (const error of errors) transactions?.failed(error);
    if (errors.length > 0) throw errors.find((error) => !isRetriable(error)) ?? errors[0];
    if (unsent.size > 0) throw new BrokerError(Code.NETWORK_EXCEPTION, 'the reply left out a partition');
  }
  await cluster.retry(`write to ${topics.join(', ')}`, sendAll, SESSION_LOST);
  return refused;
}
