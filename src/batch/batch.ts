import { Check } from '../common/check.js';
import { isIterable } from '../common/kinds.js';
import { detaching } from './detach.js';
import { cogroup, join, joinedPartitions, subtractByKey, type JoinKind } from './join.js';
import { renderLineage } from './lineage.js';
import { tickMeta, type Meta } from './meta.js';
import { addStep, cache, filter, flatMap, map, mapPartitions, mapValues, union } from './narrow.js';
import { checkCombiner, checkPartitions, checkShuffle } from './options.js';
import { collect, emptyPartitions, planOf, splitEvenly, type Plan } from './plan.js';
import { asPair, asRecords } from './records.js';
import { aggregate, combine, identity, repartition, tally, type Fold } from './shuffle.js';
import type {
  AnyRecord,
  Combiner,
  IfPromise,
  MustNotBeAsync,
  OffsetRange,
  Pair,
  Reducer,
  ShuffleOptions,
} from './types.js';

/** Options of {@link Batch.of}. */
export interface BatchOptions {
  /** In milliseconds since the epoch. Default 0. */
  time?: number;
  /** Default 1. */
  partitions?: number;
}

/**
 * The records of one tick: immutable, partitioned and lazy. Methods that return a batch only describe work. It runs
 * when something reads the result, in one pass, and again at each reading unless a shuffle or `cache()` has kept it.
 */
export class Batch<T> implements Iterable<T> {
  /** @internal */
  readonly plan: Plan<T>;
  /** @internal */
  readonly meta: Meta;

  private constructor(plan: Plan<T>, meta: Meta) {
    this.plan = plan;
    this.meta = meta;
  }

  /** A batch of a copy of `records`, cut into contiguous, even partitions. */
  static of<T extends AnyRecord>(records: Iterable<T>, options?: BatchOptions): Batch<T> {
    const check = new Check('Batch.of');
    const { time = 0, partitions = 1 } = check.options(options, ['time', 'partitions']);
    if (!isIterable(records)) check.fail('records', records, 'an array or another iterable');
    const plan = planOf('Batch.of', 'source', splitEvenly([...records], checkPartitions(check, partitions)));
    return new Batch(plan, tickMeta('read', 0, check.integer('time', time, { min: 0 })));
  }

  /** @internal */
  static from<T>(plan: Plan<T>, meta: Meta): Batch<T> {
    return new Batch(plan, meta);
  }

  /** Counts ticks from 1. A replayed batch has the id that it had before. */
  get id(): number {
    return this.meta.id;
  }

  /** The end of the batch's interval, in milliseconds since the epoch. */
  get time(): number {
    return this.meta.time;
  }

  /** `false` for a placeholder: the empty batch that a window emits between its slides, or that `skipEmpty` makes. */
  get due(): boolean {
    return this.meta.holds !== 'nothing';
  }

  /** How many partitions there are, empty ones included. */
  get numPartitions(): number {
    return this.plan.partitions.length;
  }

  /** The Kafka offsets that this tick read. Empty for other sources. */
  get offsetRanges(): readonly OffsetRange[] {
    return this.meta.offsetRanges;
  }

  /** Runs no function if the sources were empty, and otherwise stops at the first record. */
  isEmpty(): boolean {
    const { partitions } = this.plan;
    return !partitions.some(({ empty }) => empty === false) && partitions.every((partition) => partition.isEmpty());
  }

  /** The number of records. */
  count(): number {
    return this.plan.partitions.reduce((sum, partition) => sum + partition.count(), 0);
  }

  /** The records in a new array, partition after partition. */
  collect(): T[] {
    return collect(this.plan);
  }

  /** The first `n` records. It computes no more than it needs. */
  take(n: number): T[] {
    const records: T[] = [];
    if (new Check('take').integer('n', n, { min: 0, max: Infinity }) === 0) return records;
    for (const record of this) if (records.push(record) === n) break;
    return records;
  }

  /** The records of one partition, counted from 0, in a new array. */
  partition(index: number): T[] {
    return this.plan.partitions[
      new Check('partition').integer('index', index, { min: 0, max: this.numPartitions - 1 })
    ].collect();
  }

  /** Merges all records into one, in order. `undefined` if there are none. */
  reduce(reduce: Reducer<T>): T | undefined {
    return this.keyBy(() => null)
      .reduceByKey(reduce, { partitions: 1 })
      .values()
      .collect()[0];
  }

  /** Computes records as they are asked for. */
  *[Symbol.iterator](): IterableIterator<T> {
    for (const partition of this.plan.partitions) yield* partition;
  }

