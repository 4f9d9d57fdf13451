import type { Observable } from 'rxjs';
import type { Batch } from '../../batch/batch.js';
import { checkShuffle } from '../../batch/options.js';
import { Partition } from '../../batch/partition.js';
import { emptyPartitions, planOf, type Plan } from '../../batch/plan.js';
import { asPair } from '../../batch/records.js';
import type { Pair, ShuffleOptions } from '../../batch/types.js';
import { Check } from '../../common/check.js';
import type { Duration } from '../../common/duration.js';
import { MicroBatchError } from '../../common/errors.js';
import { JoinBuffer } from '../../state/event-time/join-buffer.js';
import { checkStream, lineUp } from '../line-up.js';
import type { BatchOperator } from '../operator.js';
import { pairKey } from '../own-keys.js';
import type { RecordReader } from './event-clock.js';
import { WATERMARK_OPTIONS, watermarkSettings, type WatermarkOptions } from './options.js';
import { watermarked } from './watermarked.js';

/** Options of {@link intervalJoin}. `onLate` and `onInvalid` get the pairs of both streams. */
export interface IntervalJoinOptions<K, V, W> extends WatermarkOptions<Pair<K, V | W>>, ShuffleOptions {
  /** The event time of a value of this stream, in milliseconds since the epoch. */
  timestamp: (value: V) => number;
  /** The event time of a value of the other stream. */
  otherTimestamp: (value: W) => number;
  /** How much earlier than this stream's record the other's may be. Default 0. Give this, `after` or both. */
  before?: Duration;
  /** How much later than this stream's record the other's may be. Default 0. */
  after?: Duration;
  /** `'left'` also emits each record of this stream that finds no match, once it no longer can. Default `'inner'`. */
  type?: 'inner' | 'left';
}

/** The one record of a tick on its way from `lineUp` to the state. */
type Sides<K, V, W> = readonly [Plan<Pair<K, V>>, Plan<Pair<K, W>>];

/**
 * Pairs values of one key whose event times are close, in whichever batches they come. Both ends of the interval are
 * included. A match is emitted as soon as its second record is there. A record before the watermark is late.
 *
 *     intervalJoin(other, { timestamp: (t) => t, otherTimestamp: (t) => t, after: 5, type: 'left' })
 *     in:     [a:1 b:2]  []          [c:20]
 *     other:  []         [a:4]       [d:20]
 *     out:    []         [a:[1, 4]]  [b:[2, undefined]]
 */
export function intervalJoin<K, V, W>(
  other: Observable<Batch<Pair<K, W>>>,
  options: IntervalJoinOptions<K, V, W> & { type?: 'inner' },
): BatchOperator<Pair<K, V>, Pair<K, Pair<V, W>>>;
export function intervalJoin<K, V, W>(
  other: Observable<Batch<Pair<K, W>>>,
  options: IntervalJoinOptions<K, V, W>,
): BatchOperator<Pair<K, V>, Pair<K, Pair<V, W | undefined>>>;
export function intervalJoin<K, V, W>(
  other: Observable<Batch<Pair<K, W>>>,
  options: IntervalJoinOptions<K, V, W>,
): BatchOperator<Pair<K, V>, Pair<K, Pair<V, W | undefined>>> {
  const check = new Check('intervalJoin');
  checkStream(check, other);
  const own = ['timestamp', 'otherTimestamp', 'before', 'after', 'type', 'partitions'] as const;
  const given = check.options(options, [...own, ...WATERMARK_OPTIONS]);
  const timestamp = check.function('timestamp', given.timestamp);
  const otherTimestamp = check.function('otherTimestamp', given.otherTimestamp);
  if (given.before === undefined && given.after === undefined) {
    check.refuse("the interval is missing. Give before, after or both, such as after: '10m'.");
  }
  const before = check.duration('before', given.before ?? 0, { allowZero: true });
  const after = check.duration('after', given.after ?? 0, { allowZero: true });
  const rules = { before, after, type: check.oneOf('type', given.type ?? 'inner', ['inner', 'left']) };
  const reach = Math.max(before, after);

  const join = watermarked<Sides<K, V, W>, Pair<K, V | W>, K, Pair<V, W | undefined>>({
    watermark: watermarkSettings(check, given, reach),
    settings: rules,
    partitions: checkShuffle(check, { partitions: given.partitions }),
    streams: 2,
    horizon: (time) => time + reach + 1,
    earliest: (watermark) => watermark - reach,
    start(space, clock, { keys }) {
      const buffer = new JoinBuffer<K, V, W>(space, rules);
      const left = readerOf(0, timestamp, buffer.addLeft.bind(buffer));
      const right = readerOf(1, otherTimestamp, buffer.addRight.bind(buffer));
      return {
        held: buffer,
        read(batch) {
          const [[mine, theirs]] = batch;
          clock.readAll(keys?.sample(mine, pairKey) ?? mine, left);
          clock.readAll(keys?.sample(theirs, pairKey) ?? theirs, right);
        },
      };
    },
  });
  return (source) => source.pipe(lineUp(check.owner, [other], sideBySide), join);
}

function sideBySide([mine, theirs]: Batch<never>[]): Batch<Sides<never, never, never>> {
  if (mine.plan.index?.table || theirs.plan.index?.table) {
    throw new MicroBatchError(
      'STREAMS_MISMATCH',
      'One side is a table, which has no event time. Use join for a table.',
    );
  }
  const rest = emptyPartitions(Math.max(mine.numPartitions, theirs.numPartitions) - 1);
  const partitions = [Partition.of([[mine.plan, theirs.plan] as const]), ...rest];
  return mine.with(planOf('both streams', 'step', partitions, [mine.plan, theirs.plan]));
}

function readerOf<K, T>(
  stream: number,
  timestamp: (value: T) => number,
  add: (key: K, value: T, time: number) => void,
): RecordReader<Pair<K, T>> {
  return {
    stream,
    timestamp: (pair) => timestamp(asPair(pair)[1]),
    take(pair, time, watermark) {
      if (time >= watermark) add(pair[0], pair[1], time);
      return time >= watermark;
    },
  };
}
