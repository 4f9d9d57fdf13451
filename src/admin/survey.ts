// One pass over a checkpoint's log, which keeps only what is small: the cells, and where Kafka sources stand.
import type { SavedOwner } from '../checkpoint/owner.js';
import type { Landmark } from '../clients/kafka/offsets.js';
import { byTopicAndPartition, type LogIdentity, type TopicPartition } from '../clients/kafka/topic-partition.js';
import { WHEREABOUTS, type Whereabouts } from '../sources/kafka/whereabouts.js';
import { StateSpace } from '../state/state-space.js';
import { roleOf } from '../checkpoint/layouts.js';
import { scanLog, type Visit } from './log.js';
import type { SavedJob, Snapshot } from './saved-job.js';

/** The maps in which a Kafka source says where it stands, each by `[topic, partition]`. */
export const POSITION_MAPS = ['positions', 'logs', 'landmarks'];

export interface Place extends TopicPartition {
  /** Missing for a partition that has had no leader yet. */
  readonly offset: number | undefined;
  readonly topicId: string | undefined;
}

export interface KafkaSourceState {
  readonly name: string;
  readonly whereabouts: Whereabouts | undefined;
  readonly places: readonly Place[];
}

export class Survey {
  /** The size of the log. */
  bytes = 0;
  private readonly spaces = new Map<string, StateSpace>();

  private constructor(readonly snapshot: Snapshot) {}

  /** @param visit Sees the maps that are not kept. */
  static async of(job: SavedJob, snapshot: Snapshot, visit?: Visit) {
    const survey = new Survey(snapshot);
    survey.bytes = await scanLog(job, snapshot, 'Reading', (owner, name) => {
      if (name !== 'cells' && roleOf(owner) !== 'kafka') return visit?.(owner, name);
      const map = survey.space(owner).map(name);
      return {
        put: (key, value) => void map.set(key, value),
        delete: (key) => map.delete(key),
        clear: () => map.clear(),
      };
    });
    return survey;
  }

  space({ name }: { name: string }): StateSpace {
    if (!this.spaces.has(name)) this.spaces.set(name, new StateSpace(false));
    return this.spaces.get(name)!;
  }

  cell<V>(owner: SavedOwner, name: string): V | undefined {
    return this.space(owner).cell<V>(name).get();
  }

  get sources(): KafkaSourceState[] {
    return this.snapshot.head.owners
      .filter((owner) => roleOf(owner) === 'kafka')
      .map((owner) => ({
        name: owner.name,
        whereabouts: this.cell(owner, WHEREABOUTS),
        places: placesIn(this.space(owner)),
      }));
  }
}

function placesIn(space: StateSpace): Place[] {
  type Key = readonly [topic: string, partition: number];
  const [positions, logs] = [space.map<Key, number>('positions'), space.map<Key, LogIdentity>('logs')];
  const waiting = Array.from(space.map<Key, Landmark>('landmarks'), ({ key }) => key).filter(
    (key) => positions.get(key) === undefined,
  );
  return [...Array.from(positions, ({ key }) => key), ...waiting]
    .map((key) => ({ topic: key[0], partition: key[1], offset: positions.get(key), topicId: logs.get(key)?.topicId }))
    .sort(byTopicAndPartition);
}

export const topicsOf = (places: readonly TopicPartition[]): string[] => [...new Set(places.map(({ topic }) => topic))];
