// What checkSource, checkSink and checkStore share. They use no test framework, so that they run in any.
import type { Observable } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import { describe } from '../common/describe.js';
import { messageOf, MicroBatchError, type ErrorCode } from '../common/errors.js';
import { createJob, type Job } from '../job/job.js';
import type { JobOptions } from '../job/options.js';
import { foreachBatch } from '../sinks/foreach.js';

/** Each rule under the sentence that it tests. It throws if that does not hold. */
export type Rules<Trial> = Readonly<Record<string, (trial: Trial) => Promise<unknown>>>;

/** Tries the rules in turn, and fails at the first that is broken. */
export async function checkRules<Trial>(
  owner: string,
  rules: Rules<Trial>,
  attempt: (rule: (trial: Trial) => Promise<unknown>) => Promise<unknown>,
): Promise<void> {
  for (const [sentence, rule] of Object.entries(rules)) {
    await attempt(rule).catch((cause) => {
      const problem = `${owner}: the rule "${sentence}" is broken: ${messageOf(cause)}`;
      throw new MicroBatchError('CHECK_FAILED', problem, { cause });
    });
  }
}

export function must(holds: unknown, otherwise: string): asserts holds {
  if (!holds) throw new Error(otherwise);
}

/** Compares two objects of numbers or strings. */
export function mustMatch(what: string, found: Readonly<Record<string, unknown>>, wanted: typeof found): void {
  for (const key of Object.keys({ ...wanted, ...found })) {
    const [is, ought] = [found[key], wanted[key]].map((value) => (value === undefined ? 'missing' : describe(value)));
    must(found[key] === wanted[key], `${what} ${describe(key)} is ${is}, and should be ${ought}.`);
  }
}

/** Gives the error. */
export async function mustFail(what: string, code: ErrorCode, call: () => unknown): Promise<MicroBatchError> {
  try {
    await call();
  } catch (error) {
    if (error instanceof MicroBatchError && error.code === code) return error;
    const problem = `${what} should fail with a MicroBatchError of the code ${code}, and gave: ${messageOf(error)}`;
    throw new Error(problem, { cause: error });
  }
  throw new Error(`${what} should fail with ${code}, and succeeded.`);
}

export function countsOf(words: readonly string[], times = 1): Record<string, number> {
  const counts: Record<string, number> = {};
  for (const word of words) counts[word] = (counts[word] ?? 0) + times;
  return counts;
}

type Output = Observable<Batch<unknown>>;

export function runJob(options: Partial<JobOptions>, outputs: (job: Job) => Output | Output[]): Promise<void> {
  const job = createJob({ name: 'test', batchInterval: '5ms', logger: { info() {}, warn() {} }, ...options });
  return job.run(...[outputs(job)].flat());
}

const CRASH = new Error('The check ends this run on purpose.');

export function crash(): never {
  throw CRASH;
}

/** A step that fails the first batch with records, which leaves it to be replayed. */
export const crashing = () => foreachBatch<string>(crash);

/** Whether a run ended in `crash`. Any other failure is thrown. */
export const crashed = (run: Promise<unknown>): Promise<boolean> =>
  run.then(
    () => false,
    (error: Error) => error.cause === CRASH || Promise.reject(error),
  );

export const mustCrash = async (run: Promise<unknown>): Promise<void> =>
  must(await crashed(run), 'the job ended before a batch with records had come through.');
