import { highest, MAX_TOP, type Comparable } from '../batch/aggregate/ordered.js';
import { emptyPartitions, isKnownEmpty, planOf } from '../batch/plan.js';
import { dealtLazily } from '../batch/shuffle.js';
import { blame } from '../common/blame.js';
import { Check } from '../common/check.js';
import { perBatch, type BatchOperator } from './operator.js';

/**
 * Keeps the `n` records of each batch for which `by` is highest, highest first, in one partition. Of two that are
 * equal, the earlier comes first. It skips those for which `by` gives `null` or `undefined`.
 *
 *     topRecords(2, ([, count]) => count)
 *     in:   [a:1 b:7 c:3]  []  [d:2]
 *     out:  [b:7 c:3]      []  [d:2]
 */
export function topRecords<T>(n: number, by: (record: T) => Comparable | null | undefined): BatchOperator<T, T> {
  const check = new Check('topRecords');
  const { empty, add, result } = highest(check.integer('n', n, { max: MAX_TOP }));
  check.function('by', by);

  return perBatch(check.owner, (batch) => {
    function choose(): T[][] {
      const top = empty();
      const consider = (record: T) => {
        const score = by(record);
        if (score !== null && score !== undefined) add(top, score, 0, record);
      };
      try {
        for (const partition of batch.plan.partitions) partition.forEach(consider);
      } catch (error) {
        throw blame(error, check.owner);
      }
      return [result(top) as T[]];
    }
    const partitions = isKnownEmpty(batch.plan) ? emptyPartitions(1) : dealtLazily(1, choose);
    return batch.with(planOf<T>(check.owner, 'shuffle', partitions, [batch.plan]));
  });
}
