// What has been measured, saved after each run, so that a failure loses nothing and a later run can add to it.
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import type { Measurement } from './measure.js';
import type { PeerName } from './peers.js';
import type { WorkloadName } from './workloads.js';

/** Milliseconds, at a share of the full rate. */
export interface Latency {
  load: number;
  perSecond: number;
  p50: number;
  p99: number;
  /** The CPU seconds that the job used in each second. */
  busy: number;
}

export type Runs = Partial<Record<PeerName, Measurement>>;

export interface Results {
  runs: Partial<Record<WorkloadName, Runs>>;
  /** Flink's output on the short input of `check`. */
  answers: Partial<Record<WorkloadName, Record<string, number>>>;
  latency: Partial<Record<WorkloadName, Latency[]>>;
}

export const readResults = (file: string): Results =>
  existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : { runs: {}, answers: {}, latency: {} };

export function saveResults(file: string, change: (results: Results) => unknown): void {
  const results = readResults(file);
  change(results);
  const short = (_: string, value: unknown) =>
    typeof value === 'number' ? Math.round(value * 1000) / 1000 : (value as unknown);
  writeFileSync(`${file}.new`, `${JSON.stringify(results, short, 2)}\n`);
  renameSync(`${file}.new`, file);
}
