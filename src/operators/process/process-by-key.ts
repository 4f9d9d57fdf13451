import { passesTime } from '../../batch/meta.js';
import { asPair } from '../../batch/records.js';
import type { Pair } from '../../batch/types.js';
import { Check } from '../../common/check.js';
import { ArrivalClock } from '../../state/arrival-clock.js';
import { WaitingRecords } from '../../state/event-time/waiting-records.js';
import { KeyTimers } from '../../state/key-timers.js';
import type { RecordReader } from '../event-time/event-clock.js';
import {
  refuseEventTime,
  WATERMARK_OPTIONS,
  watermarkSettings,
  type WatermarkOptions,
  type WatermarkSettings,
} from '../event-time/options.js';
import { watermarked } from '../event-time/watermarked.js';
import { KEYED_STATE_OPTIONS, KeyedState, type KeyedStateOptions } from '../keyed-state.js';
import type { BatchOperator } from '../operator.js';
import { pairKey } from '../own-keys.js';
import { stateful } from '../stateful.js';
import { InEventTime } from './by-event-time.js';
import type { KeyFunctions } from './key-context.js';
import { checkKey, KeyProcessor, TOO_MANY_CHAINED } from './key-processor.js';

/** Options of {@link processByKey}. Those about the watermark need `timestamp`. */
export interface ProcessByKeyOptions<K, V, S, U>
  extends KeyFunctions<K, V, S, U>, KeyedStateOptions<K, S>, WatermarkOptions<Pair<K, V>, S> {
  /** A value's event time, in milliseconds since the epoch. Default: records and timers go by batch time. */
  timestamp?: (value: V) => number;
}

const OPERATOR = 'processByKey';

/**
 * Calls `onRecord` for each pair and `onTimer` for each timer that those calls set, with the state of the key, and
 * emits what they pass to `context.emit`. With `timestamp`, records wait for the watermark, and each key gets its
 * records and timers in order of event time. Timers that are not yet due take no time.
 *
 *     processByKey({
 *       onRecord: (key, value, context) => context.setTimer(context.time + 2000),
 *       onTimer: (key, time, context) => context.emit(key),
 *     })
 *     in:   [a:1]  [b:1]  []   []
 *     out:  []     []     [a]  [b]
 */
export function processByKey<K, V, S = V, U = unknown>(
  options: ProcessByKeyOptions<K, V, S, U>,
): BatchOperator<Pair<K, V>, U> {
  const check = new Check(OPERATOR);
  const known = new Set(['onRecord', 'onTimer', 'timestamp', ...KEYED_STATE_OPTIONS, ...WATERMARK_OPTIONS] as const);
  const given = check.options(options, [...known]);
  const functions = {
    onRecord: check.function('onRecord', given.onRecord),
    onTimer: given.onTimer === undefined ? undefined : check.function('onTimer', given.onTimer),
  };
  const keyed = new KeyedState(check, given);
  if (given.timestamp !== undefined)
    return byEventTime(
      functions,
      keyed,
      check.function('timestamp', given.timestamp),
      watermarkSettings(check, given, 0),
    );

  refuseEventTime(check, given);
  return byBatchTime(functions, keyed);
}

function byEventTime<K, V, S, U>(
  functions: KeyFunctions<K, V, S, U>,
  keyed: KeyedState<K, S>,
  timestamp: (value: V) => number,
  watermark: WatermarkSettings<Pair<K, V>>,
): BatchOperator<Pair<K, V>, U> {
  return watermarked<Pair<K, V>, Pair<K, V>, K, U>(
    {
      watermark,
      settings: { time: 'event' },
      partitions: keyed.partitions,
      accumulates: true,
      horizon: (time) => time,
      earliest: (watermark) => watermark,
      start(space, clock, reporter) {
        const timers = new KeyTimers<K>(space);
        const processor = new KeyProcessor(functions, keyed.open(space, 0), timers, reporter);
        const held = new InEventTime<K, V, U>(processor, new WaitingRecords(space), timers, reporter);
        const reader: RecordReader<Pair<K, V>> = {
          stream: 0,
          timestamp: (pair) => timestamp(asPair(pair)[1]),
          take: (pair, time, watermark) => held.add(pair, time, watermark),
        };
        return { held, read: (batch) => clock.readAll(batch.plan, reader) };
      },
    },
    'values',
  );
}

function byBatchTime<K, V, S, U>(
  functions: KeyFunctions<K, V, S, U>,
  keyed: KeyedState<K, S>,
): BatchOperator<Pair<K, V>, U> {
  return stateful<Pair<K, V>, U>({
    operator: OPERATOR,
    saved: keyed.saved,
    settings: () => ({ time: 'batch' }),
    accumulates: true,
    keyOf: pairKey,
    needsTime: functions.onTimer && 'for results',
    start(space, _, reporter) {
      const timers = new KeyTimers<K>(space);
      const processor = new KeyProcessor(functions, keyed.open(space, 0), timers, reporter);
      /** It takes the place of a timeout, in limiting the wait for a backlog. */
      const longestDelay = space.cell<number>('longestDelay');
      processor.longestDelay = longestDelay.get() ?? 0;

      return {
        holding: () => timers.next < Infinity,
        next(batch) {
          const { time, meta } = batch;
          if (!passesTime(meta) && meta.tick !== 'ending') return batch.notDue(OPERATOR);
          const outputs = keyed.buckets<U>(batch);
          // 1. The records come first, since they may clear timers.
          processor.begin(time, time, (key, output) => outputs.add(key, output));
          for (const partition of batch.plan.partitions)
            partition.forEach((pair) => processor.record(checkKey(asPair(pair)[0]), pair[1], time));

          // 2. A timer is due once all that had arrived by its time has been read.
          const span = Math.max(processor.longestDelay, meta.slide ?? 0);
          const { readUpTo, overdue } = new ArrivalClock(space, span).next(meta);
          if (overdue && timers.next <= readUpTo) reporter.warnOnce('backlog', () => TOO_FAR_BEHIND);
          if (meta.tick === 'ending') processor.fireAll();
          else if (!processor.fireUpTo(readUpTo))
            reporter.warnOnce('chained', () => `${TOO_MANY_CHAINED} The rest fire in later batches.`);
          if (processor.longestDelay !== (longestDelay.get() ?? 0)) longestDelay.set(processor.longestDelay);

          const due = batch.due || outputs.parts.some(({ length }) => length > 0);
          return due ? keyed.result(batch, outputs, false) : batch.notDue(OPERATOR);
        },
      };
    },
  });
}

const TOO_FAR_BEHIND =
  'the job is far behind its input, so timers are firing for keys that may have earlier records waiting. ' +
  'Pass timestamp to go by event time, or let the job read faster.';