  /** The steps that make this batch, the last first, with their partition counts, shuffles, caches and tables. */
  toDebugString(): string {
    return renderLineage(this.plan.lineage);
  }

  /** A batch that keeps its records once they have been computed, and its index once it has been joined. */
  cache(): Batch<T> {
    return this.with(cache(this.plan));
  }

  /** Replaces each record. */
  map<U extends AnyRecord>(fn: (record: T) => U): Batch<U> {
    return this.with(map(this.plan, fn));
  }

  /** Refuses an async test. Wait in `mapRecordsAsync` or `lookup`, and filter on the result. */
  filter<R extends PromiseLike<unknown> = never>(keep: (record: T) => R): IfPromise<R, MustNotBeAsync, Batch<T>>;
  /** Keeps the records that pass the test. */
  filter<U extends T>(keep: (record: T) => record is U): Batch<U>;
  filter(keep: (record: T) => unknown): Batch<T>;
  filter(keep: (record: T) => unknown): Batch<T> | MustNotBeAsync {
    return this.with(filter(this.plan, keep));
  }

  /** Replaces each record with any number of records. */
  flatMap<U extends AnyRecord>(fn: (record: T) => Iterable<U>): Batch<U> {
    return this.with(flatMap(this.plan, fn));
  }

  /** Replaces the records of each partition. `fn` is not called if the whole batch is empty. */
  mapPartitions<U extends AnyRecord>(fn: (records: IterableIterator<T>, partition: number) => Iterable<U>): Batch<U> {
    return this.with(mapPartitions(this.plan, 'mapPartitions', fn));
  }

  /** Makes each partition one record: the array of its records. */
  glom(): Batch<T[]> {
    return this.with(mapPartitions(this.plan, 'glom', (records) => [[...records]]));
  }

  /** Cuts the records, in order, into even partitions. */
  repartition(partitions: number): Batch<T> {
    return this.with(repartition(this.plan, checkPartitions(new Check('repartition'), partitions)));
  }

  /** Makes each record the value of a pair. */
  keyBy<K extends AnyRecord>(key: (record: T) => K): Batch<Pair<K, T>> {
    return this.with(addStep(this.plan, 'keyBy', 'keyBy', key));
  }

  /** The key of each pair. */
  keys<K>(this: Batch<Pair<K, unknown>>): Batch<K> {
    return this.with(addStep(this.plan, 'keys', 'map', (pair: Pair<K, unknown>) => asPair(pair)[0]));
  }

  /** The value of each pair. */
  values<V>(this: Batch<Pair<unknown, V>>): Batch<V> {
    return this.with(addStep(this.plan, 'values', 'map', (pair: Pair<unknown, V>) => asPair(pair)[1]));
  }

  /** Replaces the value of each pair. */
  mapValues<K, V, U extends AnyRecord>(this: Batch<Pair<K, V>>, fn: (value: V) => U): Batch<Pair<K, U>> {
    return this.with(mapValues(this.plan, fn));
  }

  /** Replaces each pair with one pair for each value that `fn` returns. */
  flatMapValues<K, V, U extends AnyRecord>(this: Batch<Pair<K, V>>, fn: (value: V) => Iterable<U>): Batch<Pair<K, U>> {
    const spread = (pair: Pair<K, V>) => Array.from(asRecords(fn(asPair(pair)[1])), (value) => [pair[0], value]);
    return this.with(addStep(this.plan, 'flatMapValues', 'flatMap', spread));
  }

  /** Pairs each distinct record with the number of times that it occurs. */
  countByValue(options?: ShuffleOptions): Batch<Pair<T, number>> {
    const { plan } = this;
    const partitions = checkShuffle(new Check('countByValue'), options) ?? this.numPartitions;
    return this.with(aggregate('countByValue', plan, partitions, () => tally(plan)));
  }

  /** Merges the values of each key, in order. */
  reduceByKey<K, V>(this: Batch<Pair<K, V>>, reduce: Reducer<V>, options?: ShuffleOptions): Batch<Pair<K, V>> {
    return this.fold('reduceByKey', { create: identity, add: reduce }, options);
  }

  /** Collects the values of each key, in order. */
  groupByKey<K, V>(this: Batch<Pair<K, V>>, options?: ShuffleOptions): Batch<Pair<K, V[]>> {
    return this.fold('groupByKey', { create: (value: V) => [value], add: append }, options);
  }

