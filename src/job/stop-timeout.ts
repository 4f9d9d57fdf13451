import type { Subscription } from 'rxjs';
import { Check } from '../common/check.js';
import { MAX_TIMER, type Duration } from '../common/duration.js';
import { MicroBatchError } from '../common/errors.js';
import { isPlainObject } from '../common/kinds.js';
import { Gate } from '../runtime/eventually.js';
import type { JobSettings } from './options.js';
import type { OpenTick } from './status.js';

/** Options of `job.stop`. */
export interface StopOptions {
  /**
   * How long to wait for the current batch. After that it is given up, for a restart to replay, and `run` fails with
   * `JOB_STALLED`. Default: no limit.
   */
  timeout?: Duration;
}

/** `stop` also serves as a listener, so what it is passed may be the name of a signal, or an event. */
export function stopTimeoutOf(options: StopOptions | undefined): number | undefined {
  const timeout = isPlainObject(options) ? (options as StopOptions).timeout : undefined;
  return timeout === undefined
    ? undefined
    : Math.min(MAX_TIMER, new Check('job.stop').duration('timeout', timeout, { allowZero: true }));
}

/** How long sources, sinks and the store have to close once the time is up. */
const GRACE = 1000;

/** Bounds the wait for a job to stop. */
export class StopTimeout {
  private readonly givenUp = new Gate();
  private readonly timers: Subscription[] = [];

  constructor(private readonly job: JobSettings) {}

  start(timeout: number, atHand: () => OpenTick | undefined, abort: (error: unknown) => void): void {
    const { scheduler } = this.job;
    const expire = () => {
      this.timers.push(scheduler.schedule(() => this.givenUp.resolve(), GRACE));
      abort(this.error(timeout, atHand()));
    };
    this.timers.push(scheduler.schedule(expire, timeout));
  }

  /** Waits for something to close, but not past the time. */
  bound(closing: PromiseLike<unknown>): Gate<unknown> {
    return new Gate<unknown>().follow(() => closing).follow(() => this.givenUp);
  }

  cancel(): void {
    for (const timer of this.timers) timer.unsubscribe();
  }

  private error(timeout: number, tick: OpenTick | undefined): MicroBatchError {
    const who = tick?.waitingFor.join(' and ') || 'a source or the checkpoint';
    const after = this.job.store ? 'A restart goes on from the last commit.' : 'The batch at hand was not finished.';
    return new MicroBatchError(
      'JOB_STALLED',
      `job.stop: after ${timeout}ms the job was still waiting for ${who}. ${after}`,
    );
  }
}
