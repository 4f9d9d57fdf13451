import type { Batch } from '../../batch/batch.js';
import { Partition } from '../../batch/partition.js';
import { planOf, uniqueOrigin } from '../../batch/plan.js';
import { Buckets } from '../../batch/shuffle.js';
import type { Pair } from '../../batch/types.js';
import type { Emit, Held } from '../../state/event-time/types.js';
import type { StateSpace } from '../../state/state-space.js';
import type { Reporter } from '../machine.js';
import type { BatchOperator } from '../operator.js';
import { pairKey } from '../own-keys.js';
import { stateful } from '../stateful.js';
import { EventClock } from './event-clock.js';
import type { WatermarkSettings } from './options.js';

/** An operator that reads batches of `B`, whose records are `T`, and emits pairs of `K` and `R`. */
export interface Watermarked<B, T, K, R> {
  readonly watermark: WatermarkSettings<T>;
  /** What the saved state depends on. */
  readonly settings: Readonly<Record<string, string | number>>;
  readonly partitions: number | undefined;
  /** It folds records into totals. */
  readonly accumulates?: boolean;
  /** The results that several tasks have for one key can be merged. */
  readonly mergeable?: boolean;
  /** How many streams it reads. Default 1. */
  readonly streams?: number;
  /** The watermark at which it has let go of every record up to this time. */
  horizon(time: number): number;
  /** The earliest event time that it can still emit at this watermark. */
  earliest(watermark: number): number;
  start(space: StateSpace, clock: EventClock<T>, reporter: Reporter): { held: Held<K, R>; read(batch: Batch<B>): void };
}

/**
 * The base of the operators that hold results back for the watermark. Their output is later than their sources, so
 * they stand in for those: the next event-time operator follows this one's watermark, and finds nothing late.
 */
export function watermarked<B, T, K, R>(logic: Watermarked<B, T, K, R>): BatchOperator<B, Pair<K, R>>;
/** Emits only the value of each pair, in the partition of its key. */
export function watermarked<B, T, K, R>(logic: Watermarked<B, T, K, R>, only: 'values'): BatchOperator<B, R>;
export function watermarked<B, T, K, R>(logic: Watermarked<B, T, K, R>, only?: 'values'): BatchOperator<B, unknown> {
  const { operator, saved } = logic.watermark;
  return stateful<B, unknown>({
    operator,
    saved,
    settings: () => logic.settings,
    accumulates: logic.accumulates,
    keyOf: logic.streams === 2 ? undefined : pairKey,
    mergeable: logic.mergeable,
    start(space, first, reporter) {
      const { label } = reporter;
      const horizon = (time: number): number => Math.max(logic.horizon(time), held.until ?? -Infinity);
      const clock = new EventClock(logic.watermark, space, first, reporter, { horizon, streams: logic.streams });
      const { watermark } = clock;
      const { held, read } = logic.start(space, clock, reporter);
      const origin = space.saved ? label : uniqueOrigin(label);
      const width = space.cell<number>('partitions');

      function standIn(fed: boolean) {
        const reached = Math.min(watermark.value, held.next ?? Infinity);
        const behind = !watermark.resting || reached < watermark.value;
        return { inputs: [{ origin, behind, watermark: logic.earliest(reached) }], fed: fed ? [origin] : [] };
      }

      return {
        holding: () => held.pending,
        next(batch) {
          if (!clock.begin(batch.meta)) return batch.notDue(operator, { ...batch.meta, ...standIn(false) });
          if (batch.due) {
            if (width.get() !== batch.numPartitions) width.set(batch.numPartitions);
            read(batch);
          }
          const from = watermark.value;
          clock.advance(batch.meta);

          const buckets = new Buckets<unknown>(logic.partitions ?? width.get() ?? 1);
          const emit: Emit<K, R> = (pair) => buckets.add(pair[0], only ? pair[1] : pair);
          if (batch.meta.tick === 'ending') held.flush(from, emit);
          else held.close(from, watermark.value, emit);

          const partitions = buckets.parts.map((records) => Partition.of(records, origin));
          const emitted = buckets.parts.some(({ length }) => length > 0);
          const holds = batch.due || emitted ? 'records' : 'nothing';
          return batch.with(
            { ...planOf(operator, 'state', partitions, [batch.plan]), hashed: !only },
            { ...batch.meta, ...standIn(emitted), holds, revisedBy: held.revised ? label : undefined },
          );
        },
      };
    },
  });
}
