// Results go to standard output as Markdown, and progress to standard error.
import { median } from '../harness.js';
import type { Measurement } from './measure.js';

export const whole = (value: number): string => Math.round(value).toLocaleString('en');
export const rounded = (value: number): string => value.toLocaleString('en', { maximumSignificantDigits: 3 });

export const progress = (text: string): void => console.error(`[${whole(process.uptime())} s] ${text}`);

export function table(head: string[], rows: string[][]): string {
  const lines = [head, head.map((_, column) => (column === 0 ? '---' : '---:')), ...rows];
  return lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export const printTable = (title: string, head: string[], rows: string[][]): void =>
  console.log(`\n### ${title}\n\n${table(head, rows)}`);

/** The median, and the range if there is one. */
export function spread(values: number[], format = rounded): string {
  const range = values.length > 1 ? ` (${format(Math.min(...values))}–${format(Math.max(...values))})` : '';
  return format(median(values)) + range;
}

export const medianOf = (runs: Measurement[], figure: 'perSecond' | 'perCpuSecond'): number =>
  median(runs.map((run) => run[figure]));

export const FIGURES = ['Records/s', 'Records/CPU-s', 'Peak memory, MiB'];

export const figures = (runs: Measurement[]): string[] => [
  spread(runs.map((run) => run.perSecond)),
  spread(runs.map((run) => run.perCpuSecond)),
  spread(
    runs.map((run) => run.peakMiB),
    whole,
  ),
];

export const summary = (run: Measurement): string =>
  figures([run])
    .map((figure, column) => `${FIGURES[column]}: ${figure}`)
    .join('; ');

/** A miss makes the run exit with 1. */
export function verdict(met: boolean): string {
  if (!met) process.exitCode = 1;
  return met ? 'met' : '**missed**';
}
