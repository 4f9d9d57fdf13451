import type { Pair } from '../batch/types.js';
import type { StateSpace } from './state-space.js';
export class KeyTimers<K> {
  private map;
  private cell;
  constructor(space: StateSpace) {
    this.map = space.map<Pair<K, number>, null>('timers');
    this.cell = space.cell<number>('latest');
  }
  private first() {
    let b;
    for (const { key } of this.map) if (!b || key[1] < b[1]) b = key;
    return b;
  }
  get next(): number {
    return this.first()?.[1] ?? Infinity;
  }
  get latest(): number {
    return this.map.size ? this.cell.get()! : -Infinity;
  }
  has(key: K, time: number) {
    return this.map.get([key, time]) !== undefined;
  }
  set(key: K, time: number) {
    this.cell.set(Math.max(this.latest, time));
    this.map.set([key, time], null);
  }
  delete(key: K, time: number) {
    this.map.delete([key, time]);
  }
  shift(): Pair<K, number> {
    const f = this.first()!;
    this.map.delete(f);
    return f;
  }
}
