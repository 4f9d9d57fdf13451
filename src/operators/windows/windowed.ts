import type { Batch } from '../../batch/batch.js';
import type { InputStatus, Meta } from '../../batch/meta.js';
import { planOf, type Plan } from '../../batch/plan.js';
import type { Check } from '../../common/check.js';
import { roundUp, type Duration } from '../../common/duration.js';
import type { StateSpace } from '../../state/state-space.js';
import type { Reporter } from '../machine.js';
import type { BatchOperator } from '../operator.js';
import { checkState, STATE_OPTIONS, type StateOptions } from '../state-options.js';
import { stateful } from '../stateful.js';

/** A window at time `t` covers the batches of `(t - length, t]`, and is due at multiples of `slide` since the epoch. */
export interface WindowOptions extends StateOptions {
  /** A multiple of the batch interval. */
  length: Duration;
  /** A multiple of the batch interval. Default: the batch interval, or the slide of a window upstream. */
  slide?: Duration;
}

export const WINDOW_OPTIONS = ['length', 'slide', ...STATE_OPTIONS] as const;

export interface Shape {
  readonly length: number;
  readonly slide: number;
}

/** What a window keeps of its batches. */
export interface WindowContents<T, U> {
  readonly empty: boolean;
  /** Returns whether the batch had any records. */
  add(batch: Batch<T>): boolean;
  /** Forgets the batches up to and including this time. */
  evict(time: number): void;
  /** The result for all the batches that are kept. */
  show(partitions: number): Pick<Plan<U>, 'partitions' | 'hashed'>;
}

/** When a window is due and what it covers. What it computes is up to its contents. */
export function windowed<T, U>(
  check: Check,
  options: WindowOptions,
  makeContents: (state: StateSpace, shape: Shape, reporter: Reporter) => WindowContents<T, U>,
  keyOf?: (record: T) => unknown,
  mergeable = true,
): BatchOperator<T, U> {
  const operator = check.owner;
  const length = check.duration('length', options.length);
  const givenSlide = options.slide === undefined ? undefined : check.duration('slide', options.slide);

  return stateful({
    operator,
    saved: checkState(check, options),
    settings: (interval) => ({ length, slide: givenSlide ?? interval }),
    needsTime: 'for results',
    accumulates: true,
    keyOf,
    mergeable,
    start(state, first, reporter) {
      checkMultiple(check, 'length', length, first);
      checkMultiple(check, 'slide', givenSlide, first);
      const knownSlide = givenSlide ?? first.slide;
      // Batches from Batch.of have no interval: each of them is then due.
      const slide = knownSlide ?? 1;
      const contents = makeContents(state, { length, slide }, reporter);
      const unshown = state.cell<boolean>('unshown');
      const partitions = state.cell<number>('partitions');
      /** When each source partition last gave records, for event time downstream. */
      const fedAt = state.cell<Map<string, number>>('fed');

      function add(batch: Batch<T>, end: number): void {
        if (partitions.get() !== batch.numPartitions) partitions.set(batch.numPartitions);
        if (batch.time <= end - length || !contents.add(batch)) return;
        unshown.set(true);
        const recent = [...(fedAt.get() ?? [])].filter(([, time]) => time > end - length);
        fedAt.set(new Map([...recent, ...batch.meta.fed.map((origin) => [origin, batch.time] as const)]));
      }

      function show(batch: Batch<T>, meta: Meta): Batch<U> {
        const result = contents.show(partitions.get() ?? 1);
        if (unshown.get()) unshown.set(false);
        const fed = [...(fedAt.get() ?? [])].flatMap(([origin, time]) => (time > meta.time - length ? origin : []));
        const plan = { ...planOf(operator, 'state', result.partitions, [batch.plan]), hashed: result.hashed };
        return batch.with(plan, { ...meta, fed });
      }

      /** To event time downstream, the records that wait here are still to come from the sources. */
      function placeholder(batch: Batch<T>): Batch<never> {
        const inputs = batch.meta.inputs.map((input) => (unshown.get() ? withheld(input) : input));
        return batch.notDue(operator, { ...batch.meta, slide: knownSlide, inputs });
      }

      function slideTo(batch: Batch<T>, end: number): Batch<U> {
        contents.evict(end - length);
        const result = show(batch, { ...batch.meta, holds: 'records', slide: knownSlide });
        contents.evict(end + slide - length);
        return result;
      }

      /** The input has ended, so the window that would be due at `end` comes out now. */
      function finish(batch: Batch<T>, end: number): Batch<U> {
        contents.evict(end - length);
        const holds = unshown.get() ? 'records' : 'repeat';
        if (holds === 'repeat' && contents.empty) return placeholder(batch);
        const result = show(batch, { ...batch.meta, tick: 'ending', holds, time: end, slide: knownSlide });
        // A later run may reach this window's time again. Overlapping windows then show it whole.
        if (length <= slide) contents.evict(end + slide - length);
        return result;
      }

      return {
        holding: () => unshown.get() === true,
        next(batch) {
          const end = roundUp(batch.time, slide);
          if (batch.due) add(batch, end);
          const emit = batch.meta.tick === 'ending' ? finish : batch.time === end ? slideTo : placeholder;
          const result = emit(batch, end);
          if (!contents.empty) batch.meta.timeline?.wakeAt(roundUp(batch.time + 1, slide));
          return result;
        },
      };
    },
  });
}

const withheld = ({ origin }: InputStatus): InputStatus => ({ origin, behind: true });

function checkMultiple(check: Check, option: string, ms: number | undefined, { interval, slide }: Meta): void {
  if (ms === undefined || slide === undefined || ms % slide === 0) return;
  const above = roundUp(ms, slide);
  const unit = slide === interval ? 'the batch interval' : 'the slide of the window before it,';
  check.refuse(
    `${option} ${ms}ms is not a multiple of ${unit} ${slide}ms. Use ${above > slide ? `${above - slide}ms or ` : ''}${above}ms.`,
  );
}
