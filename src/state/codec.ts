// The byte format of saved values, in checkpoints and object files. It is a stored format: tags may be added, never changed.
//
// It is our own because a saved value must come back as it was or be refused, in a browser too. `v8.serialize` and
// `structuredClone` silently turn a class instance into a plain object, and msgpackr also renames a `__proto__` field.
import { ValueReader } from './value-reader.js';
import { ValueWriter } from './value-writer.js';

const SMALL = 4096;
let spare: ValueWriter | undefined;

/** @throws UNSAVABLE_VALUE for a function, a symbol, a class instance or a cycle. */
export function encodeValue(value: unknown): Uint8Array {
  // Every tick encodes a few small values, and a writer costs more to make than they do to write.
  const writer = spare ?? new ValueWriter();
  spare = undefined;
  writer.value(value);
  if (writer.length > SMALL) return writer.bytes();
  const bytes = writer.bytes().slice();
  writer.length = 0;
  spare = writer;
  return bytes;
}

/** @throws CORRUPT_DATA if the bytes are not exactly one value. */
export function decodeValue(bytes: Uint8Array): unknown {
  const reader = new ValueReader(bytes);
  const value = reader.value();
  if (!reader.done) throw reader.corrupt('bytes follow the value');
  return value;
}

/**
 * The value as it would come back from being saved.
 * @throws UNSAVABLE_VALUE as `encodeValue` does.
 */
export const roundTrip = <T>(value: T): T => decodeValue(encodeValue(value)) as T;

/** A deep copy, or else the value itself: an instance of a class is a fine state where there is no checkpoint. */
export function copyOf<T>(value: T): T {
  if (typeof value !== 'object') return value;
  try {
    return roundTrip(value);
  } catch {
    return value;
  }
}
