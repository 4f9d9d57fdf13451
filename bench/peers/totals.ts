// Checks of what programs have printed.
import { CYCLE, START, WINDOW, type Input } from './inputs.js';
import { sum } from './usage.js';

export type Totals = Map<string, number>;

/** The most periods of a long run that are kept, to be compared. */
const PERIODS = 40;

export function assertSame(totals: Totals, expected: Totals, source: string): void {
  if (expected.size === 0) throw new Error(`There is no output from ${source} to compare with.`);
  for (const key of new Set([...expected.keys(), ...totals.keys()])) {
    if (totals.get(key) === expected.get(key)) continue;
    throw new Error(`Wrong output: it has ${totals.get(key)} for '${key}', where ${source} has ${expected.get(key)}.`);
  }
}

/** A run that is cut off has no exact answer, but its counts must have kept up with what it claims to have read. */
export function assertKeptUp(totals: Totals, input: Input, records: number): void {
  const share = sum([...totals.values()]) / ((sum([...input.expected(CYCLE).values()]) * records) / CYCLE);
  if (!(share > 0.75 && share < 1.1))
    throw new Error(`Its counts are ${share} times what its ${records} records give.`);
}

/** Nexmark's rows and hash for each period that is long complete: those in the first quarter of what has been read. */
export function digestOf(totals: Totals, records: number): string[] {
  return Array.from({ length: Math.min(PERIODS, Math.floor(records / CYCLE / 4)) }, (_, period) =>
    ['rows', 'hash'].map((part) => totals.get(`${part}@${START + period * WINDOW}`) ?? 0).join(':'),
  );
}

/** Whether two runs gave the same rows, and some, in the periods that both have. */
export function sameDigests(ours: string[], theirs: string[]): boolean {
  const common = ours.slice(0, theirs.length);
  return common.some((period) => period !== '0:0') && common.every((period, n) => period === theirs[n]);
}
