import fc from 'fast-check';
import { fnv } from '../../../src/checkpoint/disk/fnv.js';
import { RowBuffer } from '../../../src/checkpoint/disk/row-buffer.js';

const hex = (bytes, from, to) => Buffer.from(bytes.subarray(from, to)).toString('hex');
const tail = fc.array(fc.constantFrom(1, 2, 0x80, 0xff), { minLength: 1, maxLength: 6 });
const key = fc
  .tuple(fc.constantFrom(0, 3, 200), tail)
  .map(([n, tail]) => Uint8Array.from([...Array(n).fill(7), ...tail]));
const writes = fc.array(fc.tuple(key, fc.uint8Array({ maxLength: 200 })), { maxLength: 300, size: 'max' });

test('a buffer holds the latest row of each key, and gives them out once each in the order of the keys', () => {
  const check = (writes, slice) => {
    const [buffer, model, given] = [new RowBuffer(), new Map(), []];
    for (const [key, row] of writes) {
      const found = buffer.get(key, fnv(key));
      expect(found && hex(found.bytes, found.at, found.end)).toBe(model.get(hex(key)));
      buffer.set(key, row, 0, row.length);
      model.set(hex(key), hex(row));
    }
    while (buffer.left > 0) buffer.give(slice, (bytes, a, b, c, d) => given.push([hex(bytes, a, b), hex(bytes, c, d)]));
    expect(given).toEqual([...model].sort(([a], [b]) => (a < b ? -1 : 1)));
  };
  fc.assert(fc.property(writes, fc.constantFrom(1, 7, Infinity), check), { seed: 3, numRuns: 30 });
});
