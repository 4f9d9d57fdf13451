import { MicroBatchError } from '../common/errors.js';
import { isPlainObject, tagOf } from '../common/kinds.js';
import { encoder, LONE_SURROGATE, RUN_LENGTH, StringRun } from './string-runs.js';
import { BINARY_TYPES, MAX_DEPTH, Tag } from './tags.js';

/** Appends values to a growing buffer, in the format of `tags.ts`. */
export class ValueWriter {
  length = 0;
  /** It is replaced as it grows, and only `length` bytes of it count. */
  buffer = new Uint8Array(256);
  private view = new DataView(this.buffer.buffer);

  bytes(): Uint8Array {
    return this.buffer.subarray(0, this.length);
  }

  /** A tag or a count. */
  natural(n: number): void {
    this.reserve(8);
    for (; n > 0x7f; n = Math.floor(n / 0x80)) this.buffer[this.length++] = (n & 0x7f) | 0x80;
    this.buffer[this.length++] = n;
  }

  /** A length, and that many bytes. */
  sized(bytes: Uint8Array, from = 0, to = bytes.length): void {
    this.natural(to - from);
    this.raw(bytes, from, to);
  }

  raw(bytes: Uint8Array, from = 0, to = bytes.length): void {
    this.reserve(to - from);
    const { buffer } = this;
    if (to - from > 64) buffer.set(bytes.subarray(from, to), this.length);
    else for (let at = this.length, i = from; i < to;) buffer[at++] = bytes[i++];
    this.length += to - from;
  }

  /** A length, for bytes that are yet to be written. Pass the result to `endSized` after them. */
  beginSized(): number {
    this.natural(0);
    return this.length;
  }

  endSized(start: number): void {
    const size = this.length - start;
    if (size < 0x80) return void (this.buffer[start - 1] = size);
    const extra = Math.floor((31 - Math.clz32(size)) / 7);
    this.reserve(8);
    this.buffer.copyWithin(start + extra, start, this.length);
    this.length = start - 1;
    this.natural(size);
    this.length += size;
  }

  value(value: unknown, depth = 0): void {
    if (typeof value === 'string') this.string(value);
    else if (typeof value === 'number') this.number(value);
    else if (typeof value === 'boolean') this.natural(value ? Tag.true : Tag.false);
    else if (value === undefined || value === null) this.natural(value === null ? Tag.null : Tag.undefined);
    else if (typeof value === 'object') this.object(value, depth + 1);
    else if (typeof value !== 'bigint') throw unsavable(`a ${typeof value}`);
    else {
      this.natural(Tag.bigint);
      this.string(String(value));
    }
  }

  private number(n: number): void {
    if (Number.isSafeInteger(n) && !Object.is(n, -0))
      return this.counted(n < 0 ? Tag.negative : Tag.natural, Math.abs(n));
    this.natural(Tag.float);
    this.reserve(8);
    this.view.setFloat64(this.length, n, true);
    this.length += 8;
  }

  private string(text: string): void {
    if (text.length < 0x80 && this.ascii(text)) return;
    if (!LONE_SURROGATE.test(text)) {
      this.natural(Tag.utf8);
      return this.sized(encoder.encode(text));
    }
    this.counted(Tag.utf16, text.length);
    for (let i = 0; i < text.length; i++) this.natural(text.charCodeAt(i));
  }

  /** Most keys are short ASCII, for which a loop is several times faster than a call to the encoder. */
  private ascii(text: string): boolean {
    this.reserve(text.length + 2);
    const { buffer } = this;
    let at = this.length;
    buffer[at++] = Tag.utf8;
    buffer[at++] = text.length;
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      if (code > 0x7f) return false;
      buffer[at++] = code;
    }
    this.length = at;
    return true;
  }

  /** The items of a long array that seems to hold strings. */
  private strings(items: readonly unknown[], depth: number): void {
    let size = 0;
    for (const item of items) size += typeof item === 'string' ? item.length + 3 : 0;
    // The spare room is for the last run, which asks for more than it needs.
    this.reserve(size + Math.min(2 * size, 2 ** 18));
    for (let from = 0; from < items.length; from += RUN_LENGTH) {
      const values = items.slice(from, from + RUN_LENGTH);
      const run = StringRun.of(values);
      if (run) this.reserve(run.maxBytes);
      const end = run?.write(this.buffer, this.length);
      if (end !== undefined) this.length = end;
      else for (const value of values) this.value(value, depth);
    }
  }

  private object(value: object, depth: number): void {
    if (depth > MAX_DEPTH) throw unsavable(`a circular value, or one nested more than ${MAX_DEPTH} levels deep,`);
    if (isPlainObject(value)) {
      const names = Object.keys(value);
      this.counted(Object.getPrototypeOf(value) === null ? Tag.dictionary : Tag.object, names.length);
      for (const name of names) {
        this.string(name);
        this.value(value[name], depth);
      }
      return;
    }
    // A subclass would come back as its base class, so the constructor has to be the built-in one.
    const type = value.constructor?.name;
    if (Array.isArray(value) && type === 'Array') {
      this.counted(Tag.array, value.length);
      if (value.length >= RUN_LENGTH && typeof value[0] === 'string') this.strings(value, depth);
      else for (let i = 0; i < value.length; i++) this.value(value[i], depth);
    } else if (type !== tagOf(value) && !(type === 'Buffer' && ArrayBuffer.isView(value))) {
      throw unsavable(`an instance of ${type || 'a class'}`);
    } else if (type === 'Date') {
      this.natural(Tag.date);
      this.number((value as Date).getTime());
    } else if (type === 'Set') {
      this.counted(Tag.set, (value as Set<unknown>).size);
      for (const item of value as Set<unknown>) this.value(item, depth);
    } else if (type === 'Map') {
      this.counted(Tag.map, (value as Map<unknown, unknown>).size);
      for (const [key, item] of value as Map<unknown, unknown>) {
        this.value(key, depth);
        this.value(item, depth);
      }
    } else if (BINARY_TYPES.includes(type)) {
      this.counted(Tag.binary, BINARY_TYPES.indexOf(type));
      this.sized(
        ArrayBuffer.isView(value)
          ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
          : new Uint8Array(value as ArrayBuffer),
      );
    } else {
      throw unsavable(`an instance of ${type}`);
    }
  }

  private counted(tag: number, n: number): void {
    this.natural(tag);
    this.natural(n);
  }

  private reserve(size: number): void {
    if (this.length + size <= this.buffer.length) return;
    const larger = new Uint8Array(Math.max(this.buffer.length * 2, this.length + size));
    larger.set(this.bytes());
    this.buffer = larger;
    this.view = new DataView(larger.buffer);
  }
}

function unsavable(what: string): MicroBatchError {
  return new MicroBatchError(
    'UNSAVABLE_VALUE',
    `${what} cannot be saved and read back as it was. Use primitives, Dates, bytes, and arrays, plain objects, Maps and Sets of those.`,
  );
}
