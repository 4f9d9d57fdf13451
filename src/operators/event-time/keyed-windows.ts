// What eventTimeWindow and sessionWindow share.
import type { AggregateFields } from '../../batch/aggregate/aggregator.js';
import { checkFields, resultsMerge } from '../../batch/aggregate/fields.js';
import type { Batch } from '../../batch/batch.js';
import { checkShuffle } from '../../batch/options.js';
import { asPair } from '../../batch/records.js';
import type { Combiner, Pair, ShuffleOptions } from '../../batch/types.js';
import type { Check } from '../../common/check.js';
import type { Emit, Held, Windowed, Windows } from '../../state/event-time/types.js';
import type { StateSpace } from '../../state/state-space.js';
import type { Reporter } from '../machine.js';
import type { BatchOperator } from '../operator.js';
import { openFields } from '../saved-fields.js';
import { refuseMigrate } from '../state-options.js';
import type { RecordReader } from './event-clock.js';
import { WATERMARK_OPTIONS, watermarkSettings, type WatermarkOptions } from './options.js';
import { watermarked, type Watermarked } from './watermarked.js';

/** Options of the operators that aggregate pairs over windows of event time. */
export interface KeyedWindowOptions<K, V, A> extends WatermarkOptions<Pair<K, V>>, ShuffleOptions {
  /** A value's event time, in milliseconds since the epoch. */
  timestamp: (value: V) => number;
  /** Starts an aggregate from its first value. */
  create: (value: V) => A;
  /** Adds a value. It may change the aggregate in place and return it. */
  add: (aggregate: A, value: V) => A;
}

/** The same with `aggregate`, which takes the place of `create`, `add` and `merge`. */
export interface AggregateWindowOptions<K, V, F> extends WatermarkOptions<Pair<K, V>>, ShuffleOptions {
  /** A value's event time, in milliseconds since the epoch. */
  timestamp: (value: V) => number;
  /** Fields from {@link agg}, by the names that their results get. They may change between runs on one checkpoint. */
  aggregate: F & AggregateFields<V>;
}

/** Either of them, as yet unchecked. */
export type EitherWindowOptions<K, V, A> = AggregateWindowOptions<K, V, unknown> &
  Combiner<V, A> & { copy?: (aggregate: A) => A };

/** How windows make their aggregates, and copy one that stays in use. */
export interface Folding<V, A> extends Combiner<V, A> {
  copy: (aggregate: A) => A;
}

export const KEYED_WINDOW_OPTIONS = [
  'timestamp',
  'aggregate',
  'create',
  'add',
  'merge',
  ...WATERMARK_OPTIONS,
  'partitions',
] as const;

interface Kind<K, V, A> extends Pick<Watermarked<never, never, K, A>, 'settings' | 'horizon' | 'earliest'> {
  /** The length or the gap, for the default `maxJump`. */
  readonly span: number;
  /** Checks `create`, `add` and what goes with them. It is not called if there is `aggregate`. */
  byHand(): Folding<V, A>;
  open<S>(space: StateSpace, folding: Folding<V, S>): Windows<K, V, S>;
}

export function keyedWindows<K, V, A>(
  check: Check,
  options: EitherWindowOptions<K, V, A>,
  kind: Kind<K, V, A>,
): BatchOperator<Pair<K, V>, Pair<K, Windowed<unknown>>> {
  const timestamp = check.function('timestamp', options.timestamp);
  const fields = options.aggregate === undefined ? undefined : checkFields<V>(check, 'aggregate', options.aggregate);
  const stray = (['create', 'add', 'merge', 'copy'] as const).find((option) => options[option] !== undefined);
  if (fields && stray) check.refuse(`aggregate takes the place of ${stray}. Leave out one of them.`);
  if (!fields && !stray)
    check.refuse('it has nothing to compute. Pass aggregate, such as { n: agg.count() }, or create and add.');
  if (!fields) for (const option of ['create', 'add'] as const) check.function(option, options[option]);
  if (fields) refuseMigrate(check, options);
  const byHand = fields ? undefined : kind.byHand();

  function open(space: StateSpace, reporter: Reporter): [Windows<K, V, unknown>, Held<K, Windowed<unknown>>] {
    if (byHand) {
      const windows = kind.open(space, byHand);
      return [windows, windows];
    }
    const rows = openFields(fields!, space, reporter, timestamp);
    const windows = kind.open(space, rows);
    return [windows, withResults(windows, rows.result)];
  }

  return watermarked({
    ...kind,
    settings: fields ? { ...kind.settings, aggregate: 'fields' } : kind.settings,
    accumulates: true,
    mergeable: !fields || resultsMerge(fields),
    watermark: watermarkSettings(check, options, kind.span),
    partitions: checkShuffle(check, { partitions: options.partitions }),
    start(space, clock, reporter) {
      const [windows, held] = open(space, reporter);
      /** Records that are late unless another in their batch stretches a window back to them. */
      const doubtful: [pair: Pair<K, V>, time: number][] = [];
      const reader: RecordReader<Pair<K, V>> = {
        stream: 0,
        timestamp: (pair) => timestamp(asPair(pair)[1]),
        take: (pair, time, watermark) =>
          windows.add(pair[0], pair[1], time, watermark) ||
          (windows.stretches === true && doubtful.push([pair, time]) > 0),
      };
      function read(batch: Batch<Pair<K, V>>): void {
        clock.readAll(batch.plan, reader);
        for (const [pair, time] of doubtful.splice(0).sort((a, b) => b[1] - a[1])) {
          if (!windows.add(pair[0], pair[1], time, clock.watermark.value)) clock.late(pair, time);
        }
      }
      return { held, read };
    },
  });
}

/** Emits the result of each aggregate in its place. */
function withResults<K, A, R>(held: Held<K, Windowed<A>>, result: (aggregate: A) => R): Held<K, Windowed<R>> {
  const through =
    (emit: Emit<K, Windowed<R>>): Emit<K, Windowed<A>> =>
    ([key, { start, end, value }]) =>
      emit([key, { start, end, value: result(value) }]);
  return {
    get pending() {
      return held.pending;
    },
    get revised() {
      return held.revised;
    },
    close: (from, to, emit) => held.close(from, to, through(emit)),
    flush: (watermark, emit) => held.flush(watermark, through(emit)),
  };
}
