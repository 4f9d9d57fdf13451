// A Kafka sink's mark is the offset of a consumer group, committed in the transaction that holds the batch. The offset
// is the batch's id, and it is for partition 0 of the topic of the batch's first message.
import type { Cluster } from '../../clients/kafka/cluster.js';
import { Coordinator } from '../../clients/kafka/coordinator.js';
import { isNotAllowed } from '../../clients/kafka/errors.js';
import { groupOffsets } from '../../clients/kafka/group-offsets.js';
import type { Once } from '../../clients/kafka/producer.js';
import type { Receipt } from '../../clients/kafka/transactions.js';
import { MicroBatchError } from '../../common/errors.js';
import type { StateSpace } from '../../state/state-space.js';
import type { BatchRecord, Mark } from '../batch-record.js';

export const DEFAULT_PREFIX = 'microbatch.';

/** Names both the transactions and the group. Brokers store it, so it cannot change. */
export const transactionalIdOf = (prefix: string, { checkpoint, sink }: { checkpoint: string; sink: string }): string =>
  `${prefix}${checkpoint}.${sink}`;

/** Where the last mark went. Part of the checkpoint format. */
interface Home {
  readonly group: string;
  readonly topic: string;
  /** The topic's id, or the cluster's where topics have none. */
  readonly log: string;
}

interface Stored extends Omit<Home, 'log'> {
  readonly mark: Mark;
}

/** The first release stored no time. */
function markOf({ offset, metadata }: Receipt): Mark {
  const time = /, time (-?\d+)$/.exec(metadata)?.[1];
  return time === undefined ? { batchId: offset } : { batchId: offset, time: Number(time) };
}

const cannotTell = (group: string, { sink, mark }: BatchRecord, cause: unknown) =>
  new MicroBatchError(
    'AUTHENTICATION_FAILED',
    `The sink '${sink}' cannot tell whether an earlier run wrote batch ${mark.batchId}, since it may no longer read the ` +
      `group '${group}' of its old transactionalIdPrefix. Give the user Read on that group until the sink has written again.`,
    { cause },
  );

/** Reads and makes the marks of one sink. */
export class Receipts {
  /** The mark that Kafka holds, for as long as the producer's session lasts. */
  private stored: Stored | undefined;
  private session: object | undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly group: string,
  ) {}

  for(record: BatchRecord, state: StateSpace): Once {
    const home = state.cell<Home>('home');
    const remember = ({ group, topic }: Stored) => {
      const [before, log] = [home.get(), this.logOf(topic)];
      if (before?.group !== group || before.topic !== topic || before.log !== log) home.set({ group, topic, log });
    };
    return {
      receipt: async (topic, session) => {
        if (this.session !== session)
          [this.stored, this.session] = [await this.read(record, topic, home.get()), session];
        const found = new Map(this.stored && [[0, this.stored.mark]]);
        if (record.isWritten(found, { where: `Kafka group '${this.group}'` })) return void remember(this.stored!);
        const { batchId, time } = record.mark;
        return { topic, partition: 0, offset: batchId, metadata: `batch id, format 1, time ${time}` };
      },
      committed: ({ topic }) => {
        record.written();
        remember((this.stored = { mark: record.mark, group: this.group, topic }));
      },
    };
  }

  private async read(record: BatchRecord, topic: string, home: Home | undefined): Promise<Stored | undefined> {
    const topics = [...new Set([topic, home?.topic ?? topic])];
    const all = await this.storedIn(this.group, topics);
    // The prefix may have changed, and the rights to the old one with it.
    const before = home?.group ?? transactionalIdOf(DEFAULT_PREFIX, record);
    if (before !== this.group) {
      const unlessForbidden = (error: Error) => {
        if (!isNotAllowed(error.cause)) throw error;
        if (home && record.isReplay) throw cannotTell(before, record, error);
        return [];
      };
      all.push(...(await this.storedIn(before, topics).catch(unlessForbidden)));
    }
    const newest = all.sort((a, b) => a.mark.batchId - b.mark.batchId).at(-1);
    const expected = record.expected().get(0);
    if (!expected || !home || (newest && newest.mark.batchId >= expected.batchId)) return newest;
    const forgotten = !all.some((stored) => stored.group === home.group && stored.topic === home.topic);
    if (!forgotten || !(await this.stillHas(home))) return newest;

    // Brokers forget the offsets of a group that has been quiet for a week, but that takes nothing from the topic.
    this.cluster.notices.warn(
      `forgotten ${before}`,
      `the group '${before}' no longer shows the last batch that was written, as happens after the brokers' ` +
        `offsets.retention.minutes, or when the user may no longer read that group. ` +
        `If an earlier run wrote batch ${record.mark.batchId} and then crashed, it is now written twice.`,
    );
    return { ...home, mark: expected };
  }

  private async storedIn(group: string, topics: readonly string[]): Promise<Stored[]> {
    const likely = topics.map((topic) => ({ topic, partition: 0 }));
    const offsets = await groupOffsets(new Coordinator(this.cluster, 'group', group), likely);
    const receipts = offsets.filter(({ offset }) => offset >= 0);
    return receipts.map((receipt) => ({ group, topic: receipt.topic, mark: markOf(receipt) }));
  }

  private async stillHas({ topic, log }: Home): Promise<boolean> {
    const { cluster } = this;
    return (
      (await cluster.has({ topic, partition: 0 })) && [this.logOf(topic), cluster.directory.clusterId].includes(log)
    );
  }

  private logOf(topic: string): string {
    const { topics, clusterId } = this.cluster.directory;
    return topics.get({ topic, partition: 0 })?.topicId ?? clusterId;
  }
}
