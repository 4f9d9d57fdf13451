import { MicroBatchError } from '../../common/errors.js';
import { notAPromise } from '../records.js';
import { unfit, type Summary } from './aggregator.js';

export const COUNT: Summary<number> = {
  form: 'count',
  empty: () => 0,
  add: (count, picked) => (picked === true || notAPromise(picked, 'a value') !== false ? count + 1 : count),
  merge: (earlier, later) => earlier + later,
  result: (count) => count,
};

export const SUM: Summary<number> = { form: 'sum', empty: () => 0, add: plus, merge: plus, result: (sum) => sum };

export const MEAN: Summary<[sum: number, count: number]> = {
  form: 'mean',
  empty: () => [0, 0],
  add(state, picked) {
    state[0] = plus(state[0], picked);
    state[1]++;
    return state;
  },
  merge: (earlier, later) => [plus(earlier[0], later[0]), earlier[1] + later[1]],
  result: (state) => (state[1] === 0 ? null : state[0] / state[1]),
};

function plus(sum: number, picked: unknown): number {
  if (typeof picked === 'number' && Number.isFinite(sum + picked)) return sum + picked;
  throw Number.isFinite(picked)
    ? new MicroBatchError('LIMIT_EXCEEDED', `The sum has passed ${Number.MAX_VALUE}. Scale the values down.`)
    : unfit(picked, 'a finite number');
}
