import type { Lineage } from '../batch/lineage.js';
import type { InputStatus } from '../batch/meta.js';

/** What a task of `runPartitioned` offers to its operators, beyond what any job does. */
export interface TaskScope {
  /** Its pipeline has a `shuffleByKey`. */
  readonly shuffled: boolean;
  /**
   * Before its sources open: its checkpoint has these sources and operators.
   * @param halfWritten Exactly-once sinks may hold part of a batch that is to be replayed.
   */
  resumes(saved: readonly { name: string; operator: string }[], halfWritten: boolean): void;
  /** Whether `partitionForKey` gives a key to this task. */
  owns(key: unknown): boolean;
  /** A keyed operator has met a key of another task. `partial` is its result, if a later stage can merge such results. */
  foundStray(operator: string, key: unknown, partial: Lineage | undefined): void;
  /** An event-time operator reads these origins, and stops waiting for one that has been quiet for `idle`. */
  follows(inputs: readonly InputStatus[], idle: number): void;
  /** It has seen each of them come as far as `latest` says. */
  observed(operator: string, inputs: readonly InputStatus[], latest: (origin: string) => number): void;
}
