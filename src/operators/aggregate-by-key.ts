import type { AggregateFields, AggregateResult } from '../batch/aggregate/aggregator.js';
import { checkFields, combinerOf } from '../batch/aggregate/fields.js';
import { checkShuffle } from '../batch/options.js';
import { aggregate, combine } from '../batch/shuffle.js';
import type { Pair, ShuffleOptions } from '../batch/types.js';
import { Check } from '../common/check.js';
import { perBatch, type BatchOperator } from './operator.js';

/**
 * Aggregates the values of each key within a batch, into one result for each field.
 *
 *     aggregateByKey({ n: agg.count(), sum: agg.sum((v) => v) })
 *     in:   [a:1 b:5 a:2]                            []
 *     out:  [a:{ n: 2, sum: 3 } b:{ n: 1, sum: 5 }]  []
 */
export function aggregateByKey<K, V, F extends AggregateFields<V>>(
  fields: F & AggregateFields<V>,
  options?: ShuffleOptions,
): BatchOperator<Pair<K, V>, Pair<K, AggregateResult<F>>> {
  const check = new Check('aggregateByKey');
  const rows = combinerOf(checkFields<V>(check, 'fields', fields));
  const partitions = checkShuffle(check, options);

  return perBatch(check.owner, (batch) => {
    const run = () => {
      const { keys, values } = combine(batch.plan, rows);
      return { keys, values: values.map(rows.result) as AggregateResult<F>[] };
    };
    return batch.with(aggregate(check.owner, batch.plan, partitions ?? batch.numPartitions, run));
  });
}
