// Closures that every pipeline shares call many different functions, so V8 cannot inline them. A loop generated for
// one pipeline calls one function at each site: V8 inlines it, and the pairs between steps are never allocated.
// The generated text is made of the fixed fragments below and counters. No text of the user's is ever part of it.
import { compile } from '../common/compile.js';
import type { Position } from './position.js';
import { asRecords, notAPair, passes } from './records.js';
import type { Fn, Step, Target } from './steps.js';

/** When it throws, it leaves in `failed` which record of the input it was at, and which step. */
export type Loop = (input: readonly unknown[], steps: readonly Step[], target: Target, failed: Position) => void;

const MAX_LOOPS = 500;
const MAX_STEPS = 64;

const pair = (v: string) => `if (!Array.isArray(${v}) || ${v}.length !== 2) notAPair(${v});`;
const slotOf = (key: string) =>
  `typeof ${key} === 'number' && (${key} | 0) === ${key} ? index.slotOfInteger(${key}) : index.slotOf(${key})`;

/** Each reads the record `v` and runs `rest` with its result in `w`. */
const STEPS: Record<Step['kind'], (f: string, v: string, w: string, rest: string) => string> = {
  map: (f, v, w, rest) => `const ${w} = ${f}(${v}); ${rest}`,
  keyBy: (f, v, w, rest) => `const ${w} = [${f}(${v}), ${v}]; ${rest}`,
  mapValues: (f, v, w, rest) => `${pair(v)} const ${w} = [${v}[0], ${f}(${v}[1])]; ${rest}`,
  filter: (f, v, w, rest) => `
    const ${w}ok = ${f}(${v});
    if (${w}ok === true || (${w}ok !== false && passes(${w}ok))) { const ${w} = ${v}; ${rest} }`,
  flatMap: (f, v, w, rest) => `
    const ${w}s = ${f}(${v}), ${w}it = Array.isArray(${w}s) ? null : asRecords(${w}s)[Symbol.iterator]();
    for (let i = 0; ; i++) {
      let ${w};
      if (${w}it === null) { if (i >= ${w}s.length) break; ${w} = ${w}s[i]; }
      else { const item = ${w}it.next(); if (item.done) break; ${w} = item.value; }
      ${rest}
    }`,
};

const TARGETS: Record<Target['kind'], (v: string) => string> = {
  collect: (v) => `values.push(${v});`,
  each: (v) => `fn(${v});`,
  tally: (v) => `const slot = ${slotOf(v)}; if (slot === values.length) values.push(1); else values[slot]++;`,
  combine: (v) => `
    ${pair(v)} const key = ${v}[0], value = ${v}[1]; const slot = ${slotOf('key')};
    if (slot === values.length) values.push(create(value)); else values[slot] = fn(values[slot], value);`,
};

const loops = new Map<string, Loop>();
const sources = new WeakMap<Fn, string>();
let generated = 0;
let forbidden = false;

/** The loop for this pipeline, or `undefined` where code cannot be generated, as under a Content Security Policy. */
export function loopFor(steps: readonly Step[], target: Target): Loop | undefined {
  if (forbidden || steps.length > MAX_STEPS) return undefined;
  // A function written inside `transform` is a new closure in each batch, so its source tells pipelines apart.
  const shape = [...steps, target].map((part) => part.kind + ('fn' in part ? sourceOf(part.fn) : '')).join();
  let loop = loops.get(shape);
  if (!loop) {
    loop = generate(steps, target);
    if (loops.size === MAX_LOOPS) loops.clear();
    if (loop) loops.set(shape, loop);
  }
  return loop;
}

function sourceOf(fn: Fn): string {
  if (!sources.has(fn)) sources.set(fn, Function.prototype.toString.call(fn));
  return sources.get(fn)!;
}

function generate(steps: readonly Step[], target: Target): Loop | undefined {
  const body = steps.reduceRight(
    (rest, { kind }, n) => `step = ${n}; ${STEPS[kind](`f${n}`, `v${n}`, `v${n + 1}`, `${rest} step = ${n};`)}`,
    `step = ${steps.length}; ${TARGETS[target.kind](`v${steps.length}`)}`,
  );
  // V8 shares compiled code between equal texts, so each loop has a name of its own.
  const text = `'use strict'; return function pipeline${generated++}(input, steps, target, failed) {
    const { values, index, create, fn } = target;
    ${steps.map((_, n) => `const f${n} = steps[${n}].fn;`).join(' ')}
    let at = 0, step = 0;
    try { for (; at < input.length; at++) { const v0 = input[at]; ${body} } }
    catch (error) { failed.index = at; failed.step = step; throw error; }
  }`;
  const make = compile<(...helpers: unknown[]) => Loop>('asRecords, notAPair, passes', text);
  forbidden = make === undefined;
  return make?.(asRecords, notAPair, passes);
}
