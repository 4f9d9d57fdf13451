import type { Check } from '../../common/check.js';
import type { Duration } from '../../common/duration.js';
import { checkState, STATE_OPTIONS, type StateOptions } from '../state-options.js';

/** What `onLate` is told besides the record. */
export interface LateContext {
  /** The record's event time. */
  readonly timestamp: number;
  /** The watermark that had passed it. */
  readonly watermark: number;
}

/** Options of every operator that follows event time. `T` is the type of the records that it reads. */
export interface WatermarkOptions<T, S = unknown> extends StateOptions<S> {
  /** How far out of order the records of one source partition may be. Results wait this long. Default 0. */
  lateness?: Duration;
  /**
   * How long a partition or stream must be caught up and silent before results stop waiting for it, or `false` to
   * wait for ever. Default: a minute, or ten batches if that is longer. For files it is at least twice the longest
   * recent pause between two.
   */
  idle?: Duration | false;
  /**
   * A timestamp that is more than this ahead of its partition moves the watermark only once later records confirm it,
   * so that one broken clock closes no windows. Default: `lateness` plus a minute, or plus twice the length of the
   * window, the gap or the join's interval if that is longer. Of that, a jump in a backlog or past the clock
   * gets `lateness` plus five minutes at most. For calendar windows it is always `lateness` plus a minute.
   */
  maxJump?: Duration;
  /**
   * Gets each record that is left out because it came too late, and again if its batch is replayed. It is not awaited,
   * but fails the job if it throws or rejects. Default: one warning.
   */
  onLate?: (record: T, context: LateContext) => void;
  /**
   * Gets each record that is left out because its timestamp is not a valid time. It is called as `onLate` is. Default:
   * one warning.
   */
  onInvalid?: (record: T, context: { readonly timestamp: unknown }) => void;
}

const EVENT_TIME_OPTIONS = ['lateness', 'idle', 'maxJump', 'onLate', 'onInvalid'] as const;
export const WATERMARK_OPTIONS = [...EVENT_TIME_OPTIONS, ...STATE_OPTIONS] as const;

/** For an operator that has no `timestamp`, and so goes by batch time. */
export function refuseEventTime<T>(check: Check, options: WatermarkOptions<T>): void {
  const needless = EVENT_TIME_OPTIONS.find((option) => options[option] !== undefined);
  if (needless) check.refuse(`${needless} is about event time. Pass timestamp too, or leave it out.`);
}

export const MINUTE = 60_000;
/** Less than any error of time zone or date. */
const MAX_SKEW = 5 * MINUTE;

export type WatermarkSettings<T> = ReturnType<typeof watermarkSettings<T>>;

/** @param span How much event time the operator looks at together. */
export function watermarkSettings<T>(check: Check, options: WatermarkOptions<T>, span: number) {
  const { idle, maxJump, onLate, onInvalid } = options;
  const lateness = check.duration('lateness', options.lateness ?? 0, { allowZero: true });
  const given = maxJump === undefined ? undefined : check.duration('maxJump', maxJump);
  const allowance = Math.max(MINUTE, 2 * span);
  return {
    operator: check.owner,
    saved: checkState(check, options),
    lateness,
    idle: idle === undefined ? undefined : idle === false ? Infinity : check.duration('idle', idle),
    maxJump: given ?? lateness + allowance,
    loneJump: given ?? lateness + Math.min(allowance, MAX_SKEW),
    onLate: onLate === undefined ? undefined : check.function('onLate', onLate),
    onInvalid: onInvalid === undefined ? undefined : check.function('onInvalid', onInvalid),
  };
}
