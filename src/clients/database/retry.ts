// How long every connector but Kafka's waits out an outage:
//
//     const limits = checkRetry(check, options); // when the operator is made, with RETRY_OPTIONS among its options
//     const policy = new RetryPolicy(limits);    // for each subscription
//     await policy.run(() => ask(server), signal, (error, next) => logger.warn(`${messageOf(error)} ${next}`));
//
// `run` tries again after CONNECTION_FAILED, POOL_TIMEOUT and any error marked with `transient`.
import { backoff } from '../../common/backoff.js';
import type { Check } from '../../common/check.js';
import type { Duration } from '../../common/duration.js';
import { MicroBatchError } from '../../common/errors.js';
import { onAbort } from '../../runtime/on-abort.js';

/** How long a connector waits out a lost connection, a restart or a failover. */
export interface RetryOptions {
  /**
   * How long to keep trying, from the first failure. Default `'5m'`, or no limit if `retries` is given. With neither
   * option, a server that has never answered gets about 3 seconds.
   */
  retryTimeout?: Duration;
  /** The most times to try again. Default: as often as `retryTimeout` allows. */
  retries?: number;
}

export const RETRY_OPTIONS = ['retries', 'retryTimeout'] as const;

export interface RetryLimits {
  readonly retries: number;
  readonly timeout: number;
  /** The user chose them, so they hold for a server that has never answered too. */
  readonly chosen: boolean;
}

const DEFAULT_TIMEOUT = 5 * 60_000;

/** A server that has never answered is more likely a wrong address than a restart. */
const PATIENCE_WITH_STRANGERS = 3000;

const passing = new WeakSet<object>();
const lasting = new WeakSet<object>();

/** Marks an error with which a server says that it cannot serve for the moment. */
export function transient(error: MicroBatchError): MicroBatchError {
  passing.add(error);
  return error;
}

/** Marks an error that has been waited out once already, so that no policy further out does it again. */
export function final(error: MicroBatchError): MicroBatchError {
  lasting.add(error);
  return error;
}

export const isTransient = (error: unknown): boolean => passing.has(error as object);

const isUnreachable = (error: unknown) =>
  error instanceof MicroBatchError && (error.code === 'CONNECTION_FAILED' || error.code === 'POOL_TIMEOUT');

export function checkRetry(check: Check, { retries, retryTimeout }: RetryOptions): RetryLimits {
  const byDefault = retries === undefined ? DEFAULT_TIMEOUT : Infinity;
  return {
    retries: check.integer('retries', retries ?? Infinity, { min: 0, max: Infinity }),
    timeout: retryTimeout === undefined ? byDefault : check.duration('retryTimeout', retryTimeout, { allowZero: true }),
    chosen: retries !== undefined || retryTimeout !== undefined,
  };
}

/** How long to wait within one attempt, for a server that answers nothing or not yet. */
export const longestWait = ({ timeout }: RetryLimits): number =>
  Math.max(1, timeout === Infinity ? DEFAULT_TIMEOUT : timeout);

/** Which failures one user of a server tries again, and for how long. */
export class RetryPolicy {
  private patient: boolean;

  constructor(readonly limits: RetryLimits) {
    this.patient = limits.chosen;
  }

  /** Says that the server has answered. `run` notes that by itself when `work` succeeds or fails as `transient`. */
  reached(): void {
    this.patient = true;
  }

  /** @param onRetry Gets the error, and a sentence that says what happens next. */
  async run<T>(
    work: () => Promise<T>,
    signal: AbortSignal,
    onRetry?: (error: unknown, next: string) => void,
  ): Promise<T> {
    const pauseAfter = this.outage(() => performance.now(), signal, onRetry);
    for (;;) {
      try {
        const result = await work();
        this.reached();
        return result;
      } catch (error) {
        const ms = pauseAfter(error);
        let timer: ReturnType<typeof setTimeout>;
        await abortable(signal, () => new Promise((resolve) => (timer = setTimeout(resolve, ms)))).finally(() =>
          clearTimeout(timer),
        );
      }
    }
  }

  /** For the failures of one piece of work: gives how long to pause after each, or throws if it is not to be retried. */
  outage(now: () => number, signal: AbortSignal, onRetry?: (error: unknown, next: string) => void) {
    const { retries, timeout } = this.limits;
    let firstFailure: number | undefined;
    let retry = 0;
    return (error: unknown): number => {
      if (isTransient(error)) this.reached();
      else if (!isUnreachable(error)) throw error;
      const failure = error as MicroBatchError;
      if (signal.aborted || lasting.has(failure) || ++retry > retries) throw final(failure);

      firstFailure ??= now();
      const elapsed = now() - firstFailure;
      if (!this.patient && elapsed >= PATIENCE_WITH_STRANGERS) throw final(failure);
      if (elapsed >= timeout) throw outOfTime(failure, timeout);
      const wait = Math.ceil(Math.min(backoff(retry), timeout - elapsed));
      onRetry?.(error, `Retry ${retry}${retries === Infinity ? '' : ` of ${retries}`} in ${wait}ms.`);
      return wait;
    };
  }
}

export function outOfTime({ code, message, cause }: MicroBatchError, timeout: number): MicroBatchError {
  const fix = `Gave up after ${timeout}ms. Start the job again when the server is back, or raise retryTimeout.`;
  return final(new MicroBatchError(code, `${message.replace(/\.$/, '')}. ${fix}`, { cause }));
}

/** Stops waiting when `signal` aborts. Inside `pool.use`, that closes the connection, and so ends the work on it. */
export function abortable<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const stopListening = onAbort(signal, () => reject(signal.reason));
    work().finally(stopListening).then(resolve, reject);
  });
}
