import type { AggregateFields, AggregateResult } from '../../batch/aggregate/aggregator.js';
import { copyData, detaching } from '../../batch/detach.js';
import type { Pair } from '../../batch/types.js';
import { Check } from '../../common/check.js';
import type { Duration } from '../../common/duration.js';
import { Sessions } from '../../state/event-time/sessions.js';
import type { Windowed } from '../../state/event-time/types.js';
import type { BatchOperator } from '../operator.js';
import {
  KEYED_WINDOW_OPTIONS,
  keyedWindows,
  type AggregateWindowOptions,
  type EitherWindowOptions,
  type KeyedWindowOptions,
} from './keyed-windows.js';

/** Options of {@link sessionWindow}. */
export interface SessionWindowOptions<K, V, A> extends KeyedWindowOptions<K, V, A> {
  /** Records of one key that are at most this far apart are in one session. */
  gap: Duration;
  /** Merges the aggregates of two sessions that a record has bridged. It may change either. */
  merge: (earlier: A, later: A) => A;
}

/**
 * Aggregates the values of each key over bursts of activity. A session starts at its first record and ends `gap` after
 * its last. It is emitted once, when the watermark has passed its end or the input ends.
 *
 *     sessionWindow({ timestamp: (t) => t, gap: 5, lateness: 10, aggregate: { n: agg.count() } })
 *     in:   [a:1 a:9]  [a:5]  [a:30]
 *     out:  []         []     [a:1–14 → { n: 3 }]
 */
export function sessionWindow<K, V, F extends AggregateFields<V>>(
  options: AggregateWindowOptions<K, V, F> & { gap: Duration },
): BatchOperator<Pair<K, V>, Pair<K, Windowed<AggregateResult<F>>>>;
/** The same with an aggregate of your own, which `create` starts, `add` extends and `merge` joins. */
export function sessionWindow<K, V, A>(
  options: SessionWindowOptions<K, V, A>,
): BatchOperator<Pair<K, V>, Pair<K, Windowed<A>>>;
export function sessionWindow<K, V, A>(options: object): BatchOperator<Pair<K, V>, Pair<K, Windowed<unknown>>> {
  const check = new Check('sessionWindow');
  const given = check.options(options as EitherWindowOptions<K, V, A> & { gap: Duration }, [
    'gap',
    ...KEYED_WINDOW_OPTIONS,
  ]);
  const gap = check.duration('gap', given.gap);

  return keyedWindows(check, given, {
    span: gap,
    settings: { gap },
    horizon: (time) => time + gap + 1,
    earliest: (watermark) => watermark,
    byHand: () => ({
      create: detaching(given.create),
      add: given.add,
      merge: check.function('merge', given.merge),
      copy: copyData,
    }),
    open: (space, folding) => new Sessions(space, gap, folding),
  });
}
