import type { StateMap } from './state-map.js';
import type { StateSpace } from './state-space.js';

/** A pane that is read when it is needed. */
export interface LoggedPane<P> {
  readonly time: number;
  /** How many records or keys it has. */
  readonly size: number;
  read(): P;
}

/** What is kept of past batches, oldest first. Each pane is written once, and never changed. */
export class PaneLog<P extends { readonly time: number }> {
  private readonly saved: StateMap<number, P>;
  /** Under the same keys, so that no pane has to be read before it is needed. If they were not saved, they are found. */
  private readonly sizes: StateMap<number, readonly [time: number, size: number]>;
  private nextKey = 0;

  constructor(
    space: StateSpace,
    private readonly sizeOf: (pane: P) => number,
  ) {
    this.saved = space.keyed('panes');
    this.sizes = space.map('paneSizes');
    if (this.sizes.size === 0) {
      const found = Array.from(this.saved.scan(), ({ key, value }) => [key, value.time, sizeOf(value)]);
      for (const [key, time, size] of found.sort((a, b) => a[0] - b[0])) this.sizes.set(key, [time, size]);
    }
    for (const { key } of this.sizes) this.nextKey = key + 1;
  }

  get empty(): boolean {
    return this.sizes.size === 0;
  }

  add(pane: P): void {
    this.sizes.set(this.nextKey, [pane.time, this.sizeOf(pane)]);
    this.saved.set(this.nextKey++, pane);
  }

  /** Forgets the panes up to and including this time. `last` sees each before it goes. */
  evict(time: number, last?: (pane: P) => void): void {
    for (const { key, value } of this.sizes) {
      if (value[0] > time) return;
      last?.(this.saved.get(key)!);
      this.saved.delete(key);
      this.sizes.delete(key);
    }
  }

  panes(): LoggedPane<P>[] {
    return Array.from(this.sizes, ({ key, value: [time, size] }) => ({ time, size, read: this.saved.reader(key) }));
  }
}
