import { keyId } from '../batch/keys.js';
import type { Aggregates } from '../batch/shuffle.js';
import type { Reducer } from '../batch/types.js';
import { PaneLog } from './pane-log.js';
import type { StateMap } from './state-map.js';
import type { StateSpace } from './state-space.js';

/** The totals of each key over a queue of panes. */
export interface Sliding<K, V> {
  readonly empty: boolean;
  /** Adds the newest pane. */
  push(time: number, pane: Aggregates<K, V>): void;
  /** Forgets the panes up to and including this time, and each key whose last pane has gone. */
  evict(time: number): void;
  /** Keys are in the order that they came. */
  totals(): Aggregates<K, V>;
}

export type ReducedLog<K, V> = PaneLog<Aggregates<K, V> & { readonly time: number }>;

export const reducedLog = <K, V>(space: StateSpace): ReducedLog<K, V> => new PaneLog(space, ({ keys }) => keys.length);

/** For state on disk. It reads the panes again for each window, so that it needs room only for the window's results. */
export class RereadReduction<K, V> implements Sliding<K, V> {
  private readonly keys: StateMap<K, null>;
  private readonly log: ReducedLog<K, V>;

  constructor(
    space: StateSpace,
    private readonly reduce: Reducer<V>,
  ) {
    this.keys = space.keyed('keys');
    this.log = reducedLog(space);
  }

  get empty(): boolean {
    return this.log.empty;
  }

  push(time: number, { keys, values }: Aggregates<K, V>): void {
    for (const key of keys) if (!this.keys.entry(key)) this.keys.set(key, null);
    this.log.add({ time, keys, values });
  }

  evict(time: number): void {
    const leaving = new Map<unknown, K>();
    this.log.evict(time, ({ keys }) => keys.forEach((key) => leaving.set(keyId(key), key)));
    if (this.log.empty) return this.keys.clear();
    for (const { read } of this.log.panes()) {
      if (leaving.size === 0) return;
      for (const key of read().keys) leaving.delete(keyId(key));
    }
    for (const key of leaving.values()) this.keys.delete(key);
  }

  totals(): Aggregates<K, V> {
    const keys = Array.from(this.keys, ({ key }) => key);
    const totals = new Map<unknown, V>();
    for (const { read } of this.log.panes()) {
      const { keys, values } = read();
      keys.forEach((key, n) => {
        const id = keyId(key);
        totals.set(id, totals.has(id) ? this.reduce(totals.get(id)!, values[n]) : values[n]);
      });
    }
    return { keys, values: keys.map((key) => totals.get(keyId(key))!) };
  }
}
