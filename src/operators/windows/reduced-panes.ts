import type { Batch } from '../../batch/batch.js';
import type { Aggregates } from '../../batch/shuffle.js';
import type { Reducer } from '../../batch/types.js';
import { roundUp } from '../../common/duration.js';
import { RereadReduction } from '../../state/reread-reduction.js';
import { SlidingReduction } from '../../state/sliding-reduction.js';
import type { StateSpace } from '../../state/state-space.js';
import type { WindowContents, Shape } from './windowed.js';

export interface Reduction<T, K, V, U> {
  /** One value for each key of a batch. */
  prepare(batch: Batch<T>): Aggregates<K, V>;
  reduce: Reducer<V>;
  /** The same for a total that nothing else holds, and so may be changed. Default: `reduce`. */
  extend?: Reducer<V>;
  finish(totals: Aggregates<K, V>, partitions: number): ReturnType<WindowContents<T, U>['show']>;
}

const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));

/**
 * Panes that keep one value for each key. Batches that always enter and leave windows together share a pane, so a
 * tumbling window of an hour keeps one value for each key, and not one for each batch.
 */
export function reducedPanes<T, K, V, U>({ prepare, reduce, extend = reduce, finish }: Reduction<T, K, V, U>) {
  return (state: StateSpace, { length, slide }: Shape): WindowContents<T, U> => {
    const width = gcd(length, slide);
    const closed = state.onDisk ? new RereadReduction<K, V>(state, reduce) : new SlidingReduction<K, V>(state, reduce);
    const open = state.keyed<K, V>('open');
    const openUntil = state.cell<number>('openUntil');

    function closePane(): void {
      if (open.size === 0) return;
      const entries = [...open];
      closed.push(openUntil.get()!, { keys: entries.map(({ key }) => key), values: entries.map(({ value }) => value) });
      open.clear();
    }

    return {
      get empty() {
        return closed.empty && open.size === 0;
      },
      add(batch) {
        const pane = prepare(batch);
        if (pane.keys.length === 0) return false;
        const until = roundUp(batch.time, width);
        if (until !== openUntil.get()) closePane();
        if (until === batch.time && open.size === 0) {
          closed.push(until, pane);
          return true;
        }
        openUntil.set(until);
        pane.keys.forEach((key, i) => {
          const entry = open.entry(key);
          if (!entry) return void open.set(key, pane.values[i]);
          entry.value = extend(entry.value, pane.values[i]);
          open.touch(entry);
        });
        return true;
      },
      evict(time) {
        closePane();
        closed.evict(time);
      },
      show: (partitions) => finish(closed.totals(), partitions),
    };
  };
}
