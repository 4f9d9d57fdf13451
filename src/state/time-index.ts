import { byOrder, type Entry } from './entry.js';
import { TimeHeap } from './time-heap.js';

interface Bucket<E> {
  entries: E[];
  /** Those before this have been dealt with. */
  at: number;
  sorted: boolean;
}

/**
 * Entries in the heap by time. An entry waits under the time that it had when it was last looked at, so neither moving
 * its time on nor removing it costs anything: it is put back under the new time, or dropped, when the old one comes up.
 */
export class TimeIndex<E extends Entry> {
  /** How many wait, those that were removed included. */
  size = 0;
  private readonly times = new TimeHeap();
  private readonly buckets = new Map<number, Bucket<E>>();

  /** Call it for each new entry, and for one whose time has gone back. */
  add(entry: E): void {
    const bucket = this.buckets.get(entry.time);
    this.size++;
    if (bucket) {
      bucket.entries.push(entry);
      bucket.sorted &&= bucket.entries[bucket.entries.length - 2].order < entry.order;
    } else {
      this.buckets.set(entry.time, { entries: [entry], at: 0, sorted: true });
      this.times.add(entry.time);
    }
  }

  /** The first entry by time and then by order, if its time is before `before`. */
  first(before: number): E | undefined {
    for (let time; (time = this.times.next) < before; this.buckets.delete(this.times.shift())) {
      const bucket = this.buckets.get(time)!;
      if (!bucket.sorted) {
        bucket.entries = bucket.entries.filter((entry, n) => n >= bucket.at && this.stays(entry, time)).sort(byOrder);
        bucket.at = 0;
        bucket.sorted = true;
      }
      for (const { entries } = bucket; bucket.at < entries.length; bucket.at++)
        if (this.stays(entries[bucket.at], time)) return entries[bucket.at];
    }
    return undefined;
  }

  private stays(entry: E, time: number): boolean {
    if (!entry.removed && entry.time === time) return true;
    this.size--;
    if (!entry.removed) this.add(entry);
    return false;
  }
}
