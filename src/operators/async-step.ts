import { asyncScheduler, isObservable, Observable, type SchedulerLike, type TeardownLogic } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import { lazily } from '../batch/partition.js';
import { inBatch, messageOf, type ErrorCode } from '../common/errors.js';
import { isPromiseLike } from '../common/kinds.js';
import type { Logger } from '../common/logger.js';
import { Gate, type Eventually } from '../runtime/eventually.js';
import { onAbort } from '../runtime/on-abort.js';
import type { Pool } from '../runtime/pool.js';
import type { OutputEnd } from '../runtime/reader.js';
import type { JobScope, WaitingOn } from '../runtime/scope.js';
import { InTurn } from './in-turn.js';
import type { BatchOperator } from './operator.js';
import { Wiring } from './wiring.js';

/** What a step has at hand while it works on one batch. */
export interface StepContext {
  readonly operator: string;
  readonly job: JobScope | undefined;
  readonly scheduler: SchedulerLike;
  readonly logger: Logger;
  /** Aborts when the work fails or is no longer wanted. */
  readonly signal: AbortSignal;
  /** Says what the step waits on, for the warning that a job gives when it has been blocked for long. */
  waitingOn(describe: WaitingOn): void;
}

/** One subscription's worth of an asynchronous step. */
export interface StepHandler<T, U> {
  /** Called for due batches, one at a time. `turn` counts the batches of one tick from 1. */
  run(batch: Batch<T>, context: StepContext, turn: number): Eventually<Batch<U>>;
  /** Called once, when the stream ends in any way. A job waits for it, and so does the stream's completion. */
  close?(): Eventually<void>;
  /** The pool that it borrows from. Its idle connections are closed when the last stream that uses it ends. */
  readonly pool?: Pool<unknown>;
  /** Called when the job is known. What it returns is undone when the stream ends. */
  enter?(job: JobScope): TeardownLogic;
  /** Called for every batch, due or not. What it returns is called once work on the batch has begun. */
  arriving?(batch: Batch<T>): () => void;
  /** Called when the stream fails, here or upstream. */
  failed?(error: unknown): void;
}

export interface AsyncStep<T, U> {
  readonly operator: string;
  /** The code for errors that are not ours already. Default `USER_CODE`. */
  readonly code?: ErrorCode;
  /** Called on subscription. It must not connect yet: a stream of empty batches needs no connection. */
  open(output: OutputEnd | undefined): StepHandler<T, U>;
}

/**
 * The base of every operator that waits for something, sinks included. It stays synchronous if the handler is.
 * In a job it runs once for each batch, however many outputs the stream feeds.
 */
export function asyncStep<T, U>(step: AsyncStep<T, U>): BatchOperator<T, U> {
  const { operator, code } = step;
  return (source) => {
    let owner = {};
    return new Observable<Batch<U>>((subscriber) => {
      const wiring: Wiring<Batch<U>> = new Wiring(operator, subscriber, (job) => handler.enter?.(job));
      const handler = step.open(wiring.output);
      wiring.needsJob = handler.enter !== undefined;
      const releasePool = handler.pool?.retain?.();
      const close = lazily(() => {
        releasePool?.();
        const warn = (error: unknown) => wiring.logger.warn(`${operator} could not close: ${messageOf(error)}`);
        return new Gate().follow(() => handler.close?.()).then(undefined, warn);
      });
      const fail = (error: unknown) => {
        // RxJS's retry, within one tick, is to run the step again and not be given its failure again.
        owner = {};
        handler.failed?.(error);
        wiring.fail(error);
      };

      /** The work on the batch at hand. */
      let abort: AbortController | undefined;
      let rest: (() => void) | undefined;
      const end = () => {
        const resting = rest;
        abort?.abort();
        abort = rest = undefined;
        resting?.();
      };

      function work(batch: Batch<T>): Eventually<void> {
        if (!batch.due) return wiring.emit(batch as Batch<never>);
        const { job, logger } = wiring;
        const controller = (abort = new AbortController());
        let describe: WaitingOn | undefined;
        rest = job?.work(operator, () => describe?.(), owner);
        const scheduler = job?.scheduler ?? asyncScheduler;
        const context = {
          operator,
          job,
          scheduler,
          logger,
          // Node makes a signal only when it is asked for, and an empty batch needs none.
          get signal() {
            return controller.signal;
          },
          waitingOn: (fn: WaitingOn) => (describe = fn),
        };
        const run = (turn: number) =>
          new Gate<Batch<U>>()
            .follow(() => handler.run(batch, context, turn))
            .then(undefined, (error) => {
              throw inBatch(operator, batch, error, code);
            });
        return wiring.once(owner, batch, run).then((result) => {
          abort = undefined;
          wiring.emit(result);
          end();
        }, fail);
      }

      const queue = new InTurn(subscriber);
      subscriber.add(() => {
        end();
        const closed = close();
        wiring.job?.awaitClose(operator, closed);
      });
      wiring.read(source, {
        next(batch) {
          const arrived = handler.arriving?.(batch);
          queue.add(() => work(batch));
          arrived?.();
        },
        error: (error) => queue.add(() => fail(error)),
        complete: () => queue.add(() => close().then(() => subscriber.complete())),
      });
    });
  };
}

const isPending = (value: unknown) => isPromiseLike(value) || isObservable(value);

/**
 * Waits for what a user's callback returned: a Promise, an Observable to its end, an array of those, or a Promise of
 * any of them. For anything else there is no wait.
 */
export function finished(result: unknown, signal: AbortSignal): PromiseLike<unknown> | undefined {
  if (Array.isArray(result))
    return result.some(isPending) ? Promise.all(result.map((each) => finished(each, signal))) : undefined;
  if (!isObservable(result))
    return isPromiseLike(result)
      ? new Gate<unknown>().follow(() => result).then((value) => finished(value, signal))
      : undefined;
  const gate = new Gate();
  const subscription = result.subscribe({ error: gate.reject, complete: gate.resolve });
  const cancel = () => {
    subscription.unsubscribe();
    gate.reject(signal.reason);
  };
  if (signal.aborted) cancel();
  else subscription.add(onAbort(signal, cancel));
  return gate;
}
