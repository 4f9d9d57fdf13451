// The fields that choose among values: by their size, or by their time.
import { describe } from '../../common/describe.js';
import { MicroBatchError } from '../../common/errors.js';
import { isDate } from '../../common/kinds.js';
import { notAPromise } from '../records.js';
import { unfit, type Summary } from './aggregator.js';

/** What can be put in order. Strings go by their UTF-16 code units, as with `<`. */
export type Comparable = number | bigint | string | Date;

/** Adding to a list of the highest costs by its length. */
export const MAX_TOP = 10_000;

function kindOf(value: unknown): string {
  if (typeof value === 'number' ? !Number.isNaN(value) : typeof value === 'bigint') return 'a number';
  if (typeof value === 'string') return 'a string';
  if (isDate(value) && !Number.isNaN(value.getTime())) return 'a Date';
  throw unfit(value, 'a number, a bigint, a string or a Date');
}

/** Refuses what has no place in the order of `other`. There `<` would just say no, and the first value would stay. */
function comparable(picked: unknown, other: Comparable | null): Comparable {
  if (typeof picked === 'number' && typeof other === 'number' && !Number.isNaN(picked)) return picked;
  const kind = kindOf(picked);
  if (other === null || kind === kindOf(other)) return picked as Comparable;
  throw new MicroBatchError(
    'INVALID_RECORD',
    `The function gave ${describe(picked)}, which is ${kind}, after ${describe(other)}, which is ${kindOf(other)}. ` +
      'Return values of one kind, or null to pass over a record. If a checkpoint already holds one of the wrong kind, ' +
      'also rename the field, which starts it afresh.',
  );
}

export const MIN: Summary<Comparable | null> = {
  form: 'min',
  empty: () => null,
  add: lower,
  merge: (earlier, later) => (later === null ? earlier : lower(earlier, later)),
  result: (min) => min,
};

export const MAX: Summary<Comparable | null> = {
  form: 'max',
  empty: () => null,
  add: higher,
  merge: (earlier, later) => (later === null ? earlier : higher(earlier, later)),
  result: (max) => max,
};

function lower(min: Comparable | null, picked: unknown): Comparable {
  const next = comparable(picked, min);
  return min === null || next < min ? next : min;
}

function higher(max: Comparable | null, picked: unknown): Comparable {
  const next = comparable(picked, max);
  return max === null || next > max ? next : max;
}

/** It is replaced, never changed. */
type Dated = readonly [time: number, picked: unknown] | null;

export const FIRST: Summary<Dated> = {
  form: 'first',
  timed: true,
  empty: () => null,
  add: (first, picked, time) => (first === null || time < first[0] ? [time, notAPromise(picked, 'a value')] : first),
  merge: (earlier, later) => (earlier === null || (later !== null && later[0] < earlier[0]) ? later : earlier),
  result: (first) => first && first[1],
};

export const LAST: Summary<Dated> = {
  form: 'last',
  timed: true,
  empty: () => null,
  add: (last, picked, time) => (last === null || time >= last[0] ? [time, notAPromise(picked, 'a value')] : last),
  merge: (earlier, later) => (earlier === null || (later !== null && later[0] >= earlier[0]) ? later : earlier),
  result: (last) => last && last[1],
};

type Ranked = readonly [score: Comparable, time: number, value: unknown];

/** The `n` values with the highest scores, highest first. Of two with one score, the earlier comes first. */
export function highest(n: number): Summary<Ranked[]> {
  const beats = (score: Comparable, time: number, other: Ranked) =>
    score > other[0] || (time < other[1] && !(score < other[0]));

  function add(top: Ranked[], picked: unknown, time: number, value: unknown): Ranked[] {
    const score = comparable(picked, top.length === 0 ? null : top[0][0]);
    if (top.length === n) {
      if (!beats(score, time, top[n - 1])) return top;
      top.pop();
    }
    let low = 0;
    for (let high = top.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (beats(score, time, top[middle])) high = middle;
      else low = middle + 1;
    }
    top.splice(low, 0, [score, time, value]);
    return top;
  }

  return {
    form: `top ${n}`,
    timed: true,
    empty: () => [],
    add,
    merge: (earlier, later) => later.reduce((top, [score, time, value]) => add(top, score, time, value), earlier),
    result: (top) => top.map((ranked) => ranked[2]),
  };
}
