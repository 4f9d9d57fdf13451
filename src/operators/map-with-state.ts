import { passesTime } from '../batch/meta.js';
import type { Partition } from '../batch/partition.js';
import { asPair, notAPromise } from '../batch/records.js';
import type { AnyRecord, IfPromise, Pair } from '../batch/types.js';
import { blame } from '../common/blame.js';
import { Check } from '../common/check.js';
import type { Duration } from '../common/duration.js';
import { MicroBatchError } from '../common/errors.js';
import { ArrivalClock } from '../state/arrival-clock.js';
import type { Entry } from '../state/entry.js';
import type { StateMap } from '../state/state-map.js';
import { Timeouts } from '../state/timeouts.js';
import { KEYED_STATE_OPTIONS, KeyedState, type KeyedStateOptions } from './keyed-state.js';
import type { BatchOperator, CannotWait } from './operator.js';
import { pairKey } from './own-keys.js';
import { stateful } from './stateful.js';

/** The state of one key, during one call. */
export interface KeyState<S> {
  /** The state, or `undefined` if the key has none. An object may be changed in place. */
  get(): S | undefined;
  /** Replaces the state. */
  set(state: S): void;
  /** Removes the key and its state. */
  remove(): void;
  /** This is the last call for a key that has timed out. It has no value, and its state goes when the call returns. */
  readonly timingOut: boolean;
}

/** Options of {@link mapWithState}. */
export interface MapWithStateOptions<K, S> extends KeyedStateOptions<K, S> {
  /**
   * A key times out on the first batch that is more than this after its last record. While the job is behind, timeouts
   * wait for the backlog. Default: never.
   */
  timeout?: Duration;
  /** Whether a batch holds what the function returned, or every `[key, state]`. Default `'output'`. */
  emit?: 'output' | 'state';
}

/** For a function that may be async. It infers `U` as the other overloads do, since it is tried first. */
type UnlessAsync<K, V, S, U, E> = IfPromise<
  U,
  CannotWait<Pair<K, V>, Exclude<U, undefined | void>>,
  BatchOperator<Pair<K, V>, [E] extends ['state'] ? Pair<K, S> : Exclude<U, undefined | void>>
>;

/** Refuses an async function. Wait in `mapRecordsAsync` or `lookup` before this step. */
export function mapWithState<K, V, S = V, U extends AnyRecord = never, E extends 'output' | 'state' = 'output'>(
  fn: (key: K, value: V, state: KeyState<S>) => U & PromiseLike<unknown>,
  options?: MapWithStateOptions<K, S> & { timeout?: undefined; emit?: E },
): UnlessAsync<K, V, S, U, E>;
/** Refuses an async function. Wait in `mapRecordsAsync` or `lookup` before this step. */
export function mapWithState<K, V, S = V, U extends AnyRecord = never, E extends 'output' | 'state' = 'output'>(
  fn: (key: K, value: V | undefined, state: KeyState<S>) => U & PromiseLike<unknown>,
  options: MapWithStateOptions<K, S> & { emit?: E },
): UnlessAsync<K, V, S, U, E>;
/**
 * Calls `fn` for each pair, in order, with the state of its key. What it returns is emitted, unless it is `undefined`.
 * Keys with no record and no timeout take no time. Each output is in its key's partition. The state has the type of the
 * values, unless `initial` or an annotation says otherwise.
 *
 *     mapWithState((key, n, sum: KeyState<number>) => { sum.set((sum.get() ?? 0) + n); return [key, sum.get()]; })
 *     in:   [a:1]  [a:2 b:5]  []
 *     out:  [a:1]  [a:3 b:5]  []
 */
