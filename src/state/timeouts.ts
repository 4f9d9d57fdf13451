import type { Entry } from './entry.js';
import type { StateMap } from './state-map.js';
import type { Cell, StateSpace } from './state-space.js';

/** Part of the checkpoint format. It is saved by the batch before, so that a replay does the same on either backend. */
interface Pace {
  /** The most keys that time out in the next batch. */
  readonly limit: number;
  /** The keys whose time is before this have timed out, and wait for their turn. */
  readonly overdueBefore: number;
}

const UNLIMITED: Pace = { limit: Infinity, overdueBefore: -Infinity };

/** Takes the keys that time out. On disk more may do so at once than the heap holds, so they take several batches. */
export class Timeouts<K, S> {
  private readonly saved: Cell<Pace>;
  private pace: Pace;

  /** @param paced Whether it is harmless for a key to stay in the map after it has timed out. */
  constructor(
    space: StateSpace,
    private readonly states: StateMap<K, S>,
    private readonly paced: boolean,
  ) {
    this.saved = space.cell('pace');
    this.pace = this.saved.get() ?? UNLIMITED;
  }

  get overdue(): boolean {
    return this.pace.overdueBefore > -Infinity;
  }

  /** A key that has timed out must not take another record. */
  takeIfOverdue({ key, time }: Entry<K, S>): boolean {
    if (time >= this.pace.overdueBefore) return false;
    this.states.delete(key);
    return true;
  }

  /** Call it once for each batch, after its records. */
  takeBefore(time: number, last: boolean): Entry<K, S>[] {
    const { states, pace } = this;
    const limit = this.paced ? states.quota : Infinity;
    const before = Math.max(time, pace.overdueBefore);
    const taken = states.takeBefore(before, last ? Infinity : pace.limit);
    const overdueBefore = taken.length === pace.limit && states.first(before) ? before : -Infinity;
    if (limit !== pace.limit || overdueBefore !== pace.overdueBefore)
      this.saved.set((this.pace = { limit, overdueBefore }));
    return taken;
  }
}
