import { countWhile } from '../../common/count-while.js';
import type { StateMap } from '../state-map.js';
import type { StateSpace } from '../state-space.js';

/** The times at which records of each key were let through. */
export class SeenKeys {
  /** An entry's time is the key's latest. Its value is the earlier ones in order, or `null`, as most keys have none. */
  private readonly keys: StateMap<unknown, number[] | null>;

  constructor(
    space: StateSpace,
    private readonly within: number,
  ) {
    this.keys = space.keyed('seen', 'timers');
  }

  /** For records that have only a time of arrival: lets one through if its key had none since `earliest - within`. */
  admitArrival(key: unknown, earliest: number, stamp: number): boolean {
    const entry = this.keys.entry(key);
    if (entry && entry.time >= earliest - this.within) return false;
    if (entry) this.keys.touch(entry, stamp);
    else this.keys.set(key, null, stamp);
    return true;
  }

  /** Remembers a record that is to be let through. One before the watermark may repeat a record that is forgotten. */
  admit(key: unknown, time: number, watermark: number): 'new' | 'duplicate' | 'late' {
    const { keys, within } = this;
    const entry = keys.entry(key);
    if (!entry) {
      if (time < watermark) return 'late';
      keys.set(key, null, time);
      return 'new';
    }
    if (Math.abs(time - entry.time) <= within) return 'duplicate';
    const earlier = entry.value ?? [];
    const at = countWhile(earlier, (other) => other < time - within);
    if (earlier[at] <= time + within) return 'duplicate';
    if (time < watermark) return 'late';

    earlier.splice(at, 0, Math.min(time, entry.time));
    earlier.splice(
      0,
      countWhile(earlier, (other) => other + within < watermark),
    );
    entry.value = earlier.length > 0 ? earlier : null;
    keys.touch(entry, Math.max(time, entry.time));
    return 'new';
  }

  /** Forgets the keys that no record from the watermark on can repeat. */
  expire(watermark: number): void {
    this.keys.takeBefore(watermark - this.within, this.keys.quota);
  }
}
