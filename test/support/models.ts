// Each operator beside a naive model of it. A model maps all the input batches, as arrays, to the due output batches.
import fc from 'fast-check';
import * as mb from 'rxjs-microbatch';
import { distinctKeys } from './keys.js';

/** In tests a key is its position in this list, so that models can use `===`. */
const KEYS = distinctKeys();
const spell = (value) =>
  JSON.stringify(value, (_, part) =>
    typeof part === 'bigint' || Number.isNaN(part) || part === undefined ? `<${part}>` : part,
  );

/** Batches of pairs with awkward keys and one-letter values. Some are large enough for a generated loop. */
export const pairBatches = (maxLength = 12) =>
  fc.integer({ min: 0, max: KEYS.length - 4 }).chain((first) => {
    const pair = fc.tuple(fc.integer({ min: first, max: first + 3 }), fc.constantFrom(...'abcdef'));
    const batch = fc.oneof(
      { weight: 3, arbitrary: fc.constant([]) },
      { weight: 12, arbitrary: fc.array(pair, { maxLength: 6 }) },
      { weight: 1, arbitrary: fc.array(pair, { minLength: 70, maxLength: 90 }) },
    );
    return fc.array(batch, { minLength: 1, maxLength, size: 'max' });
  });

/** Gives every record a key object of its own. */
export const realKeys = (batches) => batches.map((pairs) => pairs.map(([n, value]) => [distinctKeys()[n], value]));
/** Gives equal keys the same object. */
export const modelKeys = (batches) => batches.map((pairs) => pairs.map(([n, value]) => [KEYS[n], value]));
/** For comparing batches as multisets, or in order. */
export const canonical = (batches, ordered) =>
  batches.map((records) => (ordered ? records.map(spell) : records.map(spell).sort()));

const concat = (a, b) => a + b;
const valuesOf = (pairs, key) => pairs.filter(([k]) => Object.is(k, key)).map(([, value]) => value);
const keysOf = (pairs) => [...new Set(pairs.map(([key]) => key))];
const grouped = (pairs) => keysOf(pairs).map((key) => [key, valuesOf(pairs, key)]);
const concatenated = (pairs) => grouped(pairs).map(([key, values]) => [key, values.join('')]);
const counted = (pairs) => grouped(pairs).map(([key, values]) => [key, values.length]);
const ends = { n: mb.agg.count(), first: mb.agg.first((v) => v), last: mb.agg.last((v) => v) };
const endsOf = (pairs) => grouped(pairs).map(([key, all]) => [key, { n: all.length, first: all[0], last: all.at(-1) }]);
const joinedValues = (pairs) => (pairs.length > 0 ? [pairs.map(([, value]) => value).join('')] : []);
const without = (pairs, others) => pairs.filter(([key]) => valuesOf(others, key).length === 0);
const each = (fn) => (batches) => batches.map(fn);
const onValues = (operator) => (source) =>
  source.pipe(
    mb.mapRecords(([, value]) => value),
    operator,
  );
const onKeys = (operator) => (source) =>
  source.pipe(
    mb.mapRecords(([key]) => key),
    operator,
  );

export const perBatchCases = {
  mapRecords: { operator: mb.mapRecords(([, v]) => v), model: each((b) => b.map(([, v]) => v)), ordered: true },
  filterRecords: {
    operator: mb.filterRecords(([, v]) => v < 'c'),
    model: each((b) => b.filter(([, v]) => v < 'c')),
    ordered: true,
  },
  flatMapRecords: {
    operator: mb.flatMapRecords(([, v]) => (v < 'c' ? [v, 1] : new Set([v]))),
    model: each((b) => b.flatMap(([, v]) => (v < 'c' ? [v, 1] : [v]))),
    ordered: true,
  },
  mapPartitions: {
    operator: mb.mapPartitions(function* (pairs) {
      for (const [, v] of pairs) yield v;
    }),
    model: each((b) => b.map(([, v]) => v)),
    ordered: true,
  },
  glom: {
    operator: (source) =>
      source.pipe(
        mb.glom(),
        mb.flatMapRecords((part) => part),
      ),
    model: each((b) => b),
    ordered: true,
  },
  repartition: { operator: mb.repartition(3), model: each((b) => b), ordered: true },
  keyBy: { operator: mb.keyBy(([, v]) => v), model: each((b) => b.map((pair) => [pair[1], pair])), ordered: true },
  mapValues: { operator: mb.mapValues((v) => v + v), model: each((b) => b.map(([k, v]) => [k, v + v])), ordered: true },
  flatMapValues: {
    operator: mb.flatMapValues((v) => [v, 1]),
    model: each((b) =>
      b.flatMap(([k, v]) => [
        [k, v],
        [k, 1],
      ]),
    ),
    ordered: true,
  },
  countRecords: { operator: mb.countRecords(), model: each((b) => [b.length]) },
  reduceRecords: { operator: onValues(mb.reduceRecords(concat)), model: each(joinedValues) },
  countByValue: { operator: onKeys(mb.countByValue()), model: each(counted) },
  reduceByKey: { operator: mb.reduceByKey(concat, { partitions: 3 }), model: each(concatenated) },
  groupByKey: { operator: mb.groupByKey(), model: each(grouped) },
  combineByKey: {
    operator: mb.combineByKey({
      create: (v) => [v],
      add: (all, v) => (all.push(v), all),
      merge: (a, b) => [...a, ...b],
    }),
    model: each(grouped),
  },
  aggregateByKey: {
    operator: mb.aggregateByKey(ends, { partitions: 3 }),
    model: each(endsOf),
  },
  topRecords: {
    operator: mb.topRecords(3, ([, v]) => v),
    model: each((b) => b.toSorted(([, v], [, w]) => w.localeCompare(v)).slice(0, 3)),
    ordered: true,
  },
  transform: {
    operator: mb.transform((batch) => mb.Batch.of(batch.take(2))),
    model: each((b) => b.slice(0, 2)),
    ordered: true,
  },
  cache: { operator: mb.cache(), model: each((b) => b), ordered: true },
  skipEmpty: { operator: mb.skipEmpty(), model: (batches) => batches.filter((b) => b.length > 0), ordered: true },
};

