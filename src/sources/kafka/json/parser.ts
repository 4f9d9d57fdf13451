// Writes the code of both passes for a shape. In it, `at` is a place in the text and `t` a place on the tape.
import type { RecordCursor } from '../../../clients/kafka/record-cursor.js';
import { compile } from '../../../common/compile.js';
import { plainClass } from '../plain-class.js';
import { pickWithin, type Selection } from './fields.js';
import { irregular, MISS, scalar, UNWANTED } from './scanner.js';
import type { Field, Shape } from './shape.js';
import { ABSENT, ARRAY, cells, OBJECT, tape } from './tape.js';
import { valueAt } from './values.js';
import { bytes, load, view } from './window.js';

export interface Parser {
  /** Says whether the window's bytes from `at` to `end` are JSON of this shape. If so, it adds notes to the tape. */
  readonly scan: (at: number, end: number) => boolean;
  /** Builds the value from the next notes on the tape, and the message that they were made for. */
  readonly build: (cursor: RecordCursor, start: number, length: number) => unknown;
}

/** All of a value, some of its fields, or none of it. */
type Wanted = true | Selection | undefined;

const within = (wanted: Wanted, { name }: Field): Wanted => (wanted === true ? true : wanted?.get(name));
const is = (character: string) => `bytes[at] === ${character.charCodeAt(0)}`;

let generated = 0;

/** @param spaced Allows a space after each comma and colon, as Python writes. */
export function parserFor(shape: Shape, wanted: true | Selection, spaced: boolean): Parser | undefined {
  const builder = new BuildCode();
  const build = builder.value(shape, wanted, 'value');
  const { selections, classes } = builder;
  const given = {
    bytes,
    view,
    load,
    cells,
    tape,
    scalar,
    irregular,
    valueAt,
    pickWithin,
    plainClass,
    Array,
    selections,
  };
  // V8 shares what it has learnt between equal texts, so each has a name of its own.
  const code = `'use strict'; ${classes.join('\n')} return {
    scan: function scan${generated++}(at, end) {
      let t = tape.at;
      ${new ScanCode(spaced).value(shape, wanted)}
      if (at !== end || t > ${UNWANTED}) return false;
      tape.at = t;
      return true;
    },
    build(cursor, start, length) {
      const origin = load(cursor, start, length);
      let t = tape.at, value;
      ${build}
      tape.at = t;
      return value;
    },
  }`;
  return compile<(...values: unknown[]) => Parser>(Object.keys(given).join(), code)?.(...Object.values(given));
}

class ScanCode {
  constructor(private readonly spaced: boolean) {}

  value({ fields, items, irregular }: Shape, wanted: Wanted): string {
    return `
      ${fields ? `if (${is('{')}) { ${this.object(fields, wanted)} } else` : ''}
      ${items ? `if (${is('[')}) { ${this.array(items, wanted)} } else` : ''}
      if ((at = ${irregular ? 'irregular' : 'scalar'}(at, ${wanted ? '(t += 2) - 2' : UNWANTED})) === ${MISS}) return false;`;
  }

  /** Between fields, `at` is on the brace or comma that comes `before` the next. */
  private object(fields: readonly Field[], wanted: Wanted): string {
    const steps = fields.map((field) => {
      const inner = within(wanted, field);
      const name = Buffer.from(`"${field.name}":`);
      const absent = inner ? `cells[t] = ${ABSENT}; t += 2;` : '';
      return `
        name = at + 1; ${this.space('name')}
        if (bytes[at] === before && ${matches(name)}) {
          at = name + ${name.length}; ${this.space('at')}
          before = 0x2c;
          ${this.value(field.shape, inner)}
        } else { ${field.optional ? absent : 'return false;'} }`;
    });
    return `
      ${wanted ? `cells[t] = ${OBJECT}; t += 2;` : ''}
      let before = 0x7b, name;
      ${steps.join('')}
      if (before === 0x7b) at++;
      if (${is('}')}) at++; else return false;`;
  }

