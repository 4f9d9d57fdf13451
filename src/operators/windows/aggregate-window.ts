import type { AggregateFields, AggregateResult } from '../../batch/aggregate/aggregator.js';
import { checkFields, resultsMerge, type Row } from '../../batch/aggregate/fields.js';
import { checkShuffle } from '../../batch/options.js';
import { Partition } from '../../batch/partition.js';
import { combine, toBuckets } from '../../batch/shuffle.js';
import type { Pair, ShuffleOptions } from '../../batch/types.js';
import { Check } from '../../common/check.js';
import type { BatchOperator } from '../operator.js';
import { pairKey } from '../own-keys.js';
import { openFields } from '../saved-fields.js';
import { refuseMigrate } from '../state-options.js';
import { reducedPanes } from './reduced-panes.js';
import { WINDOW_OPTIONS, windowed, type WindowOptions } from './windowed.js';

/**
 * Aggregates the values of each key over the window, into one result for each field. It keeps aggregates and not
 * records, and a key is dropped when its last record has left the window.
 *
 *     aggregateByKeyAndWindow({ max: agg.max((v) => v) }, { length: '2s' })
 *     in:   [a:7]           [a:2]           []              []
 *     out:  [a:{ max: 7 }]  [a:{ max: 7 }]  [a:{ max: 2 }]  []
 */
export function aggregateByKeyAndWindow<K, V, F extends AggregateFields<V>>(
  fields: F & AggregateFields<V>,
  options: WindowOptions & ShuffleOptions,
): BatchOperator<Pair<K, V>, Pair<K, AggregateResult<F>>> {
  const check = new Check('aggregateByKeyAndWindow');
  const checked = checkFields<V>(check, 'fields', fields);
  const given = check.options(options, [...WINDOW_OPTIONS, 'partitions']);
  refuseMigrate(check, given);
  const chosen = checkShuffle(check, { partitions: given.partitions });

  return windowed(
    check,
    given,
    (space, shape, reporter) => {
      const rows = openFields(checked, space, reporter);
      return reducedPanes<Pair<K, V>, K, Row, Pair<K, AggregateResult<F>>>({
        prepare: (batch) => combine(batch.plan, rows),
        reduce: (earlier, later) => rows.merge(rows.copy(earlier), later),
        extend: rows.merge,
        finish({ keys, values }, partitions) {
          const results = { keys, values: values.map(rows.result) as AggregateResult<F>[] };
          return {
            partitions: toBuckets(results, chosen ?? partitions).map((part) => Partition.of(part)),
            hashed: true,
          };
        },
      })(space, shape);
    },
    pairKey,
    resultsMerge(checked),
  );
}
