import { isUtf8 } from 'node:buffer';

/** Items that take no bytes, such as nulls, are the only ones that a message can have more of than it has bytes. */
const MAX_EMPTY_ITEMS = 65_536;

/** Reads Avro's binary encoding from part of a buffer, and never past its end. */
export class Input {
  private itemsLeft: number;
  private hasLengths = true;

  constructor(
    private readonly buffer: Buffer,
    private at: number,
    private readonly end: number,
  ) {
    this.itemsLeft = end - at + MAX_EMPTY_ITEMS;
  }

  get left(): number {
    return this.end - this.at;
  }

  /** From now on, bytes or a string take all that is left. */
  withoutLengths(): this {
    this.hasLengths = false;
    return this;
  }

  boolean(): boolean {
    const byte = this.buffer[this.pass(1)];
    if (byte > 1) throw new Error(`it has ${byte} for a boolean`);
    return byte === 1;
  }

  /** A bigint only if no number can hold it. */
  long(): number | bigint {
    const start = this.at;
    let zigzag = 0;
    for (let weight = 1; weight < 2 ** 49; weight *= 0x80) {
      const byte = this.buffer[this.pass(1)];
      zigzag += (byte & 0x7f) * weight;
      if (byte < 0x80) return this.buffer[start] & 1 ? -(zigzag + 1) / 2 : zigzag / 2;
    }
    let wide = BigInt(zigzag);
    for (let shift = 49n; shift < 64n; shift += 7n) {
      const byte = this.buffer[this.pass(1)];
      wide |= BigInt(byte & 0x7f) << shift;
      if (byte >= 0x80 || wide >> 64n) continue;
      const value = (wide >> 1n) ^ -(wide & 1n);
      return Number.isSafeInteger(Number(value)) ? Number(value) : value;
    }
    throw new Error('it has an integer of more than 64 bits');
  }

  int(): number {
    const value = this.long();
    if (typeof value === 'number' && (value | 0) === value) return value;
    throw new Error(`it has ${value} for an int`);
  }

  float(): number {
    return this.buffer.readFloatLE(this.pass(4));
  }

  double(): number {
    return this.buffer.readDoubleLE(this.pass(8));
  }

  /** A copy, which does not keep the whole buffer alive. */
  bytes(length = this.length()): Buffer {
    return Buffer.from(this.buffer.subarray(this.pass(length), this.at));
  }

  string(): string {
    const start = this.pass(this.length());
    const text = this.buffer.toString(undefined, start, this.at);
    if (text.includes('\uFFFD') && !isUtf8(this.buffer.subarray(start, this.at)))
      throw new Error('it has a string that is not UTF-8');
    return text;
  }

  /** The items of an array or a map, which come in counted blocks. */
  items<T>(read: (input: Input) => T): T[] {
    const items = [];
    for (let count; (count = this.int()) !== 0;) {
      // A negative count is followed by the block's size in bytes.
      if (count < 0) this.long();
      if ((this.itemsLeft -= Math.abs(count)) < 0) throw new Error(`it is too short for ${Math.abs(count)} items`);
      for (let n = Math.abs(count); n > 0; n--) items.push(read(this));
    }
    return items;
  }

  private length(): number {
    return this.hasLengths ? this.int() : this.left;
  }

  /** Moves on, and gives the position that it left. */
  private pass(length: number): number {
    const start = this.at;
    if (length < 0 || length > this.end - start) throw new Error('it ends before its schema does');
    this.at += length;
    return start;
  }
}
