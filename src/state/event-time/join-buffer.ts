import type { Pair } from '../../batch/types.js';
import { byTime, type Entry } from '../entry.js';
import type { Cell, StateSpace } from '../state-space.js';
import { KeyedTimeline } from './keyed-timeline.js';
import type { Emit, Held } from './types.js';

/** Part of the checkpoint format. Its time is its timestamp. */
interface Waiting<K, T> {
  readonly key: K;
  readonly record: T;
  /** It is a left record of a left join, and has had no match. */
  owed?: boolean;
}

export interface JoinRules {
  readonly before: number;
  readonly after: number;
  readonly type: 'inner' | 'left';
}

type Joined<V, W> = Pair<V, W | undefined>;

/** The records of two streams that can still find a match. */
export class JoinBuffer<K, V, W> implements Held<K, Joined<V, W>> {
  private readonly left: KeyedTimeline<Waiting<K, V>>;
  private readonly right: KeyedTimeline<Waiting<K, W>>;
  private matches: Pair<K, Joined<V, W>>[] = [];
  /** This batch's right records. They have met all its left ones, so most of a backlog's need never be stored. */
  private arrived: [time: number, waiting: Waiting<K, W>][] = [];
  /** How many left records are owed a result. If it was not saved, they are counted. */
  private readonly savedOwed: Cell<number>;
  private owed: number;

  constructor(
    space: StateSpace,
    private readonly rules: JoinRules,
  ) {
    this.left = new KeyedTimeline(space, 'left');
    this.right = new KeyedTimeline(space, 'right');
    this.savedOwed = space.cell('owed');
    this.owed = rules.type === 'inner' ? 0 : (this.savedOwed.get() ?? this.unmatched().length);
  }

  get pending(): boolean {
    return this.owed > 0;
  }

  addLeft(key: K, record: V, time: number): void {
    const { before, after, type } = this.rules;
    const found = this.right.items.range(key, time - before, time + after);
    for (const { value } of found) this.matches.push([key, [record, value.record]]);
    const owed = type === 'left' && found.length === 0;
    if (owed) this.owed++;
    this.left.add(time, { key, record, owed });
  }

  /** Comes after all the `addLeft`s of its batch. */
  addRight(key: K, record: W, time: number): void {
    const { before, after } = this.rules;
    for (const item of this.left.items.range(key, time - after, time + before)) {
      this.matches.push([item.value.key, [item.value.record, record]]);
      if (!item.value.owed) continue;
      item.value.owed = false;
      this.owed--;
      this.left.items.touch(item);
    }
    this.arrived.push([time, { key, record }]);
  }

  close(_: number, watermark: number, emit: Emit<K, Joined<V, W>>): void {
    for (const match of this.matches) emit(match);
    this.matches = [];
    const [left, right] = [this.left.items, this.right.items];
    const { before, after, type } = this.rules;
    for (const [time, waiting] of this.arrived) if (time >= watermark - before) this.right.add(time, waiting);
    this.arrived = [];
    right.takeBefore(watermark - before, right.quota);
    this.giveUp(left.takeBefore(watermark - after, type === 'inner' ? left.quota : Infinity), emit);
  }

  /** Records that are owed nothing stay, for a later run to match. */
  flush(watermark: number, emit: Emit<K, Joined<V, W>>): void {
    this.close(watermark, watermark, emit);
    const unmatched = this.owed > 0 ? this.unmatched().sort(byTime) : [];
    for (const { key } of unmatched) this.left.items.delete(key);
    this.giveUp(unmatched, emit);
  }

  private unmatched(): Entry<number, Waiting<K, V>>[] {
    const found = [];
    for (const item of this.left.items.scan()) if (item.value.owed) found.push(item);
    return found;
  }

  private giveUp(items: readonly Entry<number, Waiting<K, V>>[], emit: Emit<K, Joined<V, W>>): void {
    for (const { value } of items) {
      if (!value.owed) continue;
      this.owed--;
      emit([value.key, [value.record, undefined]]);
    }
    if (this.savedOwed.get() !== this.owed) this.savedOwed.set(this.owed);
  }
}
