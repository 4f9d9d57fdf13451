import { keyId } from '../../batch/keys.js';
import type { Combiner, Pair } from '../../batch/types.js';
import type { Entry } from '../entry.js';
import type { StateMap } from '../state-map.js';
import type { StateSpace } from '../state-space.js';
import { TimeHeap } from '../time-heap.js';

/** The aggregate of one key in one pane, saved under the pane's start and the key. */
export type Part<K, A> = Entry<Pair<number, K>, A>;

/** One stretch of event time. */
export interface Pane<K, A> {
  readonly start: number;
  /** The parts that records have lately gone to, by the id of their key. It saves spelling out a pair for each record. */
  readonly recent: Map<unknown, Part<K, A>>;
}

/** Aggregates by stretch of event time and key. */
export class Panes<K, V, A> {
  readonly onDisk: boolean;
  private readonly saved: StateMap<Pair<number, K>, A>;
  private readonly byStart = new Map<number, Pane<K, A>>();
  private readonly queue = new TimeHeap();
  /** On disk, the panes that have anything in `recent`. */
  private readonly used: Pane<K, A>[] = [];

  constructor(
    space: StateSpace,
    private readonly fold: Pick<Combiner<V, A>, 'create' | 'add'>,
  ) {
    this.onDisk = space.onDisk;
    this.saved = space.keyed('panes', 'panes');
    for (const { key } of this.saved.heads()) this.at(key[0]);
  }

  /** The number of parts in all panes. */
  get size(): number {
    return this.saved.size;
  }

  get starts(): Iterable<number> {
    return this.byStart.keys();
  }

  /** The start of the earliest pane that `shift` has not given, or `Infinity`. */
  get next(): number {
    return this.queue.next;
  }

  shift(): Pane<K, A> {
    return this.at(this.queue.shift());
  }

  at(start: number): Pane<K, A> {
    let pane = this.byStart.get(start);
    if (!pane) {
      this.byStart.set(start, (pane = { start, recent: new Map() }));
      this.queue.add(start);
    }
    return pane;
  }

  add(pane: Pane<K, A>, key: K, value: V): Part<K, A> {
    const id = keyId(key);
    const part = pane.recent.get(id);
    if (!part) return this.addFirst(pane, id, key, value);
    part.value = this.fold.add(part.value, value);
    this.saved.touch(part);
    return part;
  }

  /** In the order that their keys came. */
  partsOf({ start }: Pane<K, A>): readonly Part<K, A>[] {
    return this.saved.range(start);
  }

  /** The same in any order, to look at once. */
  scan({ start }: Pane<K, A>): Iterable<Part<K, A>> {
    return this.saved.scan(start);
  }

  /** Forgets a pane that `shift` has given, and returns its parts. */
  take(pane: Pane<K, A>): readonly Part<K, A>[] {
    const parts = this.partsOf(pane);
    this.byStart.delete(pane.start);
    for (const { key } of parts) this.saved.delete(key);
    return parts;
  }

  /** Forgets the panes before this time, which nothing will be added to. Large ones may take several batches. */
  expire(time: number): void {
    for (let left = this.saved.quota; this.next < time; this.byStart.delete(this.queue.shift())) {
      const parts = this.saved.range(this.next, -Infinity, Infinity, left);
      for (const { key } of parts) this.saved.delete(key);
      if ((left -= parts.length) === 0) return;
    }
  }

  /** Call it after the last record of each batch. */
  endBatch(): void {
    for (const pane of this.used.splice(0)) pane.recent.clear();
  }

  private addFirst(pane: Pane<K, A>, id: unknown, key: K, value: V): Part<K, A> {
    const { fold } = this;
    const part = this.saved.update([pane.start, key], (old) => (old ? fold.add(old.value, value) : fold.create(value)));
    if (this.onDisk && pane.recent.size === 0) this.used.push(pane);
    pane.recent.set(id, part);
    return part;
  }
}
