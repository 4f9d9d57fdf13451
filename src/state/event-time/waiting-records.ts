import type { Pair } from '../../batch/types.js';
import type { StateSpace } from '../state-space.js';
export class WaitingRecords<K, V> {
  private map;
  private cell;
  constructor(space: StateSpace) {
    this.map = space.map<number, [number, Pair<K, V>]>('waiting');
    this.cell = space.cell<number>('serial');
  }
  private first() {
    let b;
    for (const e of this.map) if (!b || e.value[0] < b.value[0]) b = e;
    return b;
  }
  get next(): number {
    return this.first()?.value[0] ?? Infinity;
  }
  add(time: number, pair: Pair<K, V>) {
    const n = this.cell.get() ?? 0;
    this.cell.set(n + 1);
    this.map.set(n, [time, pair]);
  }
  shift(): Pair<K, V> {
    const f = this.first()!;
    this.map.delete(f.key);
    return f.value[1];
  }
}
