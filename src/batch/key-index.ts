import { MicroBatchError } from '../common/errors.js';
import { IntegerKeys } from './integer-keys.js';
import { isPrimitiveKey, spellKey } from './keys.js';
import { ABSENT, MAX_SHORT, ShortStrings, UNFIT } from './short-strings.js';

/** V8 lets a `Map` hold 2 ** 24 entries. */
export const MAX_KEYS = 16_000_000;

export function tooManyKeys(): MicroBatchError {
  return new MicroBatchError(
    'LIMIT_EXCEEDED',
    `More than ${MAX_KEYS} distinct keys in one batch, table or state. Let old keys expire, or split the work over Kafka partitions with runPartitioned.`,
  );
}

/** Numbers distinct keys from 0 in the order that they are first seen, comparing them by value. */
export class KeyIndex<K> {
  readonly keys: K[] = [];
  private readonly integers = new IntegerKeys();
  private readonly short = new ShortStrings();
  private readonly primitives = new Map<unknown, number>();
  private readonly composites = new Map<unknown, number>();

  find(key: K): number | undefined {
    const slot = this.look(key, ABSENT);
    return slot === ABSENT ? undefined : slot;
  }

  /** The key's slot. A new key gets the next one. */
  slotOf(key: K): number {
    const next = this.keys.length;
    const slot = this.look(key, next);
    if (slot === next && this.keys.push(key) > MAX_KEYS) throw tooManyKeys();
    return slot;
  }

  /** The same for a 32-bit integer. It is small enough for V8 to inline, whatever other keys the program has. */
  slotOfInteger(key: K & number): number {
    const slot = this.integers.get(key | 0);
    return slot === ABSENT ? this.slotOf(key) : slot;
  }

  /** A key that has no slot is given `next`, unless that is `ABSENT`. */
  private look(key: K, next: number): number {
    if (typeof key === 'number' && (key | 0) === key) return this.integers.numberOf(key | 0, next);
    const slot = typeof key === 'string' && key.length <= MAX_SHORT ? this.short.numberOf(key, next) : UNFIT;
    return slot === UNFIT ? (this.primitives.get(key) ?? this.lookFurther(key, next)) : slot;
  }

  private lookFurther(key: K, next: number): number {
    const primitive = isPrimitiveKey(key);
    const id = primitive ? key : spellKey(key);
    const slot = primitive ? undefined : this.composites.get(id);
    if (slot === undefined && next !== ABSENT) (primitive ? this.primitives : this.composites).set(id, next);
    return slot ?? next;
  }
}