const inner = (a, b) => a.flatMap(([key, v]) => valuesOf(b, key).map((w) => [key, [v, w]]));
const leftOnly = (a, b) => without(a, b).map(([key, v]) => [key, [v, undefined]]);
const rightOnly = (a, b) => without(b, a).map(([key, w]) => [key, [undefined, w]]);

/** Models of one tick. */
export const twoStreamModels = {
  union: (a, b) => [...a, ...b],
  join: inner,
  leftOuterJoin: (a, b) => [...inner(a, b), ...leftOnly(a, b)],
  rightOuterJoin: (a, b) => [...inner(a, b), ...rightOnly(a, b)],
  fullOuterJoin: (a, b) => [...inner(a, b), ...leftOnly(a, b), ...rightOnly(a, b)],
  cogroup: (a, b) => keysOf([...a, ...b]).map((key) => [key, [valuesOf(a, key), valuesOf(b, key)]]),
  subtractByKey: without,
};

/** The records of each window, with the open one last if it has records that no other has shown. */
function windowsOf(batches, length, slide) {
  const covering = (end) => batches.slice(Math.max(0, end - length), end).flat();
  const windows = [];
  let end = slide;
  for (; end <= batches.length; end += slide) windows.push(covering(end));
  const unshown = batches.slice(Math.max(end - slide, end - length)).flat();
  return unshown.length > 0 ? [...windows, covering(end)] : windows;
}

/** `length` and `slide` are in one-second batches. */
export function statefulCases(length, slide) {
  const name = 'state';
  const w = { length: length * 1000, slide: slide * 1000, name };
  const windowed = (fn) => (batches) => windowsOf(batches, length, slide).map(fn);
  const subtract = (batch, last) => batch.subtractByKey(last);
  /** Appends to a state, which an `f` lets go. */
  const step = (state = '', value) => (value === 'f' ? undefined : state + value);
  const withState = (key, value, state) => {
    if (state.timingOut) return [key, `${state.get()} timed out`];
    const next = step(state.get(), value);
    void (next === undefined ? state.remove() : state.set(next));
    return next && [key, next];
  };
  const stateModel = (timeout, emit) => (batches) => {
    const states = new Map();
    return batches.map((pairs, now) => {
      const outputs = [];
      for (const [key, value] of pairs) {
        const next = step(states.get(key)?.text, value);
        if (next === undefined) states.delete(key);
        else outputs.push([key, states.set(key, { text: next, seen: now }).get(key).text]);
      }
      for (const [key, { text, seen }] of states)
        if (seen < now - timeout && states.delete(key)) outputs.push([key, `${text} timed out`]);
      return emit === 'state' ? [...states].map(([key, { text }]) => [key, text]) : outputs;
    });
  };
  return {
    slidingWindow: { operator: mb.slidingWindow(w), model: windowed((b) => b), ordered: true },
    countByWindow: { operator: mb.countByWindow(w), model: windowed((b) => [b.length]) },
    countByValueAndWindow: { operator: onKeys(mb.countByValueAndWindow(w)), model: windowed(counted) },
    groupByKeyAndWindow: { operator: mb.groupByKeyAndWindow(w), model: windowed(grouped) },
    reduceByWindow: { operator: onValues(mb.reduceByWindow(concat, w)), model: windowed(joinedValues) },
    reduceByKeyAndWindow: { operator: mb.reduceByKeyAndWindow(concat, w), model: windowed(concatenated) },
    aggregateByKeyAndWindow: { operator: mb.aggregateByKeyAndWindow(ends, w), model: windowed(endsOf) },
    'lastBatch of inputs': {
      operator: mb.lastBatch(subtract, { name }),
      model: (all) => all.map((b, n) => without(b, all[n - 1] ?? [])),
    },
    'lastBatch of outputs': {
      operator: mb.lastBatch(subtract, { keep: 'output', name }),
      model: (all) => all.reduce((out, b) => [...out, without(b, out.at(-1) ?? [])], []),
    },
    remember: {
      operator: mb.remember(
        w.length,
        (batch, history) => history.slice(batch.time - w.length, batch.time).union(history.last),
        { name },
      ),
      model: (all) => all.map((_, n) => [...all.slice(Math.max(0, n - length), n + 1).flat(), ...(all[n - 1] ?? [])]),
      ordered: true,
    },
    updateStateByKey: {
      operator: mb.updateStateByKey((values, state) => values.reduce(step, state), { name }),
      model: stateModel(Infinity, 'state'),
    },
    mapWithState: {
      operator: mb.mapWithState(withState, { timeout: w.length, name }),
      model: stateModel(length, 'output'),
    },
    'mapWithState snapshots': {
      operator: mb.mapWithState(withState, { timeout: w.length, emit: 'state', name }),
      model: stateModel(length, 'state'),
    },
  };
}
