// A `Map` fetches every key that it passes on the way to the right one, and all of them whenever it grows. With millions
// of keys that is most of the time that a restore takes. This table compares hashes that it keeps beside each other.
import type { Entry } from './entry.js';

/** Random, so that no fixed input makes keys collide. The order of entries never depends on it. */
const SEED = /* @__PURE__ */ Math.floor(Math.random() * 2 ** 32) | 0;
/** Shifted by a fixed amount, a character's top bit would change a hash in the same way under every seed. */
const SPREAD = /* @__PURE__ */ Math.floor(Math.random() * 2 ** 32) | 0x10001;
const float = /* @__PURE__ */ new Float64Array(1);
const halves = /* @__PURE__ */ new Int32Array(float.buffer);

const FREE = 0;
/** A search goes on past it, and a new entry may take it. */
const VACATED = -1;

const mix = (hash: number, word: number) => ((hash = Math.imul(hash ^ word, 0x9e3779b1)), hash ^ (hash >>> 15));

function hashOf(id: unknown): number {
  if (typeof id === 'number' && !Number.isNaN(id)) {
    float[0] = id + 0;
    return mix(mix(mix(SEED, halves[0]), halves[1]), 0);
  }
  const text = typeof id === 'string' ? id : String(id);
  let hash = mix(SEED, text.length % 2 === 1 ? text.charCodeAt(0) + 1 : 0);
  for (let at = text.length % 2; at < text.length; at += 2)
    hash = mix(hash, text.charCodeAt(at) ^ Math.imul(text.charCodeAt(at + 1), SPREAD));
  return mix(hash, 0);
}

/** Entries by the `keyId` of their keys, in the order that they were added. */
export class EntryTable<K, V> {
  size = 0;
  /** Each id and then its entry, or two gaps where those have been deleted. */
  private items: unknown[] = [];
  /** A slot is a hash, and then the index of an entry in `items`, `FREE` or `VACATED`. */
  private slots = new Int32Array(16);

  get(id: unknown): Entry<K, V> | undefined {
    const at = this.slots[this.slotOf(id) + 1];
    return at === FREE ? undefined : (this.items[at] as Entry<K, V>);
  }

  /** The id must not be there. */
  add(id: unknown, entry: Entry<K, V>): void {
    if (2 * this.items.length >= this.slots.length) this.rebuild();
    this.size++;
    this.place(hashOf(id), this.items.push(id, entry) - 1);
  }

  delete(id: unknown): void {
    const slot = this.slotOf(id);
    const at = this.slots[slot + 1];
    if (at === FREE) return;
    this.slots[slot + 1] = VACATED;
    this.items[at - 1] = this.items[at] = undefined;
    if (16 * --this.size < this.items.length - 64) this.rebuild();
  }

  /** It may go on while the table changes, and leaves out the entries that are added or marked as removed. */
  *values(): Generator<Entry<K, V>, undefined> {
    const { items } = this;
    for (let at = 1, end = items.length; at < end; at += 2) {
      const entry = items[at] as Entry<K, V> | undefined;
      if (entry && !entry.removed) yield entry;
    }
  }

  /** The slot that has the id, or else a free one. */
  private slotOf(id: unknown): number {
    const { slots, items } = this;
    const hash = hashOf(id);
    for (let slot = (hash << 1) & (slots.length - 1); ; slot = (slot + 2) & (slots.length - 1)) {
      const at = slots[slot + 1];
      if (at === FREE) return slot;
      if (slots[slot] === hash && at !== VACATED && (items[at - 1] === id || Object.is(items[at - 1], id))) return slot;
    }
  }

  private place(hash: number, at: number): void {
    const { slots } = this;
    let slot = (hash << 1) & (slots.length - 1);
    while (slots[slot + 1] > FREE) slot = (slot + 2) & (slots.length - 1);
    slots[slot] = hash;
    slots[slot + 1] = at;
  }

  /** Closes the gaps, and leaves room for at least half as many entries again. */
  private rebuild(): void {
    const { slots, items } = this;
    let moved: Int32Array | undefined;
    if (items.length > 2 * this.size) {
      [this.items, moved] = [[], new Int32Array(items.length / 2)];
      for (let at = 1; at < items.length; at += 2)
        if (items[at]) moved[at >> 1] = this.items.push(items[at - 1], items[at]) - 1;
    }
    this.slots = new Int32Array(2 ** Math.ceil(Math.log2(6 * this.size + 16)));
    for (let slot = 0; slot < slots.length; slot += 2) {
      const at = slots[slot + 1];
      if (at > FREE) this.place(slots[slot], moved ? moved[at >> 1] : at);
    }
  }
}
