import fc from 'fast-check';
import { Entry } from '../../../src/state/entry.js';
import { EntryTable } from '../../../src/state/entry-table.js';

const ODD = [0, -0, NaN, 1.5, 1n, '1', '', 'null', null, true, 'true', 'NaN', '\ud800'];
const idOf = (n) => (n < ODD.length ? ODD[n] : n % 2 ? n : `key ${n}`);
const stretch = fc.record({ adds: fc.boolean(), from: fc.nat(200), length: fc.nat(400), looks: fc.nat(20) });

test('a table does what a Map does as it grows and shrinks, and a scan outlasts that', () => {
  const check = (stretches) => {
    const [table, model] = [new EntryTable(), new Map()];
    let [scan, ahead] = [undefined, []];
    for (const { adds, from, length, looks } of stretches) {
      for (let n = from % 2 ? from : 0; n < from + length; n++) {
        const [id, old] = [idOf(n), model.get(idOf(n))];
        if (adds && !old) table.add(id, model.set(id, new Entry(id, n, 0, 0)).get(id));
        if (!adds && old) old.removed = model.delete(id);
        if (!adds) table.delete(id);
      }
      const ids = Array.from({ length: 600 }, (_, n) => idOf(n));
      expect(ids.filter((id) => table.get(id) !== model.get(id))).toEqual([]);
      expect([table.size, ...Array.from(table.values(), ({ value }) => value)]).toEqual([
        model.size,
        ...Array.from(model.values(), ({ value }) => value),
      ]);
      if (ahead.length === 0) [scan, ahead] = [table.values(), [...model.values()]];
      ahead = ahead.filter(({ removed }) => !removed);
      for (const entry of ahead.splice(0, looks + 1)) expect(scan.next().value).toBe(entry);
    }
  };
  fc.assert(fc.property(fc.array(stretch, { minLength: 10 }), check), { seed: 7, numRuns: 40 });
});

test('keys that differ only in the top bits of their characters do not share a hash', () => {
  const table = new EntryTable();
  // A multiplication keeps a change of the top bit as it is, whatever the seed, and the next word can undo it.
  const pieces = ['aaaa', 'a\u8061a\u8060'];
  for (let n = 0; n < 256; n++) {
    const id = Array.from({ length: 8 }, (_, bit) => pieces[(n >> bit) & 1]).join('');
    table.add(id, new Entry(id, n, 0, 0));
  }
  expect(new Set(table.slots.filter((_, at) => at % 2 === 0)).size).toBeGreaterThan(128);
});
