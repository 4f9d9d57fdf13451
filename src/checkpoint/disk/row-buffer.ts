import { ValueReader } from '../../state/value-reader.js';
import { ValueWriter } from '../../state/value-writer.js';
import { fnv } from './fnv.js';
import { KeySorter, lengthAt } from './key-sorter.js';

/** Gets a key and its row, each as a range of `bytes`. An empty row stands for a deletion. */
export type RowTaker = (bytes: Uint8Array, keyFrom: number, keyTo: number, from: number, to: number) => void;

/** Marks the first byte of a write that a later one has replaced. */
const REPLACED = 0x80;

/** The latest row of each of many keys, outside the heap. It is filled, and then given out in the order of the keys. */
export class RowBuffer {
  /** The number of keys. */
  size = 0;
  /** For each write: two bytes for the length of its key, the key, the length of its row, and the row. */
  private readonly writer = new ValueWriter();
  /** A hash table. A slot is two numbers: a key's hash, and where the key is, which is never at 0. */
  private slots = new Int32Array(32);
  private order: KeySorter | undefined;
  private given = 0;

  get bytes(): number {
    return this.writer.length;
  }

  /** How many keys have yet to be given out. */
  get left(): number {
    return this.size - this.given;
  }

  /** @param hash That of the key, by `fnv`. */
  get(key: Uint8Array, hash: number): ValueReader | undefined {
    const at = this.slots[this.slotOf(key, hash) + 1];
    if (at === 0) return undefined;
    const reader = new ValueReader(this.writer.buffer, at + key.length);
    const length = reader.natural();
    return new ValueReader(reader.bytes, reader.at, reader.at + length);
  }

  set(key: Uint8Array, bytes: Uint8Array, from: number, to: number): void {
    const { writer, slots } = this;
    const hash = fnv(key);
    const slot = this.slotOf(key, hash);
    if (slots[slot + 1] === 0) this.size++;
    else writer.buffer[slots[slot + 1] - 2] |= REPLACED;
    writer.natural(key.length >> 7);
    writer.natural(key.length & 0x7f);
    slots[slot] = hash;
    slots[slot + 1] = writer.length;
    writer.raw(key);
    writer.sized(bytes, from, to);
    if (4 * this.size > slots.length) this.grow();
  }

  /** Gives out the next keys. Nothing may be set after the first call. */
  give(count: number, take: RowTaker): void {
    const order = (this.order ??= new KeySorter(this.writer.buffer, this.keys()));
    const reader = new ValueReader(this.writer.buffer);
    const { bytes } = reader;
    for (const end = Math.min(this.size, this.given + count); this.given < end; this.given++) {
      const at = order.at(this.given);
      const keyTo = (reader.at = at + lengthAt(bytes, at));
      take(bytes, at, keyTo, reader.skip(reader.natural()), reader.at);
    }
  }

  /** The slot that has the key, or the free one where it would go. */
  private slotOf(key: Uint8Array, hash: number): number {
    const { slots } = this;
    const bytes = this.writer.buffer;
    for (let slot = firstSlot(slots, hash); ; slot = (slot + 2) & (slots.length - 1)) {
      const at = slots[slot + 1];
      if (at === 0) return slot;
      if (slots[slot] !== hash || lengthAt(bytes, at) !== key.length) continue;
      let same = 0;
      while (same < key.length && bytes[at + same] === key[same]) same++;
      if (same === key.length) return slot;
    }
  }

  private grow(): void {
    const [before, slots] = [this.slots, (this.slots = new Int32Array(2 * this.slots.length))];
    for (let old = 0; old < before.length; old += 2) {
      if (before[old + 1] === 0) continue;
      let slot = firstSlot(slots, before[old]);
      while (slots[slot + 1] !== 0) slot = (slot + 2) & (slots.length - 1);
      slots[slot] = before[old];
      slots[slot + 1] = before[old + 1];
    }
  }

  /** In the order that they were written, so that the sort reads memory from one end to the other. */
  private keys(): Int32Array {
    const keys = new Int32Array(this.size);
    const reader = new ValueReader(this.writer.buffer);
    for (let n = 0; n < keys.length; reader.skip(reader.natural())) {
      const at = reader.at + 2;
      if (reader.bytes[at - 2] < REPLACED) keys[n++] = at;
      reader.at = at + lengthAt(reader.bytes, at);
    }
    return keys;
  }
}

/** By the high bits, so that a table that grows is written from one end to the other. */
const firstSlot = (slots: Int32Array, hash: number) =>
  (Math.imul(hash, 0x9e3779b1) >>> (Math.clz32(slots.length) + 2)) << 1;
