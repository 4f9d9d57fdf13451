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
import { decodeValue, encodeValue } from '../state/codec.js';
import type { StateMap } from '../state/state-map.js';
import type { StateSpace } from '../state/state-space.js';
import type { StateOptions } from './stateful.js';

/** Options of the operators that keep a state for each key. */
export interface KeyedStateOptions<K, S> extends StateOptions, ShuffleOptions {
  /** The states to start from, as pairs or a Map. A job that resumes from a checkpoint ignores them. */
  initial?: Iterable<Pair<K, S>>;
}

export const KEYED_STATE_OPTIONS = ['initial', 'name', 'partitions'] as const;

export class KeyedState<K, S> {
  readonly name: string | undefined;
  readonly partitions: number | undefined;
  private readonly initial: readonly Pair<K, S>[];

  constructor(
    private readonly check: Check,
    { name, partitions, initial = [] }: KeyedStateOptions<K, S>,
  ) {
    this.name = check.name(name);
    this.partitions = checkShuffle(check, { partitions });
    if (!isIterable(initial)) check.fail('initial', initial, '[key, state] pairs, such as an array or a Map');
    this.initial = Array.from(initial, asPair);
  }

  /** The states as they were saved, or else the initial ones, last seen at `time`. */
  open(space: StateSpace, time: number): StateMap<K, S> {
    const states = space.map<K, S>('states');
    const started = space.cell<boolean>('started');
    if (started.get()) return states;
    started.set(true);
    for (const [key, value] of this.initial) if (value !== undefined) states.set(key, copyOf(value)).time = time;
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

/** States may be changed in place, and each subscription has to start from the same ones. */
function copyOf<S>(value: S): S {
  if (typeof value !== 'object') return value;
  try {
    return decodeValue(encodeValue(value)) as S;
  } catch {
    // An instance of a class cannot be copied, but is a fine state where there is no checkpoint.
    return value;
  }
}
