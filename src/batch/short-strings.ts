// Most keys are short strings that were made a moment ago, by `split` or a decoder. A Map has to hash each of those in
// V8's runtime and then compare it with the one that it holds. Here a string is packed into three integers, which are
// its whole identity: in a word count, that makes looking up a word about three times faster.

/** A length byte and this many Latin-1 characters fill three integers. */
export const MAX_SHORT = 11;

/** The string has a character that does not fit in a byte. */
export const UNFIT = -2;
export const ABSENT = -1;

const FIRST_CAPACITY = 16;
/** Random, so that no input can be made to collide. The order of keys never depends on them. */
const [A, B, C] = [0, 0, 0].map(() => (Math.random() * 2 ** 32) | 1);

function hash(a: number, b: number, c: number): number {
  const mixed = Math.imul(a ^ (a >>> 15), A) + Math.imul(b ^ (b >>> 15), B) + Math.imul(c ^ (c >>> 15), C);
  const spread = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
  return spread ^ (spread >>> 15);
}

/** An open-addressed table from strings of at most `MAX_SHORT` characters to numbers. */
export class ShortStrings {
  /** Four to an entry: the packed string, and its number plus one. That is 0 where there is no entry. */
  private cells = new Int32Array(4 * FIRST_CAPACITY);
  private size = 0;

  /** The string's number. If it has none, it is given `next`, unless that is `ABSENT`. */
  numberOf(text: string, next: number): number {
    const { length } = text;
    let a = length;
    let b = 0;
    let c = 0;
    let all = 0;
    for (let i = 0; i < length; i++) {
      const code = text.charCodeAt(i);
      all |= code;
      if (i < 3) a = (a << 8) | code;
      else if (i < 7) b = (b << 8) | code;
      else c = (c << 8) | code;
    }
    if (all > 0xff) return UNFIT;

    const { cells } = this;
    const mask = cells.length - 4;
    for (let at = (hash(a, b, c) << 2) & mask; cells[at + 3] !== 0; at = (at + 4) & mask) {
      if (cells[at] === a && cells[at + 1] === b && cells[at + 2] === c) return cells[at + 3] - 1;
    }
    if (next !== ABSENT) this.add(a, b, c, next + 1);
    return next;
  }

  private add(a: number, b: number, c: number, stored: number): void {
    if (++this.size * 8 > this.cells.length) {
      const old = this.cells;
      this.cells = new Int32Array(old.length * 2);
      for (let at = 0; at < old.length; at += 4)
        if (old[at + 3] !== 0) this.place(old[at], old[at + 1], old[at + 2], old[at + 3]);
    }
    this.place(a, b, c, stored);
  }

  private place(a: number, b: number, c: number, stored: number): void {
    const { cells } = this;
    const mask = cells.length - 4;
    let at = (hash(a, b, c) << 2) & mask;
    while (cells[at + 3] !== 0) at = (at + 4) & mask;
    cells[at] = a;
    cells[at + 1] = b;
    cells[at + 2] = c;
    cells[at + 3] = stored;
  }
}
