import { copyData } from '../../batch/detach.js';
import { keyId } from '../../batch/keys.js';
import { notAPromise } from '../../batch/records.js';
import { describe } from '../../common/describe.js';
import { MicroBatchError } from '../../common/errors.js';
import { REAL_TIME } from '../../state/event-time/watermark.js';
import type { KeyTimers } from '../../state/key-timers.js';
import type { StateMap } from '../../state/state-map.js';
import type { Reporter } from '../machine.js';
import type { KeyContext, KeyFunctions } from './key-context.js';

/** The furthest from the epoch that a `Date` can be. */
const MAX_TIME = 8.64e15;

/** The most timers that fire in the batch in which another timer has set them. */
export const MAX_CHAINED = 1_000_000;

export type Output<K, U> = (key: K, output: U) => void;

const mistake = (message: string) => new MicroBatchError('USER_CODE', message);

/** Calls the user's functions, each with the state and the timers of one key. When to call them is not up to it. */
export class KeyProcessor<K, V, S, U> {
  /** The furthest ahead of its call that a timer has been set, since this was last reset. */
  longestDelay = 0;
  private readonly context: KeyContext<S, U> & { time: number };
  private output: Output<K, U> = () => {};
  private calling = false;
  private key!: K;
  private state: S | undefined;
  /** The call has reached the state, and so may have changed it. */
  private used = false;
  /** The time of the timer that is firing. */
  private firing: number | undefined;
  private horizon = -Infinity;
  private chained = 0;
  private ending = false;

  constructor(
    private readonly functions: KeyFunctions<K, V, S, U>,
    private readonly states: StateMap<K, S>,
    private readonly timers: KeyTimers<K>,
    private readonly reporter: Reporter,
  ) {
    // Arrow functions, so that the context can be destructured.
    this.context = {
      time: -Infinity,
      state: {
        get: () => (this.used && this.calling ? this.state : this.use(this.states.get(this.keyFor('state.get')))),
        set: (state) => (this.keyFor('state.set'), void this.use(state)),
        remove: () => (this.keyFor('state.remove'), void this.use(undefined)),
      },
      // The output may hold part of the state, which later calls change in place.
      emit: (output) => this.output(this.keyFor('emit'), typeof output === 'object' ? copyData(output) : output),
      setTimer: (time) => this.setTimer(this.keyFor('setTimer'), time),
      clearTimer: (time) => this.clearTimer(this.keyFor('clearTimer'), time),
    };
  }

  /**
   * Starts a batch.
   * @param time No call's time is before this.
   * @param horizon The timers up to this time are due in the batch.
   */
  begin(time: number, horizon: number, output: Output<K, U>): void {
    this.context.time = time;
    this.horizon = horizon;
    this.output = output;
    this.chained = 0;
  }

  record(key: K, value: V, time: number): void {
    this.firing = undefined;
    this.call(this.functions.onRecord, key, value, time);
  }

  /** Fires the timers before `time`, earliest first. Returns `false` if it had to leave some for the next batch. */
  fireBefore(time: number): boolean {
    return this.fire(time, false);
  }

  /** The same, with those of just that time. */
  fireUpTo(time: number): boolean {
    return this.fire(time, true);
  }

  private fire(time: number, inclusive: boolean): boolean {
    while (inclusive ? this.timers.next <= time : this.timers.next < time) {
      if (this.chained >= MAX_CHAINED) return false;
      const [key, due] = this.timers.shift();
      this.firing = due;
      this.call(this.functions.onTimer!, key, due, due);
    }
    return true;
  }

  /** The input has ended, so every timer fires. Those that they set are dropped, or a repeating one would never stop. */
  fireAll(): void {
    this.ending = true;
    this.chained = 0;
    this.fireBefore(Infinity);
    this.ending = false;
  }

  private call<T>(fn: (key: K, argument: T, context: KeyContext<S, U>) => unknown, key: K, argument: T, time: number) {
    if (time > this.context.time) this.context.time = time;
    this.key = key;
    this.used = false;
    this.calling = true;
    try {
      notAPromise(fn(key, argument, this.context), 'nothing');
    } finally {
      this.calling = false;
    }
    if (!this.used) return;
    if (this.state === undefined) this.states.delete(key);
    else this.states.set(key, this.state);
  }

  private use(state: S | undefined): S | undefined {
    this.used = true;
    return (this.state = state);
  }

  private keyFor(method: string): K {
    if (this.calling) return this.key;
    throw mistake(
      `${this.reporter.label}: context.${method} was called after its function had returned. Use the context only during the call.`,
    );
  }

  private setTimer(key: K, time: number): void {
    const now = this.context.time;
    if (!this.functions.onTimer) throw mistake('setTimer was called, and there is no onTimer. Pass one.');
    checkTime('setTimer', time);
    if (this.firing !== undefined && time <= this.firing)
      throw mistake(`The timer for ${this.firing} set one for ${time}, which could go on for ever. Set a later time.`);
    if (now >= REAL_TIME && time < now / 100) this.reporter.warnOnce('1970', () => inThePast(time));
    if (time - now > this.longestDelay) this.longestDelay = time - now;

    if (this.ending) return;
    if (this.firing !== undefined && time <= this.horizon) this.chained++;
    this.timers.set(key, time);
  }

  private clearTimer(key: K, time: number): void {
    checkTime('clearTimer', time);
    this.timers.delete(key, time);
  }
}

/** Refuses a key that cannot be compared, whether or not a call needs to compare it. */
export function checkKey<K>(key: K): K {
  if (typeof key !== 'string') keyId(key);
  return key;
}

function checkTime(method: string, time: unknown): void {
  if (typeof time === 'number' && Math.abs(time) <= MAX_TIME) return;
  throw mistake(
    `${method} was given ${describe(time)}. Pass milliseconds since the epoch, such as context.time + 30_000.`,
  );
}

const inThePast = (time: number): string =>
  `a timer was set for ${time}, which is in 1970, so it fires at once. setTimer takes milliseconds since the epoch, ` +
  'and not a delay: add context.time.';

export const TOO_MANY_CHAINED =
  `timers have set more than ${MAX_CHAINED} others that were due at once. Check the timestamps for one far in the past ` +
  'or the future, and let a repeating timer stop when its key has nothing to do.';
