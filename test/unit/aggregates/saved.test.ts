// Fields in a checkpoint: their stored forms, and changing them between runs.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inflateSync } from 'node:zlib';
import { agg, aggregateByKeyAndWindow, eventTimeWindow, memoryCheckpoint, sessionWindow } from 'rxjs-microbatch';
import { checkFields } from '../../../src/batch/aggregate/fields.js';
import { Check } from '../../../src/common/check.js';
import { openFields } from '../../../src/operators/saved-fields.js';
import { decodeValue, encodeValue } from '../../../src/state/codec.js';
import { thrownBy } from '../../support/virtual.js';
import { counting, identity, keyed, runJob, scripted } from '../event-time/support.js';
import { everyField } from './support.js';

describe('format 1', () => {
  // Neither the file nor these values may change. A new form needs a new name, and a file of its own.
  const golden = JSON.parse(readFileSync(join(__dirname, 'format-1.json'), 'utf8'));
  const ids = ['ann', 7, 2n ** 70n, ['é', { b: null }], new Date(5), true];
  const values = Array.from({ length: 700 }, (_, i) => ({
    time: (i * 37) % 101,
    n: (i % 23) * 10.1 - 50,
    text: `t${i}`,
    id: ids[i % 6],
  }));
  const fields = { ...everyField(), many: agg.approxDistinct(({ text }) => text) };
  const open = (cell) =>
    openFields(checkFields(new Check('test'), 'fields', fields), { cell: () => cell }, undefined, ({ time }) => time);

  test('is what is written', () => {
    let editions;
    const rows = open({ get() {}, set: (value) => (editions = value) });
    const row = values.slice(1).reduce(rows.add, rows.create(values[0]));
    expect(editions).toEqual(golden.editions);
    expect(encodeValue(row)).toEqual(new Uint8Array(inflateSync(Buffer.from(golden.row, 'base64'))));
  });

  test('is read, and a value that it has counted is not counted again', () => {
    const rows = open({ get: () => golden.editions });
    const row = decodeValue(inflateSync(Buffer.from(golden.row, 'base64')));
    const { top, ...result } = rows.result(row);
    expect({ ...result, top: top.map(({ text }) => text) }).toEqual(golden.result);
    expect(rows.result(values.reduce(rows.add, row))).toMatchObject({
      all: 1400,
      distinct: 6,
      approx: 6,
      many: golden.result.many,
    });
  });

  test('of a later release is refused', () => {
    expect(thrownBy(() => open({ get: () => ({ version: 2 }) })).code).toBe('UNSUPPORTED_VERSION');
  });
});

const [n, sum, max] = [agg.count(), agg.sum(identity), agg.max(identity)];
const timed = { timestamp: identity, lateness: 100, name: 'totals' };

describe.each([
  ['a tumbling window', (aggregate) => eventTimeWindow({ ...timed, length: 100, aggregate })],
  [
    'a hopping window',
    (aggregate) => eventTimeWindow({ ...timed, length: 100, slide: 2, aggregate }),
    ({ start }) => start === 0,
  ],
  ['a session', (aggregate) => sessionWindow({ ...timed, gap: 3, aggregate })],
  ['a batch-time window', (fields) => aggregateByKeyAndWindow(fields, { length: '8s', slide: '4s', name: 'totals' })],
])('the fields of %s', (_, operator, wanted = () => true) => {
  // `a` has a record in every run, the last of which joins two sessions. `b` has one in the first only.
  const script = [
    {
      p: [
        ['a', 1],
        ['b', 5],
      ],
    },
    { p: keyed('a', 7) },
    { p: keyed('a', 4) },
  ];

  /** Runs one batch with each list of fields. */
  async function inTurn(...editions) {
    const checkpoint = memoryCheckpoint();
    const warnings = [];
    let last;
    for (const [turn, fields] of editions.entries()) {
      const options = { checkpoint, startAt: turn * 1000, ticks: turn < 2 ? 1 : undefined };
      last = await runJob((job) => scripted(job, script).pipe(operator(fields)), options);
      warnings.push(last.warnings.filter((line) => line.includes('field')));
    }
    const results = Object.values(last.output)
      .flat()
      .filter(([, window]) => wanted(window));
    return { ...Object.fromEntries(results.map(([key, window]) => [key, window.value ?? window])), warnings };
  }

  test('can be added to, with a warning', async () => {
    expect(await inTurn({ n }, { sum, n, max }, { sum, n, max })).toEqual({
      a: { n: 3, sum: 11, max: 7 },
      b: { n: 1, sum: 0, max: null },
      warnings: [[], [expect.stringContaining("'totals': the fields 'sum', 'max' are new")], []],
    });
  });

  test('can be reordered and removed', async () => {
    expect(await inTurn({ n, sum, max }, { max, sum, n }, { sum, max })).toEqual({
      a: { sum: 12, max: 7 },
      b: { sum: 5, max: 5 },
      warnings: [[], [], []],
    });
  });

  test('start afresh if they change their kind, or come back', async () => {
    expect(await inTurn({ n, x: sum, max }, { n, x: n }, { n, x: n, max })).toEqual({
      a: { n: 3, x: 2, max: 4 },
      b: { n: 1, x: 0, max: null },
      warnings: [
        [],
        [expect.stringContaining("the field 'x' is new or of another kind")],
        [expect.stringContaining("'max'")],
      ],
    });
  });

  test('carry on with another quantile, but not with a longer top', async () => {
    const fields = (q, length) => ({ q: agg.quantile(q, identity), top: agg.top(length, identity) });
    expect((await inTurn(fields(1, 1), fields(1, 1), fields(0, 2))).a).toEqual({ q: 1, top: [4] });
  });
});

test('a checkpoint with aggregates of your own is refused for fields, and the other way round', async () => {
  const kinds = [counting, { aggregate: { n } }];
  for (const [before, after] of [kinds, kinds.toReversed()]) {
    const checkpoint = memoryCheckpoint();
    const run = (options) =>
      runJob((job) => job.stream(keyed('a', 1)).pipe(eventTimeWindow({ ...timed, length: 10, ...options })), {
        checkpoint,
      });
    await run(before);
    await expect(run(after)).rejects.toMatchObject({ code: 'CHECKPOINT_MISMATCH' });
  }
});
