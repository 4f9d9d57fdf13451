import { perBatch, withKnownEmptiness, type BatchOperator } from './operator.js';

/**
 * Marks each empty batch as not due, so that later operators and sinks skip it. Unlike RxJS's `filter`, it still emits,
 * which a job needs in order to commit the tick.
 *
 *     in:   [a]  []         [b]
 *     out:  [a]  (not due)  [b]
 */
export function skipEmpty<T>(): BatchOperator<T, T> {
  return perBatch('skipEmpty', (input) => {
    const batch = withKnownEmptiness(input);
    if (!batch.isEmpty()) return batch;
    // An empty table still joins a stream of any slide.
    return batch.notDue('skipEmpty', batch.meta.holds === 'table' ? { ...batch.meta, slide: undefined } : batch.meta);
  });
}
