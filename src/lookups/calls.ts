// Calls to a user's function that waits: so many at once, each with a signal, a time limit and retries.
import { isObservable, tap, timer, type Observable } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import { backoff } from '../common/backoff.js';
import { blame } from '../common/blame.js';
import type { Check } from '../common/check.js';
import { MAX_TIMER, type Duration } from '../common/duration.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import { finished, type StepContext } from '../operators/async-step.js';
import { drive, Gate, wait, type Coroutine } from '../runtime/eventually.js';
import { onAbort } from '../runtime/on-abort.js';

/** The second argument of an async step's function. */
export interface CallContext {
  /** Aborts when the result is no longer wanted: the call has timed out, another has failed, or the stream has ended. */
  readonly signal: AbortSignal;
}

/** A value, a Promise of one, or an Observable whose last value it is. */
export type AsyncResult<T> = Observable<T> | PromiseLike<T> | T;

/** Options of the operators that make many calls for a batch. */
export interface CallOptions {
  /** How many calls run at once, over all the partitions of a batch. Default 10. */
  concurrency?: number;
  /** How often a call that fails or times out is made again, after a pause that grows from 100 ms to 5 s. Default 0. */
  retries?: number;
  /** How long each attempt may take. Default: no limit. */
  timeout?: Duration;
}

export const CALL_OPTIONS = ['concurrency', 'retries', 'timeout'] as const;

export function callSettings(check: Check, { concurrency = 10, retries = 0, timeout }: CallOptions) {
  return {
    concurrency: check.integer('concurrency', concurrency, { max: Infinity }),
    retries: check.integer('retries', retries, { min: 0, max: Infinity }),
    timeout: timeout === undefined ? undefined : Math.min(MAX_TIMER, check.duration('timeout', timeout)),
  };
}

export interface Calls<T, U> extends ReturnType<typeof callSettings> {
  call(input: T, context: CallContext): AsyncResult<U>;
  /** Says what input number `n` is, for an error or a warning. */
  where(n: number): string | undefined;
}

/** The functions that have been warned of for giving several values. */
const chatty = new WeakSet<object>();

/** The results, in the order of the inputs. The first failure signals every call that is running, and starts no more. */
export function callAll<T, U>(inputs: readonly T[], calls: Calls<T, U>, context: StepContext): PromiseLike<U[]> {
  const { operator, logger, scheduler } = context;
  const results = new Array<U>(inputs.length);
  const done = new Gate<U[]>();
  const halt = new AbortController();
  const stopListening = onAbort(context.signal, () => halt.abort(context.signal.reason));
  const running = new Set<number>();
  let next = 0;
  let warned = false;

  function onExtra(): void {
    if (!chatty.has(calls.call))
      logger.warn(
        `${operator}: an Observable gave several values, and only the last is used. To keep all, add toArray().`,
      );
    chatty.add(calls.call);
  }

  function* withRetries(n: number): Coroutine<U> {
    for (let failures = 1; ; failures++) {
      try {
        return yield* wait(
          callOnce((given) => calls.call(inputs[n], given), halt.signal, context, { timeout: calls.timeout, onExtra }),
        );
      } catch (error) {
        if (halt.signal.aborted) throw error;
        if (failures > calls.retries) throw blame(error, undefined, () => calls.where(n));
        if (!warned)
          logger.warn(
            `${operator}: a call failed (${messageOf(error)}). Trying again, up to ${calls.retries} times for each.`,
          );
        warned = true;
        yield* wait(finished(timer(backoff(failures), scheduler), halt.signal));
      }
    }
  }

  function* lane(): Coroutine<void> {
    while (next < inputs.length) {
      const n = next++;
      running.add(n);
      results[n] = yield* withRetries(n);
      running.delete(n);
    }
  }

  context.waitingOn(() => {
    const [oldest] = running;
    const where = calls.where(oldest);
    const advice = calls.timeout === undefined ? '. Set timeout to limit a call' : '';
    return `${running.size + inputs.length - next} of its ${inputs.length} calls${where ? `, the oldest at ${where}` : ''}${advice}`;
  });
  // The count starts one high, so that lanes which end at once cannot finish the work before all have started.
  let lanes = 1;
  const leave = () => --lanes === 0 && done.resolve(results);
  const fail = (error: unknown) => (done.reject(error), halt.abort());
  for (let n = 0; n < calls.concurrency && next < inputs.length && !halt.signal.aborted; n++) {
    lanes++;
    drive(lane(), halt.signal).then(leave, fail);
  }
  leave();
  done.then(stopListening, stopListening);
  return done;
}

/** One attempt. Whatever it does after it has been given up is ignored. */
export function callOnce<U>(
  call: (context: CallContext) => AsyncResult<U>,
  unwanted: AbortSignal,
  { scheduler }: Pick<StepContext, 'scheduler'>,
  { timeout, onExtra }: { timeout?: number | undefined; onExtra(): void },
): PromiseLike<U> {
  const outcome = new Gate<U>();
  // A signal of its own, because clients add listeners that they never remove. Node makes it when it is first read.
  const own = new AbortController();
  const giveUp = (reason: unknown) => (outcome.reject(reason), own.abort(reason));
  const stopListening = onAbort(unwanted, () => giveUp(unwanted.reason));
  const alarm = timeout === undefined ? undefined : scheduler.schedule(() => giveUp(timedOut(timeout)), timeout);
  const release = () => (stopListening(), alarm?.unsubscribe());
  outcome.then(release, release);

  return outcome.follow(() => {
    const result = call({
      get signal() {
        return own.signal;
      },
    });
    return isObservable(result) ? lastValue(result as Observable<U>, own.signal, onExtra) : result;
  });
}

const timedOut = (timeout: number) =>
  new MicroBatchError(
    'CALL_TIMEOUT',
    `A call took more than ${timeout}ms. Raise timeout, or set retries to try again.`,
  );

function lastValue<U>(result: Observable<U>, signal: AbortSignal, onExtra: () => void): PromiseLike<U> {
  let last: [U] | undefined;
  const keep = (value: U) => {
    if (last) onExtra();
    last = [value];
  };
  return finished(result.pipe(tap(keep)), signal)!.then(() => {
    if (last) return last[0];
    throw new MicroBatchError('USER_CODE', 'The Observable completed without a value. Add defaultIfEmpty to give one.');
  });
}

/** Marks a batch that was made from the answers to calls. */
export const unrepeatable = <T>(batch: Batch<T>): Batch<T> =>
  batch.with(batch.plan, { ...batch.meta, unrepeatable: true });
