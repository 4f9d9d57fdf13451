import { MicroBatchError } from '../../common/errors.js';
import { MAX_KEYS } from '../key-index.js';
import { keyId } from '../keys.js';
import type { Summary } from './aggregator.js';

/** Keeps each value's `keyId`, so values compare as keys do. */
export const DISTINCT: Summary<Set<unknown>> = {
  form: 'distinct',
  empty: () => new Set(),
  add: (ids, picked) => include(ids, keyId(picked)),
  merge(earlier, later) {
    for (const id of later) include(earlier, id);
    return earlier;
  },
  result: (ids) => ids.size,
};

function include(ids: Set<unknown>, id: unknown): Set<unknown> {
  if (ids.add(id).size <= MAX_KEYS) return ids;
  throw new MicroBatchError('LIMIT_EXCEEDED', `More than ${MAX_KEYS} distinct values. Use agg.approxDistinct.`);
}
