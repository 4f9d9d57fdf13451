// Calls to the functions of a user's own source or sink, which wait out an outage as the built-in connectors do.
import { asyncScheduler, timer } from 'rxjs';
import { checkRetry, RETRY_OPTIONS, RetryPolicy, transient } from '../clients/database/retry.js';
import type { Check } from '../common/check.js';
import { MAX_TIMER, type Duration } from '../common/duration.js';
import { messageOf, MicroBatchError, type ErrorCode } from '../common/errors.js';
import { finished, type StepContext } from '../operators/async-step.js';
import { drive, wait, type Coroutine } from '../runtime/eventually.js';
import { callOnce, type AsyncResult, type CallContext } from './calls.js';

/**
 * When the functions of a connector are called again. A call that times out, or fails with the code `CONNECTION_FAILED`
 * or `POOL_TIMEOUT`, always is. With `retries` or `retryTimeout`, so is one that throws anything but a `MicroBatchError`.
 */
export interface ConnectorOptions {
  /** How long each call may take. Default: no limit. */
  timeout?: Duration;
  /** How long to keep trying, from the first failure. Default `'5m'`, or no limit if `retries` is given. */
  retryTimeout?: Duration;
  /** The most times to try again. Default: as often as `retryTimeout` allows. */
  retries?: number;
}

export const CONNECTOR_OPTIONS = ['timeout', ...RETRY_OPTIONS] as const;

/** @param code For the errors that are not ours already. */
export function connectorSettings(check: Check, options: ConnectorOptions, code: ErrorCode) {
  const { timeout } = options;
  return {
    code,
    limits: checkRetry(check, options),
    timeout: timeout === undefined ? undefined : Math.min(MAX_TIMER, check.duration('timeout', timeout)),
  };
}

type Caller = Pick<StepContext, 'operator' | 'scheduler' | 'logger' | 'signal' | 'waitingOn'>;

/** Calls the user's function `what` once. */
export type Ask = <R>(what: string, call: (context: CallContext) => AsyncResult<R>) => Coroutine<R>;

/** The calls of one source, or of one subscription of a sink. */
export class ConnectorCalls {
  private readonly policy: RetryPolicy;

  constructor(private readonly settings: ReturnType<typeof connectorSettings>) {
    this.policy = new RetryPolicy(settings.limits);
  }

  /** Runs `attempt` until it succeeds, or fails for good. */
  *run<R>(caller: Caller, attempt: (ask: Ask) => Coroutine<R>): Coroutine<R> {
    const { operator, scheduler, logger, signal } = caller;
    const onRetry = (error: unknown, next: string) =>
      logger.warn(`${operator}: ${messageOf(error).replace(/\.$/, '')}. ${next}`);
    const pauseAfter = this.policy.outage(() => scheduler.now(), signal, onRetry);
    for (;;) {
      try {
        return yield* attempt((what, call) => this.ask(caller, what, call));
      } catch (error) {
        yield* wait(finished(timer(pauseAfter(error), scheduler), signal));
      }
    }
  }

  /** Calls the user's `close`, once. The job is over by then, so only `timeout` ends the wait. */
  close(close: () => unknown): PromiseLike<void> {
    const caller = { scheduler: asyncScheduler, signal: new AbortController().signal, waitingOn() {} };
    return drive(this.ask(caller, 'close', ({ signal }) => finished(close(), signal))).then(() => {});
  }

  private *ask<R>(
    caller: Omit<Caller, 'operator' | 'logger'>,
    what: string,
    call: (context: CallContext) => AsyncResult<R>,
  ): Coroutine<R> {
    const { timeout, limits, code } = this.settings;
    const onExtra = () => {
      throw new MicroBatchError('USER_CODE', `${what} gave an Observable with several values. Make it give one.`);
    };
    caller.signal.throwIfAborted();
    caller.waitingOn(() => `its ${what} function${timeout === undefined ? '. Set timeout to limit a call' : ''}`);
    try {
      const result = yield* wait(callOnce(call, caller.signal, caller, { timeout, onExtra }));
      this.policy.reached();
      return result;
    } catch (error) {
      if (!(error instanceof MicroBatchError)) {
        const failure = new MicroBatchError(code, `${what} failed: ${messageOf(error)}`, { cause: error });
        throw limits.chosen ? transient(failure) : failure;
      }
      if (error.code !== 'CALL_TIMEOUT' || timeout === undefined) throw error;
      throw transient(new MicroBatchError(error.code, `${what} took more than its timeout of ${timeout}ms`));
    }
  }
}
