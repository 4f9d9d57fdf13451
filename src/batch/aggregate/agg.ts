import { Check } from '../../common/check.js';
import type { Aggregator, Summary } from './aggregator.js';
import { DISTINCT } from './distinct.js';
import { quantileOf } from './histogram.js';
import { HYPER_LOG_LOG } from './hyper-log-log.js';
import { FIRST, highest, LAST, MAX, MAX_TOP, MIN, type Comparable } from './ordered.js';
import { COUNT, MEAN, SUM } from './totals.js';

/** `R`, or also `null` if the values `T` may all be skipped. */
export type OrNull<R, T> = R | (null extends T ? null : undefined extends T ? null : never);

/** The type of {@link agg}. Each function takes what it aggregates from a value, and skips `null` and `undefined`. */
export interface Aggregators {
  /** How many values there are, or for how many `of` gives something other than `null`, `undefined` and `false`. */
  count<V>(of?: (value: V) => unknown): Aggregator<V, number>;
  /** The sum, which is 0 for no numbers. Anything but a finite number is an error. */
  sum<V>(of: (value: V) => number | null | undefined): Aggregator<V, number>;
  /** The arithmetic mean. Anything but a finite number is an error. */
  mean<V, T extends number | null | undefined>(of: (value: V) => T): Aggregator<V, OrNull<number, T>>;
  /** The lowest number, bigint, string or Date. */
  min<V, T extends Comparable | null | undefined>(of: (value: V) => T): Aggregator<V, OrNull<NonNullable<T>, T>>;
  /** The highest number, bigint, string or Date. */
  max<V, T extends Comparable | null | undefined>(of: (value: V) => T): Aggregator<V, OrNull<NonNullable<T>, T>>;
  /** The earliest: by event time where there is one, and then in order of arrival. */
  first<V, T>(of: (value: V) => T): Aggregator<V, OrNull<NonNullable<T>, T>>;
  /** The latest: by event time where there is one, and then in order of arrival. */
  last<V, T>(of: (value: V) => T): Aggregator<V, OrNull<NonNullable<T>, T>>;
  /** The exact number of different values, compared as keys are. It keeps them all. */
  distinct<V>(of: (value: V) => unknown): Aggregator<V, number>;
  /** The number of different values, to within about 2%, in 16 KiB. */
  approxDistinct<V>(of: (value: V) => unknown): Aggregator<V, number>;
  /**
   * The number below which a share `q` of the values lie, to within 1%: 0.5 gives the median, and 0.95 the 95th
   * percentile. It is one of the values, rounded, and is not interpolated.
   */
  quantile<V, T extends number | null | undefined>(q: number, of: (value: V) => T): Aggregator<V, OrNull<number, T>>;
  /** The `n` values for which `by` is highest, highest first. Of two that are equal, the earlier comes first. */
  top<V>(n: number, by: (value: V) => Comparable | null | undefined): Aggregator<V, V[]>;
}

function field<V, R, S>(kind: string, of: (value: V) => unknown, summary: Summary<S>): Aggregator<V, R> {
  return { kind, pick: new Check(`agg.${kind}`).function(kind === 'top' ? 'by' : 'of', of), summary };
}

const always = () => true;

/**
 * Makes the fields of `aggregateByKey`, `aggregateByKeyAndWindow`, and the `aggregate` option of `eventTimeWindow` and
 * `sessionWindow`.
 *
 *     aggregateByKey({ orders: agg.count(), revenue: agg.sum((order) => order.cents) })
 */
export const agg: Aggregators = {
  count: (of = always) => field('count', of, COUNT),
  sum: (of) => field('sum', of, SUM),
  mean: (of) => field('mean', of, MEAN),
  min: (of) => field('min', of, MIN),
  max: (of) => field('max', of, MAX),
  first: (of) => field('first', of, FIRST),
  last: (of) => field('last', of, LAST),
  distinct: (of) => field('distinct', of, DISTINCT),
  approxDistinct: (of) => field('approxDistinct', of, HYPER_LOG_LOG),
  quantile(q, of) {
    if (typeof q !== 'number' || !(q >= 0 && q <= 1))
      new Check('agg.quantile').fail('q', q, 'a number from 0 to 1, such as 0.95 for the 95th percentile');
    return field('quantile', of, quantileOf(q));
  },
  top: (n, by) => field('top', by, highest(new Check('agg.top').integer('n', n, { max: MAX_TOP }))),
};
