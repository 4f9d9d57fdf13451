// A Map's look-up is a call that V8 does not inline. This one is a few instructions in the pipeline's own loop.
import { ABSENT } from './short-strings.js';

const FIRST_BITS = 3;
/** A table of up to this many cells is kept a quarter full, so that the first try nearly always hits. Others are half. */
const SMALL = 2 ** 16;
/** Random, so that no input can be made to collide. The order of keys never depends on it. */
const FACTOR = (Math.random() * 2 ** 32) | 1;
const { imul } = Math;

/** An open-addressed table from 32-bit integers to numbers. */
export class IntegerKeys {
  /** Two to an entry: the key, and its number plus one. That is 0 where there is no entry. */
  private cells = new Int32Array(2 << FIRST_BITS);
  private shift = 32 - FIRST_BITS;
  private size = 0;

  /** The key's number, or `ABSENT`. */
  get(key: number): number {
    return this.cells[this.placeOf(key) + 1] - 1;
  }

  /** The key's number. If it has none, it is given `next`, unless that is `ABSENT`. */
  numberOf(key: number, next: number): number {
    const known = this.get(key);
    if (known !== ABSENT || next === ABSENT) return known;
    const old = this.cells;
    if (++this.size * (old.length < SMALL ? 8 : 4) > old.length) {
      this.cells = new Int32Array(old.length * 2);
      this.shift--;
      for (let at = 0; at < old.length; at += 2) if (old[at + 1] !== 0) this.put(old[at], old[at + 1]);
    }
    this.put(key, next + 1);
    return next;
  }

  private put(key: number, stored: number): void {
    const at = this.placeOf(key);
    this.cells[at] = key;
    this.cells[at + 1] = stored;
  }

  /** Where the key is, or would go. */
  private placeOf(key: number): number {
    const { cells } = this;
    const mixed = imul(key, FACTOR);
    let at = (imul(mixed ^ (mixed >>> 15), 0x85ebca6b) >>> this.shift) << 1;
    while (cells[at] !== key && cells[at + 1] !== 0) at = (at + 2) & (cells.length - 1);
    return at;
  }
}
