// A reduction over a queue, as two stacks. New panes go on the back, which keeps a running total for each key. When the
// front runs out, the back is turned over onto it, and each pane notes its keys' totals over the panes after it.
// A key's result is its front total merged with its back total. Each value takes part in two merges however long the
// window is, always in order, so the function need not be commutative and needs no inverse.
import type { Aggregates } from '../batch/shuffle.js';
import type { Reducer } from '../batch/types.js';
import { HeapMap } from './heap-map.js';
import { reducedLog, type ReducedLog, type Sliding } from './reread-reduction.js';
import type { StateMap } from './state-map.js';
import type { StateSpace } from './state-space.js';

const NONE = Symbol('none');
type Total<V> = V | typeof NONE;

interface Slot<K, V> {
  readonly key: K;
  /** How many panes have the key. */
  panes: number;
  front: Total<V>;
  back: Total<V>;
}

interface ReducedPane<K, V> {
  readonly time: number;
  readonly slots: readonly Slot<K, V>[];
  /** On the back, each key's value in this pane. On the front, its total over the later panes of the front. */
  readonly values: Total<V>[];
}

export class SlidingReduction<K, V> implements Sliding<K, V> {
  private readonly slots = new HeapMap<K, Slot<K, V>>(false);
  /** Saved only for its order, so that a replayed window lists its keys as the original did. */
  private readonly savedKeys: StateMap<K, null>;
  private readonly savedPanes: ReducedLog<K, V>;
  /** The oldest pane is last. */
  private front: ReducedPane<K, V>[] = [];
  /** The oldest pane is first. */
  private back: ReducedPane<K, V>[] = [];

  constructor(
    private readonly state: StateSpace,
    private readonly reduce: Reducer<V>,
  ) {
    this.savedKeys = state.keyed('keys');
    this.savedPanes = reducedLog(state);
    for (const { key } of this.savedKeys) this.slots.set(key, { key, panes: 0, front: NONE, back: NONE });
    for (const { time, read } of this.savedPanes.panes()) this.pushBack(time, read());
  }

  get empty(): boolean {
    return this.slots.size === 0;
  }

  push(time: number, pane: Aggregates<K, V>): void {
    const { slots } = this.pushBack(time, pane);
    if (this.state.saved) this.savedPanes.add({ time, keys: slots.map(({ key }) => key), values: pane.values });
  }

  evict(time: number): void {
    this.savedPanes.evict(time);
    if (((this.back.at(-1) ?? this.front[0])?.time ?? Infinity) <= time) return this.clear();
    while (((this.front.at(-1) ?? this.back[0])?.time ?? Infinity) <= time) {
      if (this.front.length === 0) this.turnOver();
      const { slots, values } = this.front.pop()!;
      for (let i = 0; i < slots.length; i++) {
        const slot = slots[i];
        slot.front = values[i];
        if (--slot.panes > 0) continue;
        this.slots.delete(slot.key);
        this.savedKeys.delete(slot.key);
      }
    }
  }

  totals(): Aggregates<K, V> {
    const keys: K[] = [];
    const values: V[] = [];
    for (const { value: slot } of this.slots) {
      keys.push(slot.key);
      values.push(this.merge(slot.front, slot.back) as V);
    }
    return { keys, values };
  }

  private merge(earlier: Total<V>, later: Total<V>): Total<V> {
    return earlier === NONE ? later : later === NONE ? earlier : this.reduce(earlier, later);
  }

  private pushBack(time: number, { keys, values }: Aggregates<K, V>): ReducedPane<K, V> {
    const slots = keys.map((key, i) => {
      const slot = this.slots.get(key) ?? this.addKey(key);
      slot.panes++;
      slot.back = this.merge(slot.back, values[i]);
      return slot;
    });
    const pane = { time, slots, values: values.slice() };
    this.back.push(pane);
    return pane;
  }

  private addKey(key: K): Slot<K, V> {
    this.savedKeys.set(key, null);
    return this.slots.set(key, { key, panes: 0, front: NONE, back: NONE }).value;
  }

  private turnOver(): void {
    this.front = this.back.reverse();
    this.back = [];
    for (const { slots, values } of this.front) {
      for (let i = 0; i < slots.length; i++) {
        const slot = slots[i];
        const later = slot.front;
        slot.front = this.merge(values[i], later);
        slot.back = NONE;
        values[i] = later;
      }
    }
  }

  private clear(): void {
    this.front = [];
    this.back = [];
    this.slots.clear();
    this.savedKeys.clear();
  }
}
