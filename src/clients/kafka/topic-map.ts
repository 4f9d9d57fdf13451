import { groupBy } from '../../common/group-by.js';
import { BrokerError } from './errors.js';
import type { Metadata } from './protocol/cluster-apis.js';
import { Code } from './protocol/codes.js';
import type { TopicPartition } from './topic-partition.js';

export type MetadataReply = typeof Metadata.response.otherwise;

/** Who leads a partition. The object is replaced when, and only when, its topic id, leader or epoch changes. */
export interface Leadership {
  /** Brokers before 2.8 have none. */
  readonly topicId: string | undefined;
  /** A node id, or -1. */
  readonly leader: number;
  readonly epoch: number;
  inSync: readonly number[];
  replicas: number;
}

/** For each topic that exists, its number of partitions or why that cannot be had. */
export type Findings = Map<string, number | BrokerError>;

/** The newest that any broker has said of each partition. */
export class TopicMap {
  private readonly topics = new Map<string, Leadership[]>();

  get({ topic, partition }: TopicPartition): Leadership | undefined {
    return this.topics.get(topic)?.[partition];
  }

  /**
   * Takes in several brokers' answers to one question: about the topics `asked`, or else all but the internal ones.
   *
   * @param complete Every broker has answered, so what they say stands even if it is a step back.
   */
  learn(replies: readonly MetadataReply[], asked: readonly string[] | undefined, complete = false): Findings {
    const findings: Findings = new Map();
    const known = replies
      .flatMap(({ topics }) => topics)
      .filter(({ errorCode, isInternal }) => errorCode !== Code.UNKNOWN_TOPIC_OR_PARTITION && (asked || !isInternal));
    for (const [name, reports] of groupBy(known, ({ name }) => name)) {
      const good = reports.filter(({ errorCode }) => errorCode === 0);
      if (good.length === 0) {
        findings.set(name, new BrokerError(reports[0].errorCode));
      } else if (new Set(good.map(({ topicId }) => topicId).filter(Boolean)).size > 1) {
        findings.set(
          name,
          new BrokerError(Code.INCONSISTENT_TOPIC_ID, `the brokers have different topics named '${name}'`),
        );
      } else {
        findings.set(name, this.update(name, good, complete));
      }
    }
    return findings;
  }

  private update(name: string, reports: MetadataReply['topics'], complete: boolean): number {
    const topicId = reports.find((report) => report.topicId)?.topicId;
    const before = this.topics.get(name) ?? [];
    // Epochs start again in a topic that is made anew, so with no id to tell, the ones that we had say nothing.
    const after = !complete && topicId !== undefined && before[0]?.topicId === topicId ? [...before] : [];
    for (const { partitionIndex: n, leaderId: leader, leaderEpoch: epoch, isrNodes, replicaNodes } of reports.flatMap(
      ({ partitions }) => partitions,
    )) {
      if (epoch < (after[n]?.epoch ?? -1)) continue;
      const old: Leadership | undefined = before[n];
      const same = old && old.topicId === topicId && old.leader === leader && old.epoch === epoch;
      after[n] = Object.assign(same ? old : { topicId, leader, epoch }, {
        inSync: isrNodes,
        replicas: replicaNodes.length,
      });
    }
    this.topics.set(name, after);
    return after.length;
  }
}