  /** Folds the values of each key into an aggregate, which may be of another type and may be changed in place. */
  combineByKey<K, V, A>(this: Batch<Pair<K, V>>, combiner: Combiner<V, A> & ShuffleOptions): Batch<Pair<K, A>> {
    const partitions = checkCombiner(new Check('combineByKey'), combiner);
    return this.fold('combineByKey', { create: detaching(combiner.create), add: combiner.add }, { partitions });
  }

  /** The partitions of this batch, and then those of the others. */
  union<U = T>(...others: Batch<U>[]): Batch<T | U> {
    return this.with(union<T | U>([this.plan, ...others.map((other) => planIn('union', other))]));
  }

  /** Every pairing of a value here with a value of the same key in `other`. */
  join<K, V, W>(
    this: Batch<Pair<K, V>>,
    other: Batch<Pair<K, W>>,
    options?: ShuffleOptions,
  ): Batch<Pair<K, Pair<V, W>>> {
    return this.joined('join', other, options);
  }

  /** Like `join`, and keeps the pairs of this batch that have no match. */
  leftOuterJoin<K, V, W>(
    this: Batch<Pair<K, V>>,
    other: Batch<Pair<K, W>>,
    options?: ShuffleOptions,
  ): Batch<Pair<K, Pair<V, W | undefined>>> {
    return this.joined('leftOuterJoin', other, options);
  }

  /** Like `join`, and keeps the pairs of `other` that have no match. */
  rightOuterJoin<K, V, W>(
    this: Batch<Pair<K, V>>,
    other: Batch<Pair<K, W>>,
    options?: ShuffleOptions,
  ): Batch<Pair<K, Pair<V | undefined, W>>> {
    return this.joined('rightOuterJoin', other, options);
  }

  /** Like `join`, and keeps the pairs of both sides that have no match. */
  fullOuterJoin<K, V, W>(
    this: Batch<Pair<K, V>>,
    other: Batch<Pair<K, W>>,
    options?: ShuffleOptions,
  ): Batch<Pair<K, Pair<V | undefined, W | undefined>>> {
    return this.joined('fullOuterJoin', other, options);
  }

  /** For each key of either side, its values here and its values in `other`. */
  cogroup<K, V, W>(
    this: Batch<Pair<K, V>>,
    other: Batch<Pair<K, W>>,
    options?: ShuffleOptions,
  ): Batch<Pair<K, Pair<V[], W[]>>> {
    return this.with(cogroup(this.plan, other.plan, this.partitionsWith('cogroup', other, options)));
  }

  /** The pairs whose key `other` does not have. */
  subtractByKey<K, V>(
    this: Batch<Pair<K, V>>,
    other: Batch<Pair<K, unknown>>,
    options?: ShuffleOptions,
  ): Batch<Pair<K, V>> {
    const partitions = checkShuffle(new Check('subtractByKey'), options) ?? this.numPartitions;
    return this.with(subtractByKey(this.plan, planIn('subtractByKey', other), partitions));
  }

  /** @internal Other records for the same tick. */
  with<U>(plan: Plan<U>, meta = this.meta): Batch<U> {
    return new Batch(plan, meta);
  }

  /** @internal The batch that stands for this tick when there is nothing to show. */
  notDue(label: string, meta = this.meta): Batch<never> {
    const plan = planOf(label, 'step', emptyPartitions(this.numPartitions), [this.plan]);
    return this.with(plan, { ...meta, holds: 'nothing' });
  }

  /** @internal */
  private fold<K, V, A>(
    this: Batch<Pair<K, V>>,
    label: string,
    fold: Fold<V, A>,
    options?: ShuffleOptions,
  ): Batch<Pair<K, A>> {
    const { plan } = this;
    const partitions = checkShuffle(new Check(label), options) ?? this.numPartitions;
    return this.with(aggregate(label, plan, partitions, () => combine(plan, fold)));
  }

  /** @internal */
  private joined<K, V, W>(this: Batch<Pair<K, V>>, kind: JoinKind, other: Batch<Pair<K, W>>, options?: ShuffleOptions) {
    const partitions = this.partitionsWith(kind, other, options);
    return this.with(join(kind, this.plan, other.plan, partitions));
  }

  /** @internal */
  private partitionsWith(label: string, other: Batch<unknown>, options?: ShuffleOptions): number {
    const theirs = planIn(label, other);
    return checkShuffle(new Check(label), options) ?? joinedPartitions(this.plan, theirs);
  }
}

function append<V>(values: V[], value: V): V[] {
  values.push(value);
  return values;
}

function planIn<T>(label: string, other: Batch<T>): Plan<T> {
  return other instanceof Batch
    ? other.plan
    : new Check(label).fail('other', other, 'a Batch, such as Batch.of(records)');
}
