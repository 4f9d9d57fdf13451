import { MicroBatchError } from '../common/errors.js';
import { BINARY_TYPES, MAX_DEPTH, Tag } from './tags.js';

const decoder = new TextDecoder('utf-8', { ignoreBOM: true });
const floatView = new DataView(new ArrayBuffer(8));
const names = new Array<string>(256);
/** An array of each length, for text that is too short to be worth a call to the decoder. */
const CODES = /* @__PURE__ */ Array.from({ length: 41 }, (_, length) => Array.from({ length }, () => 0));

/** Reads what a `ValueWriter` wrote. Values share no memory with the input. */
export class ValueReader {
  /** The bytes ended within a value. */
  short = false;

  constructor(
    readonly bytes: Uint8Array,
    public at = 0,
    readonly end = bytes.length,
  ) {}

  get done(): boolean {
    return this.at === this.end;
  }

  corrupt(reason: string): MicroBatchError {
    return new MicroBatchError('CORRUPT_DATA', `A saved value is damaged at byte ${this.at}: ${reason}.`);
  }

  natural(): number {
    const { bytes, end } = this;
    for (let n = 0, shift = 0, { at } = this; shift < 28 && at < end; shift += 7) {
      n |= (bytes[at] & 0x7f) << shift;
      if (bytes[at++] < 0x80) return ((this.at = at), n);
    }
    return this.largeNatural();
  }

  private largeNatural(): number {
    for (let n = 0, scale = 1; scale <= 2 ** 49; scale *= 0x80) {
      const byte = this.bytes[this.skip(1)];
      n += (byte & 0x7f) * scale;
      if (byte < 0x80) return n;
    }
    throw this.corrupt('a number is too long');
  }

  value(depth = 0): unknown {
    if (depth > MAX_DEPTH) throw this.corrupt('it is nested too deeply');
    const tag = this.natural();
    switch (tag) {
      case Tag.undefined:
        return undefined;
      case Tag.null:
        return null;
      case Tag.false:
      case Tag.true:
        return tag === Tag.true;
      case Tag.natural:
        return this.natural();
      case Tag.negative:
        return -this.natural();
      case Tag.float:
        return this.float();
      case Tag.utf8:
        return this.utf8();
      case Tag.utf16:
        return this.list(() => String.fromCharCode(this.natural())).join('');
      case Tag.bigint:
        return this.bigint(this.value(depth));
      case Tag.date:
        return new Date(this.value(depth) as number);
      case Tag.array:
        return this.array(depth + 1);
      case Tag.object:
      case Tag.dictionary:
        return this.object(tag === Tag.object ? {} : (Object.create(null) as Record<string, unknown>), depth + 1);
      case Tag.map:
        return new Map(this.list(() => [this.value(depth + 1), this.value(depth + 1)] as const));
      case Tag.set:
        return new Set(this.list(() => this.value(depth + 1)));
      case Tag.binary:
        return this.binary(BINARY_TYPES[this.natural()]);
      default:
        throw this.corrupt(`there is no type ${tag}`);
    }
  }

  /** Moves past a value. Text, which most keys are, is not decoded. */
  pass(): void {
    if (this.bytes[this.at] !== Tag.utf8) return void this.value();
    this.skip(1);
    this.skip(this.natural());
  }

  private float(): number {
    const start = this.skip(8);
    for (let i = 0; i < 8; i++) floatView.setUint8(i, this.bytes[start + i]);
    return floatView.getFloat64(0, true);
  }

  private array(depth: number): unknown[] {
    const length = this.natural();
    // An array that grows as it is filled has room for 17 items, where most have two.
    if (length === 2) return [this.value(depth), this.value(depth)];
    const items = [];
    while (items.length < length) items.push(this.value(depth));
    return length < 17 ? items.slice() : items;
  }

  /** Most fields have a name that an earlier one had, and V8 is slow to look up a property by a new string. */
  private name(depth: number): unknown {
    const { bytes, at } = this;
    const [start, length] = [at + 2, bytes[at + 1]];
    if (bytes[at] !== Tag.utf8 || !(length < 0x80 && start + length <= this.end)) return this.value(depth);
    const slot = (length * 31 + bytes[start] * 7 + bytes[start + length - 1]) & 0xff;
    const known = names[slot];
    let same = known?.length === length;
    for (let i = 0; same && i < length; i++) same = known.charCodeAt(i) === bytes[start + i] && bytes[start + i] < 0x80;
    if (!same) return (names[slot] = this.value(depth) as string);
    this.at = start + length;
    return known;
  }

  private list<T>(read: () => T): T[] {
    const items: T[] = [];
    for (let left = this.natural(); left > 0; left--) items.push(read());
    return items;
  }

  private object(object: Record<string, unknown>, depth: number): object {
    for (let left = this.natural(); left > 0; left--) {
      const name = this.name(depth);
      const value = this.value(depth);
      if (typeof name !== 'string') throw this.corrupt('a field has no name');
      if (name !== '__proto__') object[name] = value;
      else Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
    }
    return object;
  }

  private utf8(): string {
    const start = this.skip(this.natural());
    const codes = CODES[this.at - start];
    if (codes) {
      let all = 0;
      for (let i = 0; i < codes.length; i++) all |= codes[i] = this.bytes[start + i];
      if (all < 0x80) return String.fromCharCode(...codes);
    }
    return decoder.decode(this.bytes.subarray(start, this.at));
  }

  private bigint(digits: unknown): bigint {
    if (typeof digits !== 'string' || !/^-?\d+$/.test(digits)) throw this.corrupt('a bigint has no digits');
    return BigInt(digits);
  }

  private binary(type: string | undefined): unknown {
    const start = this.skip(this.natural());
    const copy = new Uint8Array(this.bytes.subarray(start, this.at));
    if (type === 'ArrayBuffer') return copy.buffer;
    if (type === 'Buffer') return typeof Buffer === 'undefined' ? copy : Buffer.from(copy.buffer);
    const Type = type && (globalThis as unknown as Record<string, Uint8ArrayConstructor>)[type];
    if (!Type || copy.length % Type.BYTES_PER_ELEMENT !== 0) throw this.corrupt('a typed array is malformed');
    return new Type(copy.buffer);
  }

  /** Moves past `size` bytes, and returns where they start. */
  skip(size: number): number {
    if ((this.short = size > this.end - this.at)) throw this.corrupt('it ends early');
    this.at += size;
    return this.at - size;
  }
}
