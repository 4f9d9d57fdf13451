import type { Pair } from '../batch/types.js';
import type { StateMap } from './state-map.js';
import type { Cell, StateSpace } from './state-space.js';

/** The timers of all keys. A key has at most one for each time. */
export class KeyTimers<K> {
  private readonly timers: StateMap<Pair<K, number>, null>;
  private readonly latestSet: Cell<number>;

  constructor(space: StateSpace) {
    this.timers = space.keyed('timers', 'timers');
    this.latestSet = space.cell('latest');
  }

  /** The time of the first to fire, or `Infinity`. */
  get next(): number {
    return this.timers.first()?.time ?? Infinity;
  }

  /** No timer is later than this. */
  get latest(): number {
    return this.timers.size > 0 ? this.latestSet.get()! : -Infinity;
  }

  set(key: K, time: number): void {
    if (time > this.latest) this.latestSet.set(time);
    this.timers.set([key, time], null, time);
  }

  delete(key: K, time: number): void {
    this.timers.delete([key, time]);
  }

  /** Removes the first to fire: the earliest, and of those the first that was set. There must be one. */
  shift(): Pair<K, number> {
    return this.timers.takeBefore(Infinity, 1)[0].key;
  }
}
