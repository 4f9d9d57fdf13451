import type { AggregateFields, AggregateResult } from '../../batch/aggregate/aggregator.js';
import { copyData, detaching } from '../../batch/detach.js';
import type { Pair } from '../../batch/types.js';
import { Check } from '../../common/check.js';
import { messageOf, MicroBatchError } from '../../common/errors.js';
import { roundTrip } from '../../state/codec.js';
import { HoppingWindows } from '../../state/event-time/hopping-windows.js';
import { Panes } from '../../state/event-time/panes.js';
import type { Windowed } from '../../state/event-time/types.js';
import { TumblingWindows, UpdatedWindows } from '../../state/event-time/whole-windows.js';
import type { StateSpace } from '../../state/state-space.js';
import type { BatchOperator } from '../operator.js';
import {
  KEYED_WINDOW_OPTIONS,
  keyedWindows,
  type AggregateWindowOptions,
  type EitherWindowOptions,
  type Folding,
  type KeyedWindowOptions,
} from './keyed-windows.js';
import {
  checkLayout,
  LAYOUT_OPTIONS,
  type CalendarWindowOptions,
  type FixedWindowOptions,
  type LayoutOptions,
} from './window-layout.js';

/** Options of {@link eventTimeWindow}, for windows of one length with `create` and `add`. */
export interface EventTimeWindowOptions<K, V, A> extends KeyedWindowOptions<K, V, A>, FixedWindowOptions {
  /**
   * Merges an earlier and a later aggregate of one key, and may change either. It must be associative, and is required
   * if windows overlap. A record then costs one `add`, and a result about three merges however long the window is.
   */
  merge?: (earlier: A, later: A) => A;
  /**
   * `'final'` emits a window once, when it closes. `'update'` emits its total so far after each batch that changes it,
   * and calls `add` for each window that a record is in. Default `'final'`.
   */
  emit?: 'final' | 'update';
  /**
   * Copies an aggregate that is emitted and also stays in use: with overlapping windows, or `emit: 'update'`. Default:
   * a deep copy, which refuses instances of classes. If aggregates are never changed in place, `(aggregate) =>
   * aggregate` is faster.
   */
  copy?: (aggregate: A) => A;
}

/**
 * Aggregates the values of each key over windows `[start, end)` of the time that they carry. A window closes when the
 * watermark reaches its end, or when the input ends. A record is late if all its windows have closed.
 *
 *     eventTimeWindow({ timestamp: (t) => t, length: 10, aggregate: { n: agg.count() } })
 *     in:   [a:1 a:4]  [a:7 a:12]           [a:25]
 *     out:  []         [a:0–10 → { n: 3 }]  [a:10–20 → { n: 1 }]
 */
export function eventTimeWindow<K, V, F extends AggregateFields<V>>(
  options: AggregateWindowOptions<K, V, F> &
    (FixedWindowOptions | CalendarWindowOptions) & { emit?: 'final' | 'update' },
): BatchOperator<Pair<K, V>, Pair<K, Windowed<AggregateResult<F>>>>;
/** Calendar windows with an aggregate of your own, which `create` starts and `add` extends. */
export function eventTimeWindow<K, V, A>(
  options: Omit<EventTimeWindowOptions<K, V, A>, 'length' | 'slide'> & CalendarWindowOptions,
): BatchOperator<Pair<K, V>, Pair<K, Windowed<A>>>;
/** Windows of one length with an aggregate of your own. */
export function eventTimeWindow<K, V, A>(
  options: EventTimeWindowOptions<K, V, A>,
): BatchOperator<Pair<K, V>, Pair<K, Windowed<A>>>;
export function eventTimeWindow<K, V, A>(options: object): BatchOperator<Pair<K, V>, Pair<K, Windowed<unknown>>> {
  const check: Check = new Check('eventTimeWindow');
  const given = check.options(options as EitherWindowOptions<K, V, A> & LayoutOptions & { emit?: string }, [
    ...LAYOUT_OPTIONS,
    'emit',
    'copy',
    ...KEYED_WINDOW_OPTIONS,
  ]);
  const { grid, overlapping, span, settings } = checkLayout(check, given);
  const emit = check.oneOf('emit', given.emit ?? 'final', ['final', 'update']);

  function byHand(): Folding<V, A> {
    const copy = check.function('copy', given.copy ?? copyOf<A>);
    if ((overlapping && emit === 'final') || given.merge !== undefined) check.function('merge', given.merge);
    // Where one value starts several aggregates, they must share none of it.
    const separate = (value: V) => (given.copy ?? copyData<A>)(given.create(value));
    const create = overlapping && emit === 'update' ? separate : detaching(given.create, given.copy);
    return { create, add: given.add, merge: given.merge, copy };
  }

  return keyedWindows(check, given, {
    span,
    settings: { ...settings, emit },
    horizon: (time) => grid.endOf(grid.lastStart(time)),
    earliest: (watermark) => grid.firstStart(watermark),
    byHand,
    open<S>(space: StateSpace, folding: Folding<V, S>) {
      const panes = new Panes<K, V, S>(space, folding);
      for (const start of panes.starts) grid.keep?.(start);
      if (emit === 'update') return new UpdatedWindows(grid, panes, folding.copy);
      return overlapping ? new HoppingWindows(overlapping, panes, folding) : new TumblingWindows(grid, panes);
    },
  });
}

function copyOf<A>(aggregate: A): A {
  if (typeof aggregate !== 'object' || aggregate === null) return aggregate;
  try {
    return roundTrip(aggregate);
  } catch (error) {
    throw new MicroBatchError(
      'UNSAVABLE_VALUE',
      `An aggregate has to be copied, and is not plain data: ${messageOf(error)} Or pass a copy function.`,
      { cause: error },
    );
  }
}
