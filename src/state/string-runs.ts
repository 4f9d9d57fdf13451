// The lines that a socket writes ahead are a long array of strings. To copy those a character at a time costs a third
// as much as a word count. Here they are joined with gaps and encoded in one call, and the gaps are then filled in.
import { Tag } from './tags.js';

export const RUN_LENGTH = 256;
/** A longer string is worth a call of its own. */
const MAX_LENGTH = 4096;
/** UTF-8 takes at most this many bytes for each code unit. */
const WIDEST = 3;

export const encoder = new TextEncoder();
export const LONE_SURROGATE = /\p{Surrogate}/u;

/** Some strings as one text, with NULs before each in place of its tag and length. */
export class StringRun {
  private constructor(
    private readonly strings: readonly string[],
    private readonly gap: number,
    private readonly text: string,
  ) {}

  /** Gives nothing unless all the values are short strings that UTF-8 can hold. */
  static of(values: readonly unknown[]): StringRun | undefined {
    let longest = 0;
    for (const value of values) longest = Math.max(longest, typeof value === 'string' ? value.length : Infinity);
    if (longest > MAX_LENGTH) return undefined;
    const gap = longest * WIDEST < 0x80 ? 2 : 3;
    const text = values.join('\0'.repeat(gap));
    return LONE_SURROGATE.test(text) ? undefined : new StringRun(values as string[], gap, text);
  }

  get maxBytes(): number {
    return this.gap + this.text.length * WIDEST;
  }

  /** Writes the strings as values, and gives their end. It gives nothing if their own NULs hide where they start. */
  write(bytes: Uint8Array, start: number): number | undefined {
    const { strings, gap, text } = this;
    const { written } = encoder.encodeInto(text, bytes.subarray(start + gap, start + this.maxBytes));
    const end = start + gap + written;
    const ascii = written === text.length;
    if (!ascii && strings.some((string) => string.includes('\0'))) return undefined;
    let at = start;
    for (const { length } of strings) {
      let size = length;
      if (!ascii) while (at + gap + size < end && bytes[at + gap + size] !== 0) size++;
      bytes[at] = Tag.utf8;
      // A length under 128 may take two bytes too, which LEB128 allows.
      bytes[at + 1] = gap === 2 ? size : (size & 0x7f) | 0x80;
      if (gap === 3) bytes[at + 2] = size >> 7;
      at += gap + size;
    }
    return end;
  }
}
