// The input, and the totals that it must give. Nothing here uses the library.
import { EVENT_WINDOW, WINDOW } from './protocol.js';
import { hash } from './random.js';

const KEYS_IN_A_PARTITION = 50;

export type Totals = Map<string, number>;

export const addTo = (totals: Totals, name: string, amount: number) =>
  void totals.set(name, (totals.get(name) ?? 0) + amount);

/** A key stays in one partition, so its records have one order. */
export function recordAt(seed: number, partition: number, offset: number) {
  const key = `p${partition}k${hash(seed, partition, offset, 0) % KEYS_IN_A_PARTITION}`;
  return { key, amount: 1 + (hash(seed, partition, offset, 1) % 1000), time: offset };
}

/** Follows the last record of a partition. It adds to no total, and is late enough to close every window. */
export const closingRecord = (counts: readonly number[]) => ({
  key: 'end',
  amount: 0,
  time: Math.max(...counts) + 2 * EVENT_WINDOW.length,
});

/** @param counts How many records each partition has. */
export function expectedTotals(seed: number, counts: readonly number[]): Totals {
  const totals: Totals = new Map();
  const { length, slide } = EVENT_WINDOW;
  for (const [partition, count] of counts.entries()) {
    for (let offset = 0; offset < count; offset++) {
      const { key, amount, time } = recordAt(seed, partition, offset);
      addTo(totals, `tumbling:${key}`, amount);
      addTo(totals, `sliding:${key}`, (amount * WINDOW.length) / WINDOW.slide);
      // The sum of a key's running balances, which also depends on the order of its records.
      addTo(totals, `state:${key}`, totals.get(`tumbling:${key}`));
      for (let start = time - (time % slide); start > time - length; start -= slide) {
        addTo(totals, `event:${key}:${start}`, amount);
      }
    }
  }
  return totals;
}

/** How many totals are too high and too low, with the first few of them. */
export function compare(expected: Totals, found: Totals) {
  const wrong = [...new Set([...expected.keys(), ...found.keys()])]
    .map((name) => ({ name, expected: expected.get(name) ?? 0, found: found.get(name) ?? 0 }))
    .filter((total) => total.found !== total.expected);
  const tooHigh = wrong.filter((total) => total.found > total.expected).length;
  return { tooHigh, tooLow: wrong.length - tooHigh, examples: wrong.slice(0, 3) };
}
