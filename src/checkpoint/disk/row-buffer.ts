import { ValueReader } from '../../state/value-reader.js';
import { ValueWriter } from '../../state/value-writer.js';
import { fnv } from './fnv.js';

/** Gets a key and its row, each as a range of `bytes`. An empty row stands for a deletion. */
export type RowTaker = (bytes: Uint8Array, keyFrom: number, keyTo: number, from: number, to: number) => void;

/** The latest row of each of many keys, outside the heap. It is filled, and then given out in the order of the keys. */
export class RowBuffer {
  /** The number of keys. */
  size = 0;
  /** For each write: two bytes for the length of its key, the key, the length of its row, and the row. */
  private readonly writer = new ValueWriter();
  /** A hash table. A slot is two numbers: a key's hash, and where the key is, which is never at 0. */
  private slots = new Int32Array(32);
  private order: Int32Array | undefined;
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
    const order = (this.order ??= this.sorted());
    const reader = new ValueReader(this.writer.buffer);
    const { bytes } = reader;
    for (const end = Math.min(this.size, this.given + count); this.given < end; this.given++) {
      const at = order[this.given];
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

  private sorted(): Int32Array {
    const { slots } = this;
    const order = new Int32Array(this.size);
    for (let slot = 1, n = 0; n < order.length; slot += 2) if (slots[slot] !== 0) order[n++] = slots[slot];
    sortKeys(this.writer.buffer, order);
    return order;
  }
}

const lengthAt = (bytes: Uint8Array, key: number) => (bytes[key - 2] << 7) | bytes[key - 1];

/** By the high bits, so that a table that grows is written from one end to the other. */
const firstSlot = (slots: Int32Array, hash: number) =>
  (Math.imul(hash, 0x9e3779b1) >>> (Math.clz32(slots.length) + 2)) << 1;

/** A radix sort, byte by byte from the first. */
function sortKeys(bytes: Uint8Array, keys: Int32Array): void {
  const ends = new Int32Array(256);
  // Fetching from the keys is what takes the time, so each has four of its bytes at hand.
  const words = new Int32Array(keys.length);
  const [spareKeys, spareWords] = [new Int32Array(keys.length), new Int32Array(keys.length)];

  function sort(from: number, to: number, depth: number): void {
    if (depth % 4 === 0 && !fetch(from, to, depth)) return;
    const shift = 8 * (depth % 4);
    let [least, most] = [0xff, 0];
    for (let n = from; n < to; n++) {
      const byte = (words[n] >> shift) & 0xff;
      ends[byte]++;
      if (byte < least) least = byte;
      if (byte > most) most = byte;
    }
    if (least < most) {
      for (let byte = least, at = from; byte <= most; byte++) ends[byte] = (at += ends[byte]) - ends[byte];
      for (let n = from; n < to; n++) {
        const at = ends[(words[n] >> shift) & 0xff]++;
        spareKeys[at] = keys[n];
        spareWords[at] = words[n];
      }
      for (let n = from; n < to; n++) {
        keys[n] = spareKeys[n];
        words[n] = spareWords[n];
      }
    }
    for (let byte = least; byte <= most; byte++) ends[byte] = 0;
    for (let start = from, end = from; start < to; start = end) {
      while (end < to && (((words[end] ^ words[start]) >> shift) & 0xff) === 0) end++;
      if (end - start > 1) sort(start, end, depth + 1);
    }
  }

  /** Returns whether any key is that long. */
  function fetch(from: number, to: number, depth: number): boolean {
    let any = false;
    for (let n = from; n < to; n++) {
      const [at, left] = [keys[n] + depth, lengthAt(bytes, keys[n]) - depth];
      let word = 0;
      for (let i = 0; i < 4 && i < left; i++) word |= bytes[at + i] << (8 * i);
      words[n] = word;
      any ||= left > 0;
    }
    return any;
  }

  sort(0, keys.length, 0);
}
