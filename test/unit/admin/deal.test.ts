import { ordered } from '../../../src/admin/deal.js';
import { HeapMap } from '../../../src/state/heap-map.js';
import { seeded } from '../../chaos/random.js';

test.each([1, 2, 3])('a split gives the entries of format 1 the orders that their job does, seed %i', (seed) => {
  const random = seeded(seed, 1);
  const [job, task] = [new HeapMap(false), new HeapMap(false)];
  const [direct, dealt] = [job, task].map((map) => ({
    put: (key, value, time, order) => map.restore(key, value, time, order, 0),
    delete: (key) => map.restoreDeletion(key),
    clear: () => map.clear(),
  }));
  const given = [];
  const visitors = [direct, ordered({ ...dealt, put: (...args) => (given.push(args[3]), dealt.put(...args)) })];
  for (let n = 0; n < 300; n++) {
    const [action, key] = [n === 100 ? 'clear' : random.pick(['put', 'put', 'delete']), ['key', random.below(20)]];
    for (const visitor of visitors) visitor[action](key, n, 0, undefined);
  }
  expect(given).not.toContain(undefined);
  expect([...task]).toEqual([...job]);
});
