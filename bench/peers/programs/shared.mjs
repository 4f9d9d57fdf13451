// What the JavaScript programs have in common: their settings, and the format of a report.
import { readFileSync } from 'node:fs';

export const { BROKER, TOPIC, WORKLOAD, NAME, FOLDER } = process.env;
export const WINDOW = 10_000;

/** Each ad with its campaign. */
export const campaigns = new Map(
  readFileSync('campaigns.txt', 'utf8')
    .split('\n')
    .map((line) => line.split(' ')),
);

/** Prints one line: the task, the records that it has read since its last line, then each changed key and its total. */
export function report(read, totals, task = 0) {
  let changes = '';
  for (const [key, total] of totals) changes += `\t${key}\t${total}`;
  if (read > 0 || changes) process.stdout.write(`${task}\t${read}${changes}\n`);
}

// An orderly exit lets `--cpu-prof` write its file.
process.on('SIGTERM', () => process.exit());