export function mapWithState<K, V, S = V, U extends AnyRecord = never>(
  fn: (key: K, value: V, state: KeyState<S>) => U | undefined,
  options?: MapWithStateOptions<K, S> & { timeout?: undefined; emit?: 'output' },
): BatchOperator<Pair<K, V>, Exclude<U, undefined | void>>;
export function mapWithState<K, V, S = V, U extends AnyRecord = never>(
  fn: (key: K, value: V | undefined, state: KeyState<S>) => U | undefined,
  options: MapWithStateOptions<K, S> & { emit?: 'output' },
): BatchOperator<Pair<K, V>, Exclude<U, undefined | void>>;
export function mapWithState<K, V, S = V>(
  fn: (key: K, value: V, state: KeyState<S>) => unknown,
  options: MapWithStateOptions<K, S> & { timeout?: undefined; emit: 'state' },
): BatchOperator<Pair<K, V>, Pair<K, S>>;
export function mapWithState<K, V, S = V>(
  fn: (key: K, value: V | undefined, state: KeyState<S>) => unknown,
  options: MapWithStateOptions<K, S> & { emit: 'state' },
): BatchOperator<Pair<K, V>, Pair<K, S>>;
export function mapWithState<K, V, S>(
  fn: (key: K, value: V | undefined, state: KeyState<S>) => unknown,
  options?: MapWithStateOptions<K, S>,
): CannotWait<Pair<K, V>, unknown> {
  const check = new Check('mapWithState');
  check.function('fn', fn);
  const given = check.options(options, [...KEYED_STATE_OPTIONS, 'timeout', 'emit']);
  const keyed = new KeyedState(check, given);
  const timeout = given.timeout === undefined ? undefined : check.duration('timeout', given.timeout);
  const emit = check.oneOf('emit', given.emit ?? 'output', ['output', 'state']);

  return stateful<Pair<K, V>, unknown>({
    operator: check.owner,
    saved: keyed.saved,
    accumulates: true,
    keyOf: pairKey,
    needsTime: timeout === undefined ? undefined : 'for expiry',
    start(space, _, reporter) {
      const handle = new Handle<S>();
      const call = (key: K, value: V | undefined, state: S | undefined, timingOut: boolean) =>
        notAPromise(fn(key, value, handle.load(state, timingOut)), 'its result');
      const clock = timeout === undefined ? undefined : new ArrivalClock(space, timeout);
      let states: StateMap<K, S>;
      let timeouts: Timeouts<K, S> | undefined;
      let collect: (key: K, output: unknown) => void;

      const timeOut = ({ key, value }: Entry<K, S>) => collect(key, call(key, undefined, value, true));

      function update([key, value]: Pair<K, V>, found: Entry<K, S> | undefined, time: number): void {
        // An earlier record of this batch may have added or removed the key since it was looked up.
        let entry = found && !found.removed ? found : states.entry(key);
        if (entry && timeouts?.takeIfOverdue(entry)) entry = void timeOut(entry);
        const output = call(key, value, entry?.value, false);
        store(states, key, entry, handle.get(), time);
        collect(key, output);
      }

      function updateAll(partition: Partition<Pair<K, V>>, time: number) {
        const pairs = partition.collect();
        // In a loop of their own the look-ups wait for memory together, which pays when there are many keys.
        const found = pairs.map((pair) => states.entry(asPair(pair)[0]));
        let n = 0;
        try {
          for (; n < pairs.length; n++) update(pairs[n], found[n], time);
        } catch (error) {
          throw blame(error, undefined, () => partition.locate(n));
        }
      }

      return {
        holding: () => timeouts?.overdue === true,
        next(batch) {
          const passes = passesTime(batch.meta);
          if (!passes && !(batch.meta.tick === 'ending' && timeouts?.overdue)) return batch;
          const { latest = batch.time, readUpTo = -Infinity, overdue } = (passes && clock?.next(batch.meta)) || {};
          // The initial states date from the first batch that this operator takes part in.
          states ??= keyed.open(space, batch.time, clock && 'timers');
          if (clock) timeouts ??= new Timeouts(space, states, emit === 'output');

          const outputs = keyed.buckets(batch);
          collect = (key, output) => output !== undefined && emit === 'output' && outputs.add(key, output);
          for (const partition of batch.plan.partitions) updateAll(partition, latest);
          const expired = timeouts?.takeBefore(readUpTo - timeout!, batch.meta.tick === 'ending') ?? [];
          if (overdue && expired.length > 0) reporter.warnOnce('backlog', () => TOO_FAR_BEHIND);
          expired.forEach(timeOut);
          if (!batch.due && expired.length === 0) return batch;
          return emit === 'state' ? keyed.snapshot(batch, states) : keyed.result(batch, outputs, false);
        },
      };
    },
  });
}

const TOO_FAR_BEHIND =
  'the job is more than five timeouts behind its input, so keys are timing out that may have records waiting. ' +
  'Raise timeout, or let the job read faster.';

function store<K, S>(
  states: StateMap<K, S>,
  key: K,
  entry: Entry<K, S> | undefined,
  state: S | undefined,
  time: number,
) {
  if (state === undefined) return entry && states.delete(key);
  if (!entry) return void states.set(key, state, time);
  entry.value = state;
  states.touch(entry, time);
}

class Handle<S> implements KeyState<S> {
  timingOut = false;
  private state: S | undefined;

  load(state: S | undefined, timingOut: boolean): this {
    this.state = state;
    this.timingOut = timingOut;
    return this;
  }

  get(): S | undefined {
    return this.state;
  }

  set(state: S): void {
    if (this.timingOut) {
      throw new MicroBatchError(
        'USER_CODE',
        'state.set was called for a key that is timing out. Check state.timingOut first.',
      );
    }
    this.state = state;
  }

  remove(): void {
    this.state = undefined;
  }
}
