import type { Lineage } from '../batch/lineage.js';
import { isKnownEmpty, type Plan } from '../batch/plan.js';
import type { TaskScope } from '../runtime/task-scope.js';

const KEYS_A_BATCH = 64;
const FIRST_BATCHES = 8;
const THEN_EVERY = 63;

/** The key of a record that may be no pair. The operator is left to refuse that. */
export const pairKey = (record: unknown): unknown => (Array.isArray(record) ? record[0] : undefined);

/** Finds out whether a keyed operator meets keys that are another task's. It looks at a sample, as the operator reads them. */
export class KeyWatch {
  private batches = 0;
  private left = 0;
  private stray: unknown;
  private reported = false;

  constructor(
    private readonly task: TaskScope,
    private readonly operator: string,
  ) {}

  /** The same records. */
  sample<T>(plan: Plan<T>, keyOf: (record: T, task: TaskScope) => unknown): Plan<T> {
    if (this.reported || isKnownEmpty(plan)) return plan;
    if (++this.batches > FIRST_BATCHES && this.batches % THEN_EVERY !== 0) return plan;
    this.left += KEYS_A_BATCH;
    const look = (record: T) => {
      const key = this.left-- > 0 ? keyOf(record, this.task) : undefined;
      if (key !== undefined && !this.task.owns(key)) this.stray ??= key;
      return record;
    };
    return { ...plan, partitions: plan.partitions.map((partition) => partition.pipe<T>('map', look)) };
  }

  /** Ends a batch. `partial` is the operator's result, if a later stage can merge those of several tasks. */
  report(partial?: Lineage): void {
    this.left = 0;
    if (this.stray === undefined || this.reported) return;
    this.reported = true;
    this.task.foundStray(this.operator, this.stray, partial);
  }
}
