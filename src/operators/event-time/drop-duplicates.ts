import type { Batch } from '../../batch/batch.js';
import { ownRecords, passesTime } from '../../batch/meta.js';
import { Partition } from '../../batch/partition.js';
import { planOf } from '../../batch/plan.js';
import { identity } from '../../batch/shuffle.js';
import { Check } from '../../common/check.js';
import type { Duration } from '../../common/duration.js';
import { ArrivalClock } from '../../state/arrival-clock.js';
import { SeenKeys } from '../../state/event-time/seen-keys.js';
import type { Machine } from '../machine.js';
import type { BatchOperator } from '../operator.js';
import { stateful } from '../stateful.js';
import { EventClock } from './event-clock.js';
import { refuseEventTime, WATERMARK_OPTIONS, watermarkSettings, type WatermarkOptions } from './options.js';

/** Options of {@link dropDuplicates}. Those about the watermark need `timestamp`. */
export interface DropDuplicatesOptions<T> extends WatermarkOptions<T> {
  /** What makes two records the same, compared by value. Default: the whole record. */
  key?: (record: T) => unknown;
  /** A record is a duplicate if one with its key was let through at most this far from it in time. */
  within: Duration;
  /** A record's event time, in milliseconds since the epoch. Default: its batch's time, so that no record is late. */
  timestamp?: (record: T) => number;
}

const OPERATOR = 'dropDuplicates';

/**
 * Lets the first record of each key through at once, and drops its repeats. A repeat does not extend the time for
 * which the key is remembered. Records keep their order and their partitions. With `timestamp`, the first in a batch
 * is the earliest.
 *
 *     dropDuplicates({ within: '2s' })
 *     in:   [a b a]  [a c]  [b]  [a]
 *     out:  [a b]    [c]    []   [a]
 */
export function dropDuplicates<T>(options: DropDuplicatesOptions<T>): BatchOperator<T, T> {
  const check = new Check(OPERATOR);
  const given = check.options(options, ['key', 'within', 'timestamp', ...WATERMARK_OPTIONS]);
  const key = check.function('key', given.key ?? identity<T>);
  const within = check.duration('within', given.within, { allowZero: true });
  const timestamp = given.timestamp === undefined ? undefined : check.function('timestamp', given.timestamp);
  const settings = watermarkSettings(check, given, 0);
  if (!timestamp) refuseEventTime(check, given);

  const byBatchTime = (seen: SeenKeys, clock: ArrivalClock): Machine<T, T> => ({
    next(batch) {
      if (!passesTime(batch.meta)) return batch;
      const times = clock.next(batch.meta);
      seen.expire(times.earliest);
      return sifted(batch, (run) => {
        const { earliest, stamp } = times.of(run.origin);
        return run.pipe<T>('filter', (record: T) => seen.admitArrival(key(record), earliest, stamp)).collect();
      });
    },
  });

  const byEventTime = (seen: SeenKeys, clock: EventClock<T>): Machine<T, T> => ({
    next(batch) {
      if (!clock.begin(batch.meta)) return batch;
      const runs = batch.plan.partitions.map((partition) => partition.byOrigin());
      const read = new Map(runs.flat().map((run) => [run, [] as Judged<T>[]]));
      const all: Judged<T>[] = [];
      for (const [run, own] of read) {
        const take = (record: T, time: number) => {
          const judged = { record, key: key(record), time, kept: false };
          own.push(judged);
          return all.push(judged) > 0;
        };
        clock.read(run, { stream: 0, timestamp: timestamp!, take });
      }
      // In order of time, so that the order within the batch does not decide which are repeats.
      for (const each of all.sort((a, b) => a.time - b.time)) {
        const verdict = seen.admit(each.key, each.time, clock.watermark.value);
        each.kept = verdict === 'new';
        if (verdict === 'late') clock.late(each.record, each.time);
      }
      clock.advance(batch.meta);
      seen.expire(clock.watermark.value);
      // A stream that is in a union with itself has each run twice. Its records pass once.
      return sifted(
        batch,
        (run) =>
          read
            .get(run)!
            .splice(0)
            .flatMap(({ record, kept }) => (kept ? [record] : [])),
        runs,
      );
    },
  });

  return stateful({
    operator: OPERATOR,
    saved: settings.saved,
    settings: () => ({ time: timestamp ? 'event' : 'batch' }),
    // After a shuffle by user, a key such as the user and an id is right, and yet hashes to any task.
    keyOf: given.key && ((record, task) => (task.shuffled ? undefined : key(record))),
    needsTime: timestamp ? undefined : 'for expiry',
    start(space, first, reporter) {
      const seen = new SeenKeys(space, within);
      if (!timestamp) return byBatchTime(seen, new ArrivalClock(space, within));
      // Nothing waits for this watermark, so a silence is no reason to run it on and make the next records late.
      const horizon = (time: number) => time - settings.lateness;
      return byEventTime(seen, new EventClock(settings, space, first, reporter, { horizon }));
    },
  });
}

interface Judged<T> {
  readonly record: T;
  readonly key: unknown;
  readonly time: number;
  kept: boolean;
}

/** A batch of the records that `keep` chooses from each run, with the origins that they had. */
function sifted<T>(
  batch: Batch<T>,
  keep: (run: Partition<T>) => T[],
  runs = batch.plan.partitions.map((partition) => partition.byOrigin()),
): Batch<T> {
  if (!batch.due) return batch;
  const partitions = runs.map((own) => Partition.joined(own.map((run) => Partition.of(keep(run), run.origin))));
  const plan = { ...planOf(OPERATOR, 'state', partitions, [batch.plan]), hashed: batch.plan.hashed };
  return batch.with(plan, ownRecords(batch.meta));
}
