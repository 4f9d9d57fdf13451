import { VirtualTimeScheduler } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import { createJob } from 'rxjs-microbatch';

/** Runs a marble test. */
export const marbles = (body) => new TestScheduler((actual, expected) => expect(actual).toEqual(expected)).run(body);

/** A logger that keeps what it is told. */
export function recordingLogger() {
  const lines = [];
  return {
    lines,
    info: (line) => line.startsWith('Building the state in') || lines.push(line),
    warn: (line) => lines.push(line),
  };
}

/** Options for every `virtualJob`, from those that it was given. */
export const jobDefaults = { of: (): object => ({}) } as { of(options): object };

/** A job with 1 s batches on a clock of its own, which starts at `startAt`. */
export function virtualJob({ startAt = 0, ...options } = {}) {
  const scheduler = new VirtualTimeScheduler();
  scheduler.frame = startAt;
  const logger = recordingLogger();
  const job = createJob({
    name: 'test',
    batchInterval: '1s',
    scheduler,
    logger,
    ...jobDefaults.of(options),
    ...options,
  });
  const progress = [];
  job.progress$.subscribe((event) => progress.push(event));
  return {
    job,
    scheduler,
    logger,
    progress,
    at: (time, action) => scheduler.schedule(action, time - scheduler.now()),
    /** Runs until nothing is scheduled, which has to be within a year of virtual time. */
    run(...outputs) {
      const running = job.run(...outputs);
      scheduler.maxFrames = startAt + 365 * 86_400_000;
      scheduler.flush();
      return running;
    },
  };
}

/** The error that `action` throws. */
export function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('Nothing was thrown');
}
