import fc from 'fast-check';
import { decodeValue, encodeValue } from '../../../src/state/codec.js';
import { thrownBy } from '../../support/virtual.js';

const anything = fc.anything({
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  withNullPrototype: true,
  stringUnit: 'binary',
});

test('any value comes back as it was', () => {
  const same = (value) => expect(fc.stringify(decodeValue(encodeValue(value)))).toBe(fc.stringify(value));
  fc.assert(fc.property(anything, same), { seed: 5, numRuns: 1000 });
});

test.each([
  [-0],
  [NaN],
  [2 ** 53],
  [Number.MIN_SAFE_INTEGER],
  ['\ud800 lone'],
  ['\ufeffmark'],
  ['x'.repeat(128)],
  [Buffer.from('hi')],
  [new Float64Array([1, 2, 3]).subarray(1)],
  [JSON.parse('{"__proto__":{"polluted":1}}')],
  [{ constructor: 1, missing: undefined }],
])('%p comes back as it was', (value) => expect(decodeValue(encodeValue(value))).toStrictEqual(value));

test('a value may be 500 levels deep, and no more', () => {
  const nested = (levels) => (levels === 0 ? 'core' : [nested(levels - 1)]);
  expect(JSON.stringify(decodeValue(encodeValue(nested(500))))).toBe(JSON.stringify(nested(500)));
  expect(thrownBy(() => encodeValue(nested(501))).code).toBe('UNSAVABLE_VALUE');
});

test('an object that is referred to twice comes back as two', () => {
  const shared = { n: 1 };
  const [first, second] = decodeValue(encodeValue([shared, shared])) as object[];
  expect([first, second, first === second]).toEqual([shared, shared, false]);
});

const circular = {};
circular.self = circular;
test.each([
  [() => 1, 'a function'],
  [{ at: [Symbol()] }, 'a symbol'],
  [new (class Point {})(), 'an instance of Point'],
  [new (class Stack extends Array {})(), 'an instance of Stack'],
  [new (class Cache extends Map {})(), 'an instance of Cache'],
  [/x/, 'an instance of RegExp'],
  [Promise.resolve(), 'an instance of Promise'],
  [circular, 'a circular value'],
])('%p is refused', (value, what) => {
  expect(thrownBy(() => encodeValue(value))).toMatchObject({
    code: 'UNSAVABLE_VALUE',
    message: expect.stringContaining(what),
  });
});

test('bytes that were cut short are an error', () => {
  const refused = (value, n) => {
    const bytes = encodeValue(value);
    expect(thrownBy(() => decodeValue(bytes.subarray(0, n % bytes.length))).code).toBe('CORRUPT_DATA');
  };
  fc.assert(fc.property(anything, fc.nat(), refused), { seed: 6, numRuns: 300 });
});

test('a long array of strings comes back as it was, whatever else is among them', () => {
  const usual = fc.oneof(
    ...['ab ', 'aé', 'a山🎁\uFEFF'].flatMap((units) =>
      [42, 43, 200].map((maxLength) =>
        fc.array(fc.string({ unit: fc.constantFrom(...units), maxLength, size: 'max' }), { minLength: 1 }),
      ),
    ),
  );
  const odd = fc.constantFrom(
    '\0',
    'é\0',
    '\0\0\0é',
    '\ud83c',
    '\udf81',
    '山'.repeat(42),
    '山'.repeat(4096),
    'x'.repeat(20_000),
    1,
    undefined,
  );
  const edits = fc.array(fc.tuple(fc.oneof(fc.nat(599), fc.constantFrom(0, 255, 256, 599)), odd), { maxLength: 3 });
  const property = fc.property(usual, edits, (strings, changes) => {
    const items: unknown[] = Array.from({ length: 600 }, (_, n) => strings[n % strings.length]);
    for (const [at, item] of changes) items[at] = item;
    const [back, after] = decodeValue(encodeValue([items, 'after']));
    return after === 'after' && back.length === 600 && items.every((item, n) => item === back[n]);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});
