import type { StateMap } from '../state-map.js';
import type { Cell, StateSpace } from '../state-space.js';

/** For each key, items in order of time. Each is saved by itself, so a busy key makes no commit larger. */
export class KeyedTimeline<T extends { readonly key: unknown }> {
  /** By serial number, and in groups by their `key`. */
  readonly items: StateMap<number, T>;
  private readonly serial: Cell<number>;

  constructor(space: StateSpace, name: string) {
    this.items = space.keyed(name, 'timeline');
    this.serial = space.cell('serial');
  }

  add(time: number, value: T): void {
    const serial = this.serial.get() ?? 0;
    this.serial.set(serial + 1);
    this.items.set(serial, value, time);
  }
}
