// What updateStateByKey, mapWithState and processByKey share.
import type { Batch } from '../batch/batch.js';
import { ownRecords } from '../batch/meta.js';
import { checkShuffle } from '../batch/options.js';
import { planOf } from '../batch/plan.js';
import { asPair } from '../batch/records.js';
import { Buckets } from '../batch/shuffle.js';
import type { Pair, ShuffleOptions } from '../batch/types.js';
import type { Check } from '../common/check.js';
import { isIterable } from '../common/kinds.js';
import { copyOf } from '../state/codec.js';
import type { Layout } from '../state/entry.js';
import type { StateMap } from '../state/state-map.js';
import type { StateSpace } from '../state/state-space.js';
import { checkState, STATE_OPTIONS, type SavedAs, type StateOptions } from './state-options.js';

/** Options of the operators that keep a state for each key. */
export interface KeyedStateOptions<K, S> extends StateOptions<S>, ShuffleOptions {
  /** The states to start from, as pairs or a Map. A job that resumes from a checkpoint ignores them. */
  initial?: Iterable<Pair<K, S>>;
}

export const KEYED_STATE_OPTIONS = ['initial', ...STATE_OPTIONS, 'partitions'] as const;

export class KeyedState<K, S> {
  readonly saved: SavedAs;
  readonly partitions: number | undefined;
  private readonly initial: readonly Pair<K, S>[];

  constructor(
    private readonly check: Check,
    { partitions, initial = [], ...given }: KeyedStateOptions<K, S>,
  ) {
    this.saved = checkState(check, given);
    this.partitions = checkShuffle(check, { partitions });
    if (!isIterable(initial)) check.fail('initial', initial, '[key, state] pairs, such as an array or a Map');
    this.initial = Array.from(initial, asPair);
  }

  /** The states as they were saved, or else the initial ones, last seen at `time`. */
  open(space: StateSpace, time: number, layout?: Layout): StateMap<K, S> {
    const states = space.keyed<K, S>('states', layout);
    const started = space.cell<boolean>('started');
    if (started.get()) return states;
    started.set(true);
    // States may be changed in place, and each subscription has to start from the same ones.
    for (const [key, value] of this.initial) if (value !== undefined) states.set(key, copyOf(value), time);
    return states;
  }

  buckets<T>(batch: Batch<unknown>): Buckets<T> {
    return new Buckets(this.partitions ?? batch.numPartitions);
  }

  result<T>(batch: Batch<unknown>, buckets: Buckets<T>, hashed: boolean): Batch<T> {
    return batch.with(
      { ...planOf(this.check.owner, 'state', buckets.toPartitions(), [batch.plan]), hashed },
      ownRecords(batch.meta),
    );
  }

  snapshot(batch: Batch<unknown>, states: StateMap<K, S>): Batch<Pair<K, S>> {
    const buckets = this.buckets<Pair<K, S>>(batch);
    for (const { key, value } of states) buckets.add(key, [key, value]);
    return this.result(batch, buckets, true);
  }
}
