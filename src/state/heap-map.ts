import { MAX_KEYS, tooManyKeys } from '../batch/key-index.js';
import { keyId } from '../batch/keys.js';
import { byOrder, byTime, Entry, type Layout } from './entry.js';
import { EntryTable } from './entry-table.js';
import { StateMap } from './state-map.js';
import { TimeIndex } from './time-index.js';

/** A map that is all in the heap. */
export class HeapMap<K = unknown, V = unknown> extends StateMap<K, V> {
  private entries = new EntryTable<K, V>();
  /** A restore may give the entries in any order, which few operators need to have put right. */
  private sorted = true;

  get size(): number {
    return this.entries.size;
  }

  first(before = Infinity): Entry<K, V> | undefined {
    // Deleted entries wait among the timers until their time comes, which must not let them pile up.
    if (this.timers!.size > 2 * this.size + 1000) {
      this.timers = new TimeIndex();
      for (const entry of this.entries.values()) this.timers.add(entry);
    }
    return this.timers!.first(before);
  }

  range(group: unknown, from = -Infinity, to = Infinity, limit = Infinity): readonly Entry<K, V>[] {
    return this.groups!.range(group, from, to, limit);
  }

  heads(): Iterable<Entry<K, V>> {
    return this.groups!.heads();
  }

  [Symbol.iterator](): Iterator<Entry<K, V>> {
    if (!this.sorted) {
      const all = [...this.entries.values()].sort(byOrder);
      this.entries = new EntryTable();
      for (const entry of all) this.entries.add(keyId(entry.key), entry);
    }
    this.sorted = true;
    return this.entries.values();
  }

  scan(group?: unknown): Iterable<Entry<K, V>> {
    return group === undefined ? this.entries.values() : this.range(group);
  }

  reader(key: K): () => V {
    const value = this.get(key)!;
    return () => value;
  }

  arrange(layout: Layout): void {
    this.layout = layout;
    this.emptyIndexes();
    if (!this.timers && !this.groups) return;
    for (const entry of this.groups ? [...this.entries.values()].sort(byTime) : this.entries.values())
      this.index(entry);
  }

  /** Takes in what was saved, before `arrange`. Logs of format 1 give no order, and have the entries in theirs. */
  restore(key: K, value: V, time: number, order: number | undefined, part: number): void {
    const id = keyId(key);
    let entry = this.entries.get(id);
    if (entry && (order ?? entry.order) === entry.order) {
      entry.value = value;
      entry.time = time;
    } else {
      if (entry) this.entries.delete(id);
      this.keep(id, (entry = new Entry(key, value, time, order ?? this.added)));
      if (entry.order < this.added) this.sorted = false;
      else this.added = entry.order + 1;
    }
    entry.savedIn = part;
  }

  /** Likewise. */
  restoreDeletion(key: K): void {
    this.entries.delete(keyId(key));
  }

  protected find(id: unknown): Entry<K, V> | undefined {
    return this.entries.get(id);
  }

  protected keep(id: unknown, entry: Entry<K, V>): void {
    if (this.entries.size === MAX_KEYS) throw tooManyKeys();
    this.entries.add(id, entry);
    this.index(entry);
  }

  protected forget(id: unknown): void {
    this.entries.delete(id);
  }

  protected forgetAll(): void {
    for (const entry of this.entries.values()) entry.removed = true;
    this.entries = new EntryTable();
  }
}
