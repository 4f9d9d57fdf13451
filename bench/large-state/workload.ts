import { seededRandom } from '../harness.js';

export const BATCH = 50_000;

export interface Account {
  count: number;
  last: number;
}

export const keyOf = (n: number): string => `user${n}`;

export const updated = (account: Account | undefined, at: number): Account => ({
  count: (account?.count ?? 0) + 1,
  last: at,
});

export type Spread = 'new' | 'uniform' | 'zipf';

/** The keys of batch `n`. With `'zipf'` a key's share falls as one over its rank, and the ranks are scattered. */
export function keysOf(spread: Spread, n: number, keys: number): string[] {
  const random = seededRandom(n + 1);
  const pick = {
    new: (i: number) => n * BATCH + i,
    uniform: () => random(keys),
    zipf: () => (Math.floor(keys ** (random(2 ** 30) / 2 ** 30)) * 7919) % keys,
  }[spread];
  return Array.from({ length: BATCH }, (_, i) => keyOf(pick(i)));
}

export interface Setup {
  readonly folder: string;
  /** `'release'` is the heap of the first release, and `'bare'` is LMDB alone. */
  readonly backend: 'heap' | 'disk' | 'release' | 'bare';
}

/** What one batch took, in milliseconds, and how things stood after it. */
export interface Measured {
  readonly whole: number;
  readonly commit: number;
  /** In MiB. */
  readonly anonymous: number;
  readonly entries: number;
}
