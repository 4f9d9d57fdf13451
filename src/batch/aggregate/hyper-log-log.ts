// A HyperLogLog sketch. Each value's hash chooses a register, which keeps the longest run of leading zeros that it has
// seen. The hash and the layout are stored formats: under another hash, a value would be counted again after a restart.
//
// docs/architecture.md says why no library does this for us.
import { spellKey } from '../keys.js';
import type { Summary } from './aggregator.js';

/** The standard error is 1.04 / √REGISTERS, or 0.8%. */
const REGISTERS = 16_384;
const MAX_RANK = 33;

/** Up to this many, the codes themselves are kept, which is smaller and all but exact. */
const MAX_CODES = 512;

type Sketch = Set<number> | Uint8Array;

export const HYPER_LOG_LOG: Summary<Sketch> = {
  form: 'approxDistinct',
  empty: () => new Set(),
  add: (sketch, picked) => include(sketch, codeOf(picked)),
  merge(earlier, later) {
    if (!ArrayBuffer.isView(later)) return includeAll(earlier, later);
    if (!ArrayBuffer.isView(earlier)) return includeAll(new Uint8Array(later), earlier);
    for (let n = 0; n < REGISTERS; n++) if (later[n] > earlier[n]) earlier[n] = later[n];
    return earlier;
  },
  result: (sketch) => (ArrayBuffer.isView(sketch) ? estimate(sketch) : sketch.size),
};

function include(sketch: Sketch, code: number): Sketch {
  if (!ArrayBuffer.isView(sketch))
    return sketch.add(code).size <= MAX_CODES ? sketch : includeAll(new Uint8Array(REGISTERS), sketch);
  const register = code >>> 16;
  if ((code & 63) > sketch[register]) sketch[register] = code & 63;
  return sketch;
}

function includeAll(sketch: Sketch, codes: Set<number>): Sketch {
  for (const code of codes) sketch = include(sketch, code);
  return sketch;
}

/** 14 bits of register, 10 more of hash that tell codes apart, and 6 of rank. Two 32-bit hashes go into it. */
function codeOf(value: unknown): number {
  const plain = typeof value === 'string';
  const text = plain ? value : spellKey(value);
  let a = plain ? 0x3c6ef372 : 0x510e527f;
  let b = text.length;
  for (let i = 0; i < text.length; i++) {
    const unit = text.charCodeAt(i);
    a = Math.imul(a ^ unit, 0x9e3779b1);
    a ^= a >>> 15;
    b = Math.imul(b + unit, 0x2c1b3c6d) + a;
    b ^= b >>> 13;
  }
  return ((scramble(a + scramble(b)) >>> 8) << 6) | (Math.clz32(scramble(b ^ scramble(a))) + 1);
}

/** Lets each bit change about half of the others. The constants are those of MurmurHash3. */
function scramble(hash: number): number {
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

/** Otmar Ertl's estimator, which needs no table of corrections for counts near the number of registers. */
function estimate(registers: Uint8Array): number {
  const withRank = new Uint32Array(MAX_RANK + 1);
  for (let n = 0; n < REGISTERS; n++) withRank[registers[n]]++;
  let sum = 0;
  for (let rank = MAX_RANK; rank > 0; rank--) sum = (sum + withRank[rank]) / 2;
  // The unused registers, a share x of all, weigh x + x² + 2x⁴ + 4x⁸ + …
  let power = withRank[0] / REGISTERS;
  let unused = power;
  for (let weight = 1; power > 1e-20; weight *= 2) unused += weight * (power *= power);
  return Math.round((REGISTERS * REGISTERS) / (2 * Math.LN2 * (sum + REGISTERS * unused)));
}
