import { Partition } from '../batch/partition.js';
import { cutPoint, emptyPartitions } from '../batch/plan.js';
import { PaneLog, type LoggedPane } from './pane-log.js';
import type { StateSpace } from './state-space.js';

/** The records of one past batch. Nothing may change the array. */
export interface PastBatch<T> {
  readonly time: number;
  readonly records: readonly T[];
}

export type LoggedBatch<T> = LoggedPane<PastBatch<T>>;

/** The records of past batches that had any. */
export const batchLog = <T>(space: StateSpace): PaneLog<PastBatch<T>> =>
  new PaneLog(space, ({ records }) => records.length);

/** The records of the panes, in order, as even partitions that read one pane at a time. */
export function spread<T>(panes: readonly LoggedBatch<T>[], count: number): Partition<T>[] {
  const total = panes.reduce((sum, { size }) => sum + size, 0);
  if (total === 0) return emptyPartitions(count);
  return Array.from({ length: count }, (_, n) => {
    const [from, to] = [cutPoint(total, count, n), cutPoint(total, count, n + 1)];
    return Partition.chunked(() => between(panes, from, to), to - from);
  });
}

function* between<T>(panes: readonly LoggedBatch<T>[], from: number, to: number): Iterable<readonly T[]> {
  for (const { size, read } of panes) {
    if (to <= 0) return;
    if (from < size) yield from <= 0 && to >= size ? read().records : read().records.slice(Math.max(0, from), to);
    from -= size;
    to -= size;
  }
}
