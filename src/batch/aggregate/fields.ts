// Several fields as one aggregate.
import type { Check } from '../../common/check.js';
import { compile } from '../../common/compile.js';
import { describe } from '../../common/describe.js';
import { MicroBatchError } from '../../common/errors.js';
import { isPlainObject } from '../../common/kinds.js';
import type { Combiner } from '../types.js';
import type { AggregateFields, Aggregator } from './aggregator.js';

export interface Field<V> extends Aggregator<V, unknown> {
  readonly name: string;
}

/** Part of the checkpoint format: the number of the list of fields that it was made with, and the state of each. */
export type Row = [edition: number, ...states: unknown[]];

/** Which list of fields is in use, and how to read rows that were made with an earlier one. */
export interface Edition {
  readonly number: number;
  /** For each field, where its state is in a row of that edition, or `undefined` if it starts afresh. */
  placesIn(earlier: number): readonly (number | undefined)[];
}

/** `add` and `merge` change their first argument and nothing else. */
export interface RowCombiner<V> extends Combiner<V, Row> {
  copy: (row: Row) => Row;
  result: (row: Row) => Record<string, unknown>;
}

const MAX_FIELDS = 1000;

export function checkFields<V>(check: Check, option: string, fields: AggregateFields<V> | undefined): Field<V>[] {
  const example = '{ orders: agg.count(), revenue: agg.sum((order) => order.cents) }';
  if (isAggregator(fields)) check.refuse(`${option} is a single agg.${fields.kind}. Give it a name, as in ${example}.`);
  const entries = isPlainObject(fields) ? Object.entries(fields) : [];
  if (entries.length === 0) check.fail(option, fields, `an object of fields, such as ${example}`);
  if (entries.length > MAX_FIELDS)
    check.refuse(`${option} has ${entries.length} fields, and the most is ${MAX_FIELDS}.`);
  return entries.map(([name, field]) =>
    isAggregator(field)
      ? { ...field, name }
      : check.fail(`the field ${describe(name)}`, field, 'what a function of agg returns, such as agg.count()'),
  );
}

const isAggregator = (value: unknown): value is Aggregator<never, unknown> =>
  isPlainObject(value) && typeof value.pick === 'function' && typeof value.kind === 'string';

/** Whether the results for parts of a key's values give the result for all of them. Two means or distinct counts do not. */
export const resultsMerge = (fields: readonly Field<never>[]): boolean =>
  fields.every(({ kind }) => ['count', 'sum', 'min', 'max', 'top'].includes(kind));

/** @param timestamp Gives a value's event time, where there is one. */
export function combinerOf<V>(
  fields: readonly Field<V>[],
  edition: Edition = { number: 0, placesIn: () => [] },
  timestamp?: (value: V) => number,
): RowCombiner<V> {
  const { number } = edition;
  const timeOf = timestamp && fields.some(({ summary }) => summary.timed) ? timestamp : () => 0;

  function current(row: Row): Row {
    if (row[0] === number) return row;
    const places = edition.placesIn(row[0]);
    return [number, ...fields.map(({ summary }, n) => (places[n] === undefined ? summary.empty() : row[places[n]]))];
  }

  function named(error: unknown, n: number): unknown {
    if (!(error instanceof MicroBatchError)) return error;
    const { name, kind } = fields[n];
    return new MicroBatchError(error.code, `The field ${describe(name)} (agg.${kind}): ${error.message}`);
  }

  function merge(earlier: Row, later: Row): Row {
    const row = current(earlier);
    const other = current(later);
    let n = 0;
    try {
      for (; n < fields.length; n++) row[n + 1] = fields[n].summary.merge(row[n + 1], other[n + 1]);
    } catch (error) {
      throw named(error, n);
    }
    return row;
  }

  const parts = { fields, number, timeOf, current, named };
  const { empty, add, result } = unrolled(parts) ?? looped(parts);
  return { create: (value) => add(empty(), value), add, merge, copy: (row) => merge(empty(), row), result };
}

interface Parts<V> {
  readonly fields: readonly Field<V>[];
  readonly number: number;
  readonly timeOf: (value: V) => number;
  readonly current: (row: Row) => Row;
  readonly named: (error: unknown, field: number) => unknown;
}

type RowFunctions<V> = Pick<RowCombiner<V>, 'add' | 'result'> & { empty: () => Row };

function looped<V>({ fields, number, timeOf, current, named }: Parts<V>): RowFunctions<V> {
  return {
    empty: () => [number, ...fields.map(({ summary }) => summary.empty())],
    add(given, value) {
      const row = current(given);
      const time = timeOf(value);
      fields.forEach(({ pick, summary }, n) => {
        try {
          const picked = pick(value);
          if (picked !== null && picked !== undefined) row[n + 1] = summary.add(row[n + 1], picked, time, value);
        } catch (error) {
          throw named(error, n);
        }
      });
      return row;
    },
    result(given) {
      const row = current(given);
      return Object.fromEntries(fields.map(({ name, summary }, n) => [name, summary.result(row[n + 1])]));
    },
  };
}

let generated = 0;

/**
 * `looped` with its loops written out, so that each call site has one target and V8 inlines it, as in
 * `generated-loop.ts`. No text of the user's is part of the code. It gives nothing where generated code is forbidden.
 */
function unrolled<V>(parts: Parts<V>): RowFunctions<V> | undefined {
  const each = (text: (n: number) => string) => parts.fields.map((_, n) => text(n)).join('\n');
  const step = (n: number) => `
    field = ${n}; picked = pick${n}(value);
    if (picked !== null && picked !== undefined) row[${n + 1}] = add${n}(row[${n + 1}], picked, time, value);`;
  const text = `'use strict';
    const { fields, number, timeOf, current, named } = parts;
    ${each((n) => `const { name: name${n}, pick: pick${n} } = fields[${n}];`)}
    ${each((n) => `const { empty: empty${n}, add: add${n}, result: result${n} } = fields[${n}].summary;`)}
    return {
      empty: () => [number, ${each((n) => `empty${n}(),`)}],
      add: function fields${generated++}(row, value) {
        if (row[0] !== number) row = current(row);
        const time = timeOf(value);
        let field = 0, picked;
        try { ${each(step)} } catch (error) { throw named(error, field); }
        return row;
      },
      result(row) {
        row = current(row);
        return { ${each((n) => `[name${n}]: result${n}(row[${n + 1}]),`)} };
      },
    };`;
  return compile<(parts: Parts<V>) => RowFunctions<V>>('parts', text)?.(parts);
}
