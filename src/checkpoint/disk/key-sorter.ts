/** A key comes after two bytes that give its length, seven bits in each. */
export const lengthAt = (bytes: Uint8Array, key: number): number => ((bytes[key - 2] & 0x7f) << 7) | bytes[key - 1];

const FEW = 24;
const counts = new Int32Array(256);

/** A radix sort of keys by their bytes, which does only as much as it takes to give the key that is asked for. */
export class KeySorter {
  /** To fetch from a key is what takes the time, so each has four of its bytes at hand. */
  private readonly words: Uint32Array;
  private readonly spare: { keys: Int32Array; words: Uint32Array };
  /** The stretches that are out of order, with the first on top: where each starts and ends, and where its words were. */
  private readonly todo: number[] = [];

  /** @param keys Where each key is in `bytes`. */
  constructor(
    private readonly bytes: Uint8Array,
    private readonly keys: Int32Array,
  ) {
    this.words = new Uint32Array(keys.length);
    this.spare = { keys: new Int32Array(keys.length), words: new Uint32Array(keys.length) };
    this.todo.push(-4, keys.length, 0);
  }

  at(n: number): number {
    const { todo } = this;
    while (todo.length > 0 && todo[todo.length - 1] <= n) this.divide(todo.pop()!, todo.pop()!, todo.pop()!);
    return this.keys[n];
  }

  private divide(from: number, to: number, depth: number): void {
    const { words } = this;
    let differing = 0;
    for (let n = from; n < to; n++) differing |= words[n] ^ words[from];
    if (differing === 0) return void (this.fetch(from, to, depth + 4) && this.todo.push(depth + 4, to, from));

    const shift = to - from <= FEW ? 0 : Math.max(0, 24 - Math.clz32(differing));
    if (to - from <= FEW) this.insertionSort(from, to);
    else this.countingSort(from, to, shift);
    for (let start = to, end = to; end > from; end = start) {
      while (start > from && (words[start - 1] ^ words[end - 1]) >>> shift === 0) start--;
      if (end - start > 1) this.todo.push(depth, end, start);
    }
  }

  /** Returns whether any key is that long. */
  private fetch(from: number, to: number, depth: number): boolean {
    const { bytes, keys, words } = this;
    let any = false;
    for (let n = from; n < to; n++) {
      const at = keys[n] + depth;
      const left = lengthAt(bytes, keys[n]) - depth;
      let word = 0;
      for (let i = 0; i < 4; i++) word = (word << 8) | (i < left ? bytes[at + i] : 0);
      words[n] = word;
      any ||= left > 0;
    }
    return any;
  }

  private insertionSort(from: number, to: number): void {
    const { keys, words } = this;
    for (let n = from + 1; n < to; n++) {
      const key = keys[n];
      const word = words[n];
      let at = n;
      for (; at > from && words[at - 1] > word; at--) {
        keys[at] = keys[at - 1];
        words[at] = words[at - 1];
      }
      keys[at] = key;
      words[at] = word;
    }
  }

  private countingSort(from: number, to: number, shift: number): void {
    const { keys, words, spare } = this;
    counts.fill(0);
    for (let n = from; n < to; n++) counts[(words[n] >>> shift) & 0xff]++;
    for (let digit = 0, at = from; digit < 256; digit++) counts[digit] = (at += counts[digit]) - counts[digit];
    for (let n = from; n < to; n++) {
      const at = counts[(words[n] >>> shift) & 0xff]++;
      spare.keys[at] = keys[n];
      spare.words[at] = words[n];
    }
    keys.set(spare.keys.subarray(from, to), from);
    words.set(spare.words.subarray(from, to), from);
  }
}
