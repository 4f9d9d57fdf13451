import { Check } from '../common/check.js';
import { isBytes } from '../common/kinds.js';
import { spellKey } from './keys.js';

const encoder = new TextEncoder();
// In a sandbox such as Jest's, each look-up of a global is slow.
const { imul } = Math;
const scratch = new Uint8Array(3072);
/** From this many bytes, it pays to make a view that reads four at a time. */
const LONG = 1024;

/**
 * The partition, from 0, that a key belongs to. The answer is the same in every process and release. Strings and byte
 * arrays go where Kafka's Java client sends them.
 */
export function partitionForKey(key: unknown, partitions: number): number {
  return partitionOf(key, new Check('partitionForKey').integer('partitions', partitions));
}

/** `partitionForKey` for a count that is known to be valid. */
export function partitionOf(key: unknown, partitions: number): number {
  const hash = typeof key === 'string' ? hashText(key) : isBytes(key) ? murmur2(key) : hashText(spellKey(key));
  return (hash & 0x7fffffff) % partitions;
}

function hashText(text: string): number {
  if (text.length * 3 > scratch.length) return murmur2(encoder.encode(text));
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code > 0x7f) return murmur2(scratch, encoder.encodeInto(text, scratch).written);
    scratch[i] = code;
  }
  return murmur2(scratch, text.length);
}

/** 32-bit MurmurHash2 with Kafka's seed, as a signed integer. */
export function murmur2(bytes: Uint8Array, length = bytes.length): number {
  const m = 0x5bd1e995;
  const whole = length - (length % 4);
  let hash = 0x9747b28c ^ length;
  const view = length >= LONG ? new DataView(bytes.buffer, bytes.byteOffset, length) : undefined;
  for (let i = 0; i < whole; i += 4) {
    const four = view
      ? view.getInt32(i, true)
      : bytes[i] | (bytes[i + 1] << 8) | (bytes[i + 2] << 16) | (bytes[i + 3] << 24);
    const word = imul(four, m);
    hash = imul(hash, m) ^ imul(word ^ (word >>> 24), m);
  }
  if (whole < length) {
    for (let i = whole; i < length; i++) hash ^= bytes[i] << (8 * (i - whole));
    hash = imul(hash, m);
  }
  hash = imul(hash ^ (hash >>> 13), m);
  return hash ^ (hash >>> 15);
}
