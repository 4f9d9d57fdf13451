import { describe } from '../../common/describe.js';
import { MicroBatchError } from '../../common/errors.js';
import { notAPromise } from '../records.js';

/** One field of an aggregate, as {@link agg} makes it. It reads values of type `V`, and its result is an `R`. */
export interface Aggregator<V, R> {
  /** The function of `agg` that made it. */
  readonly kind: string;
  /** Never present. It carries the types. */
  readonly types?: (value: V) => R;
  /** @internal The part of a value that the field is about. */
  readonly pick: (value: V) => unknown;
  /** @internal */
  readonly summary: Summary<unknown>;
}

/** Aggregators by the names that their results get. */
export type AggregateFields<V> = Readonly<Record<string, Aggregator<V, unknown>>>;

/** The result of each field, under its name. */
export type AggregateResult<F> = { -readonly [N in keyof F]: F[N] extends Aggregator<never, infer R> ? R : never } & {};

/**
 * How one kind of field sums up what it is given. `S` is plain data, which may be saved and read back between any two
 * calls, and is part of the checkpoint format. The functions use no `this`.
 */
export interface Summary<S> {
  /** Names the meaning of `S`. A saved field carries on only under the same form, so a new meaning needs a new name. */
  readonly form: string;
  /** It needs each value's event time. */
  readonly timed?: boolean;
  empty(): S;
  /**
   * May change `state`.
   * @param picked Never `null` or `undefined`.
   * @param time The event time, or 0 where there is none.
   */
  add(state: S, picked: unknown, time: number, value: unknown): S;
  /** May change `earlier`. It leaves `later` as it is, and the result shares nothing with it that can change. */
  merge(earlier: S, later: S): S;
  /** Shares nothing with `state` that can change. */
  result(state: S): unknown;
}

/** The error for a value that a field cannot take. `wanted` completes the sentence "Return …". */
export function unfit(picked: unknown, wanted: string): MicroBatchError {
  notAPromise(picked, wanted);
  return new MicroBatchError(
    'INVALID_RECORD',
    `The function gave ${describe(picked)}. Return ${wanted}, or null to pass over the record.`,
  );
}
