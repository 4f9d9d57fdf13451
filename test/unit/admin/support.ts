import { join } from 'node:path';
import { Subject } from 'rxjs';
import { createJob, foreachRecord, mapRecords, mapWithState } from 'rxjs-microbatch';
import { tempDirectory } from '../../support/temp.js';
import { until } from '../../support/until.js';
import { recordingLogger } from '../../support/virtual.js';

export const newFile = () => join(tempDirectory(), 'test.backup');

export const jobOn = (checkpoint, options = {}) =>
  createJob({ name: 'test', batchInterval: '5ms', checkpoint, logger: recordingLogger(), ...options });

function counting(words, seen, failOn = undefined) {
  return words.pipe(
    mapRecords((word) => [word, 1]),
    mapWithState((word, n, total) => (total.set((total.get() ?? 0) + n), [word, total.get()]), { name: 'totals' }),
    foreachRecord(([word, total]) => {
      if (word === failOn) throw new Error('Boom');
      seen[word] = total;
    }),
  );
}

/** Runs the job 'test' over some words, and gives the totals that it wrote. */
export async function count(checkpoint, words, { failOn = undefined, maxRecords = undefined, ...options } = {}) {
  const [job, seen] = [jobOn(checkpoint, options), {}];
  await job.run(counting(job.stream(words, { maxRecords }), seen, failOn));
  return seen;
}

/** The same job, which goes on until it is stopped. */
export async function startCounting(checkpoint, batchInterval = '5ms') {
  const job = jobOn(checkpoint, { batchInterval });
  const [words, seen] = [new Subject(), {}];
  const running = job.run(counting(job.stream(words), seen));
  running.then(undefined, () => {});
  await until(() => words.observed);
  return { job, running, seen, send: (...list) => list.forEach((word) => words.next(word)) };
}

/** Each takes 4 KB of a log. */
export const manyWords = (length) => Array.from({ length }, (_, n) => `${'w'.repeat(4000)}${n}`);
