import { runInNewContext } from 'node:vm';
import { Partitioners } from 'kafkajs';
import fc from 'fast-check';
import { Batch, partitionForKey } from 'rxjs-microbatch';
import { keyId } from '../../../src/batch/keys.js';
import { distinctKeys } from '../../support/keys.js';

test('equal keys meet, and all others stay apart', () => {
  const counts = Batch.of([...distinctKeys(), ...distinctKeys()])
    .countByValue()
    .collect();
  expect(counts).toEqual(distinctKeys().map((key) => [key, 2]));
  expect(new Set([...distinctKeys(), ...distinctKeys()].map(keyId)).size).toBe(distinctKeys().length);
});

test.each([
  ['zero and minus zero', [0], [-0]],
  ['fields in another order', { a: 1, b: 2 }, { b: 2, a: 1 }],
  ['a Buffer and a Uint8Array', Buffer.from([1, 2]), new Uint8Array([0, 1, 2]).subarray(1)],
  ['values of another realm', { a: [new Date(5)] }, runInNewContext('({ a: [new Date(5)] })')],
])('%s are one key, in one partition', (_, a, b) => {
  expect(Batch.of([a, b]).countByValue().values().collect()).toEqual([2]);
  expect(partitionForKey(a, 1000)).toBe(partitionForKey(b, 1000));
});

const circular = [];
circular.push(circular);
test.each([[undefined], [Symbol('s')], [() => 1], [new Set()], [new (class Point {})()], [[1, undefined]], [circular]])(
  '%p cannot be a key',
  (key) => expect(() => partitionForKey(key, 2)).toThrow('cannot be compared by value'),
);

test("strings and bytes go where kafkajs's Java-compatible partitioner sends them", () => {
  const partitionMetadata = Array.from({ length: 7 }, (_, partitionId) => ({ partitionId, leader: 0 }));
  const kafka = Partitioners.DefaultPartitioner();
  const keys = fc.oneof(
    fc.string({ unit: 'grapheme' }),
    fc.string({ minLength: 1020, maxLength: 1030 }),
    fc.uint8Array(),
    fc.uint8Array({ minLength: 1024, maxLength: 1030 }).map((bytes) => bytes.subarray(1)),
  );
  const agrees = (key) =>
    expect(partitionForKey(key, 7)).toBe(kafka({ topic: 't', partitionMetadata, message: { key: Buffer.from(key) } }));
  fc.assert(fc.property(keys, agrees), { seed: 1, numRuns: 500 });
});

test('partitioning is a stored format, and has not changed', () => {
  const keys = [
    'word',
    '中文😀',
    42,
    1.5,
    42n,
    true,
    null,
    new Date(1000),
    Buffer.from('ab'),
    ['a', 1],
    { b: [1], a: 'x' },
  ];
  expect(keys.map((key) => partitionForKey(key, 1000))).toMatchInlineSnapshot(`
   [
     147,
     334,
     715,
     41,
     546,
     49,
     342,
     536,
     434,
     148,
     191,
   ]
  `);
});

test('short strings and numbers are told apart exactly as a Map tells them', () => {
  // Characters that could be taken for padding, for a length, or for each other's low byte.
  const unit = fc.constantFrom('\0', '\x01', '\x02', '\x03', '\x0b', 'a', '\xff', '\u0100', '\u0161');
  // Numbers that have the same low 32 bits as each other.
  const number = fc.tuple(fc.integer({ min: -3, max: 300 }), fc.constantFrom(0, 0.5, 2 ** 31, 2 ** 32, -(2 ** 31)));
  const key = fc.oneof(
    fc.string({ unit, maxLength: 4 }),
    fc.string({ unit, maxLength: 13, size: 'max' }),
    number.map(([a, b]) => a + b),
  );
  const keys = fc.array(key, { maxLength: 600, size: 'max' });
  const agrees = (all) => {
    const expected = new Map();
    for (const key of all) expected.set(key, (expected.get(key) ?? 0) + 1);
    expect(Batch.of(all).countByValue().collect()).toEqual([...expected]);
    const known = Batch.of(all.slice(0, 100).map((key) => [key, 0]));
    const unknown = Batch.of(all)
      .keyBy((key) => key)
      .subtractByKey(known)
      .keys()
      .collect();
    expect(unknown).toEqual(all.filter((key) => all.indexOf(key) >= 100));
  };
  fc.assert(fc.property(keys, agrees), { seed: 4, numRuns: 60 });
});