  private array(items: Shape, wanted: Wanted): string {
    return `
      ${wanted ? 'const note = t; t += 2;' : ''}
      let count = 0;
      at++;
      if (!(${is(']')})) for (;;) {
        ${this.value(items, wanted)}
        count++;
        if (${is(',')}) at++; else break;
        ${this.space('at')}
      }
      if (${is(']')}) at++; else return false;
      ${wanted ? `cells[note] = ${ARRAY}; cells[note + 1] = count;` : ''}`;
  }

  private space(place: string): string {
    return this.spaced ? `if (bytes[${place}] === 0x20) ${place}++;` : '';
  }
}

/** Compares eight bytes at a time where it can. As a float, the text of a name is never zero or NaN. */
function matches(text: Buffer): string {
  const step = text.length < 8 ? 4 : 8;
  const tests = Array.from({ length: Math.ceil(text.length / step) }, (_, n) => {
    const at = Math.min(n * step, text.length - step);
    return step === 4
      ? `view.getInt32(name + ${at}, true) === ${text.readInt32LE(at)}`
      : `view.getFloat64(name + ${at}, true) === ${text.readDoubleLE(at)}`;
  });
  return tests.join(' && ');
}

class BuildCode {
  readonly selections: Selection[] = [];
  readonly classes: string[] = [];
  private variables = 0;

  /** Code that leaves the value in the variable `to`, or `undefined` for an absent field. */
  value(shape: Shape, wanted: true | Selection, to: string): string {
    let other = 'valueAt(origin, t)';
    if (shape.irregular && wanted !== true)
      other = `pickWithin(${other}, selections[${this.selections.push(wanted) - 1}])`;
    return `
      ${shape.fields ? `if (cells[t] === ${OBJECT}) { t += 2; ${this.object(shape, wanted, to)} } else` : ''}
      ${shape.items ? `if (cells[t] === ${ARRAY}) { ${this.array(shape.items, wanted, to)} } else` : ''}
      { ${to} = ${other}; t += 2; }`;
  }

  /** A constructor is much quicker than adding fields one by one, so each variant that was seen has its own. */
  private object({ fields, variants }: Shape, wanted: true | Selection, to: string): string {
    const parts = fields!.flatMap((field) => {
      const inner = within(wanted, field);
      const variable = `v${this.variables++}`;
      return inner ? { field, variable, code: `let ${variable}; ${this.value(field.shape, inner, variable)}` } : [];
    });
    const optional = parts.filter(({ field }) => field.optional);
    const makers = new Map<number, string>();
    for (const variant of variants) {
      const present = parts.filter(({ field }) => !field.optional || variant.includes(field));
      const bits = optional.reduce((sum, part, n) => (present.includes(part) ? sum + 2 ** n : sum), 0);
      if (!makers.has(bits)) makers.set(bits, this.construct(present));
    }
    const values = parts.map(({ code }) => code).join('');
    if (optional.length === 0) return `${values} ${to} = ${makers.get(0)};`;
    return `${values}
      switch (${optional.map(({ variable }, n) => `(${variable} === undefined ? 0 : ${2 ** n})`).join(' + ')}) {
        ${Array.from(makers, ([bits, make]) => `case ${bits}: ${to} = ${make}; break;`).join('\n')}
        default:
          ${to} = {};
          ${parts.map(({ field, variable }) => `if (${variable} !== undefined) ${to}["${field.name}"] = ${variable};`).join('\n')}
      }`;
  }

  private construct(parts: readonly { field: Field; variable: string }[]): string {
    const name = `Variant${this.classes.length}`;
    const variables = parts.map(({ variable }) => variable).join();
    const stores = parts.map(({ field, variable }) => `this["${field.name}"] = ${variable};`).join(' ');
    this.classes.push(`const ${name} = plainClass(function (${variables}) { ${stores} });`);
    return `new ${name}(${variables})`;
  }

  /** With `new`, V8 would watch the arrays as it does literals: see `plainClass`. */
  private array(items: Shape, wanted: true | Selection, to: string): string {
    const item = `v${this.variables++}`;
    return `
      const count = cells[t + 1];
      t += 2;
      ${to} = Array(count);
      for (let n = 0; n < count; n++) { let ${item}; ${this.value(items, wanted, item)} ${to}[n] = ${item}; }`;
  }
}
