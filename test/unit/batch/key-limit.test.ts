// Each container is made to count as one short of full, since really filling it takes gigabytes.
import { DISTINCT } from '../../../src/batch/aggregate/distinct.js';
import { KeyIndex } from '../../../src/batch/key-index.js';
import { StateSpace } from '../../../src/state/state-space.js';
import { thrownBy } from '../../support/virtual.js';

const LIMIT = 16_000_000;
const refusal = (advice: string) => ({
  code: 'LIMIT_EXCEEDED',
  message: expect.stringMatching(`More than ${LIMIT} distinct .*${advice}`),
});

test.each([
  ['integers', (n) => n],
  ['short strings', (n) => `${n}`],
  ['long strings', (n) => `${n}`.repeat(100)],
  ['arrays', (n) => [n]],
])('a batch or a table takes 16,000,000 keys and no more: %s', (_, keyOf) => {
  const index = new KeyIndex();
  index.keys.length = LIMIT - 1;
  expect([index.slotOf(keyOf(1)), index.slotOf(keyOf(1))]).toEqual([LIMIT - 1, LIMIT - 1]);
  expect(index.find(keyOf(2))).toBeUndefined();
  expect(thrownBy(() => index.slotOf(keyOf(2)))).toMatchObject(refusal('runPartitioned'));
});

test('state in the heap takes 16,000,000 keys, and another only once one has gone', () => {
  const map = new StateSpace(true).map('totals');
  map.set('first', 1);
  map.entries.size = LIMIT - 1;
  map.set('last', 1);
  map.set('last', 2);
  expect(thrownBy(() => map.set('extra', 1))).toMatchObject(refusal('expire'));
  expect([map.size, map.get('last'), map.get('extra')]).toEqual([LIMIT, 2, undefined]);
  map.delete('first');
  map.set('extra', 1);
  expect(map.size).toBe(LIMIT);
});

test.each([
  ['added', (ids, value) => DISTINCT.add(ids, value)],
  ['merged', (ids, value) => DISTINCT.merge(ids, DISTINCT.add(DISTINCT.empty(), value))],
])('`distinct` counts 16,000,000 values and no more, when they are %s', (_, include) => {
  class NearlyFull extends Set {
    get size() {
      return LIMIT - 1 + super.size;
    }
  }
  const ids = include(include(new NearlyFull(), 'last'), 'last');
  expect(DISTINCT.result(ids)).toBe(LIMIT);
  expect(thrownBy(() => include(ids, 'extra'))).toMatchObject(refusal('approxDistinct'));
});
