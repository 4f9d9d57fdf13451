import { keyId } from '../batch/keys.js';
import { Entry, isGrouped, isTimed, UNSAVED, type Layout } from './entry.js';
import { GroupIndex } from './group-index.js';
import { TimeIndex } from './time-index.js';

/**
 * State by key, with keys compared by value: all that operators know of where their state is. It notes which entries
 * change, so that a commit costs by the change. Values are encoded at the commit. Every order that it gives is the same
 * in the heap and on disk, and after a restart.
 */
export abstract class StateMap<K = unknown, V = unknown> implements Iterable<Entry<K, V>> {
  abstract readonly size: number;
  /** Only a map that may grow large has one. */
  layout: Layout | undefined;
  /** The order of the next new key. */
  protected added = 0;
  protected changes: Entry<K, V>[] = [];
  protected cleared = false;
  protected timers: TimeIndex<Entry<K, V>> | undefined;
  protected groups: GroupIndex<Entry<K, V>> | undefined;

  constructor(private readonly tracked: boolean) {}

  entry(key: K): Entry<K, V> | undefined {
    return this.find(keyId(key));
  }

  get(key: K): V | undefined {
    return this.find(keyId(key))?.value;
  }

  /** @param time Default: the time that the key has, or 0. */
  set(key: K, value: V, time?: number): Entry<K, V> {
    const id = keyId(key);
    const entry = this.find(id);
    if (!entry) return this.add(id, key, value, time ?? 0);
    entry.value = value;
    this.touch(entry, time);
    return entry;
  }

  /** Sets a key to what `change` makes of its entry, or of none. */
  update(key: K, change: (entry: Entry<K, V> | undefined) => V): Entry<K, V> {
    const id = keyId(key);
    const entry = this.find(id);
    if (!entry) return this.add(id, key, change(undefined), 0);
    entry.value = change(entry);
    this.touch(entry);
    return entry;
  }

  /** Notes that an entry has changed, or may have. In a group, its time may not pass another's. */
  touch(entry: Entry<K, V>, time = entry.time): void {
    const back = time < entry.time;
    entry.time = time;
    if (back) this.timers?.add(entry);
    if (this.tracked && entry.savedIn !== UNSAVED) this.note(entry);
  }

  delete(key: K): void {
    const id = keyId(key);
    const entry = this.find(id);
    if (!entry) return;
    this.touch(entry);
    entry.removed = true;
    this.groups?.remove(entry);
    this.forget(id);
  }

  clear(): void {
    if (this.size === 0) return;
    this.forgetAll();
    this.emptyIndexes();
    this.changes = [];
    this.cleared = this.tracked;
  }

  /** With timers: deletes and returns the first entries whose time is before `time`. */
  takeBefore(time: number, limit = Infinity): Entry<K, V>[] {
    const taken = [];
    for (let entry; taken.length < limit && (entry = this.first(time)); this.delete(entry.key)) taken.push(entry);
    return taken;
  }

  /** How many entries it is best to delete in this batch, if they do no harm by staying longer. */
  get quota(): number {
    return Infinity;
  }

  /** With timers: the first entry by time and then by order, if its time is before `before`. */
  abstract first(before?: number): Entry<K, V> | undefined;

  /** With groups: the first entries of one whose times are from `from` to `to`, by time and then by order. */
  abstract range(group: unknown, from?: number, to?: number, limit?: number): readonly Entry<K, V>[];

  /** With groups: an entry of each, in any order. Only before anything has changed. */
  abstract heads(): Iterable<Entry<K, V>>;

  /** All the entries by order. They have to fit in the heap. */
  abstract [Symbol.iterator](): Iterator<Entry<K, V>>;

  /** The entries of the map or of one group, in any order and however many, to look at and not to change. */
  abstract scan(group?: unknown): Iterable<Entry<K, V>>;

  /** Reads the value of a key when it is needed, until the next commit. The key must be there, and may be deleted. */
  abstract reader(key: K): () => V;

  /** For `StateSpace`, before anything has changed. */
  abstract arrange(layout: Layout): void;

  /** For the checkpoint: what has happened since the last call, in an order that rebuilds the same map. */
  takeChanges(part: number): { cleared: boolean; entries: readonly Entry<K, V>[] } {
    const taken = { cleared: this.cleared, entries: this.changes };
    for (const entry of this.changes) entry.savedIn = part;
    this.changes = [];
    this.cleared = false;
    return taken;
  }

  protected abstract find(id: unknown): Entry<K, V> | undefined;
  protected abstract keep(id: unknown, entry: Entry<K, V>): void;
  protected abstract forget(id: unknown): void;
  protected abstract forgetAll(): void;

  /** An entry has its first change since the last commit. */
  protected note(entry: Entry<K, V>): void {
    entry.savedIn = UNSAVED;
    this.changes.push(entry);
  }

  protected emptyIndexes(): void {
    this.timers = isTimed(this.layout) ? new TimeIndex() : undefined;
    this.groups = isGrouped(this.layout) ? new GroupIndex(this.layout!) : undefined;
  }

  protected index(entry: Entry<K, V>): void {
    this.timers?.add(entry);
    this.groups?.add(entry);
  }

  private add(id: unknown, key: K, value: V, time: number): Entry<K, V> {
    const entry = new Entry(key, value, time, this.added++);
    this.keep(id, entry);
    if (this.tracked) this.note(entry);
    return entry;
  }
}
