// Windows that keep every record.
import { pipe } from 'rxjs';
import { checkShuffle } from '../../batch/options.js';
import type { Pair, ShuffleOptions } from '../../batch/types.js';
import { Check } from '../../common/check.js';
import { batchLog, spread } from '../../state/batch-log.js';
import type { StateSpace } from '../../state/state-space.js';
import { perBatch, type BatchOperator } from '../operator.js';
import { pairKey } from '../own-keys.js';
import { WINDOW_OPTIONS, windowed, type WindowContents, type WindowOptions } from './windowed.js';

function recordPanes<T>(state: StateSpace): WindowContents<T, T> {
  const log = batchLog<T>(state);
  return {
    get empty() {
      return log.empty;
    },
    add(batch) {
      const records = batch.collect();
      if (records.length > 0) log.add({ time: batch.time, records });
      return records.length > 0;
    },
    evict: (time) => log.evict(time),
    show: (partitions) => ({ partitions: spread(log.panes(), partitions) }),
  };
}

/**
 * The records of all the batches in the window, oldest first.
 *
 *     slidingWindow({ length: '3s', slide: '2s' })
 *     in:   [a]        [b]    [c]        [d]
 *     out:  (not due)  [a b]  (not due)  [b c d]
 */
export function slidingWindow<T>(options: WindowOptions): BatchOperator<T, T> {
  const check = new Check('slidingWindow');
  return windowed(check, check.options(options, WINDOW_OPTIONS), recordPanes<T>);
}

/**
 * Collects the values of each key over the window, oldest first.
 *
 *     groupByKeyAndWindow({ length: '2s' })
 *     in:   [a:1]    [a:2 b:3]         []
 *     out:  [a:[1]]  [a:[1, 2] b:[3]]  [a:[2] b:[3]]
 */
export function groupByKeyAndWindow<K, V>(
  options: WindowOptions & ShuffleOptions,
): BatchOperator<Pair<K, V>, Pair<K, V[]>> {
  const check = new Check('groupByKeyAndWindow');
  const given = check.options(options, [...WINDOW_OPTIONS, 'partitions']);
  const partitions = checkShuffle(check, { partitions: given.partitions });
  return pipe(
    windowed(check, given, recordPanes<Pair<K, V>>, pairKey),
    perBatch(check.owner, (batch) => batch.groupByKey({ partitions })),
  );
}
