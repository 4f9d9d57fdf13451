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

/** What one process does, in this order. */
export interface Task {
  readonly folder: string;
  readonly backend: 'heap' | 'disk' | 'bare';
  readonly keys: number;
  readonly batches: Partial<Record<Spread, number>>;
}

/** Times are in milliseconds. */
export interface Outcome {
  /** From the start of the job to the commit of its first batch, of one record. */
  readonly start: number;
  readonly batches: Partial<Record<Spread, { whole: number; commit: number; anonymous: number }[]>>;
}
