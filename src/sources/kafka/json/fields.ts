import type { Check } from '../../../common/check.js';
import { isPlainObject } from '../../../common/kinds.js';

/** Fields to build, by name: `true` for all of one, or else the fields to build of the object or objects in it. */
export type Selection = ReadonlyMap<string, Selection | true>;

type Item<T> = T extends readonly (infer I)[] ? Item<I> : T;
type Objects<T> = Extract<Item<T>, object>;
type NameOf<T> = T extends unknown ? keyof T & string : never;
type FieldOf<T, K> = T extends unknown ? T[K & keyof T] : never;
type AnyFields = { readonly [name: string]: true | AnyFields };

/** Some of the fields of `T`, at any depth. */
export type JsonFields<T> = unknown extends T
  ? AnyFields
  : [Objects<T>] extends [never]
    ? never
    : { readonly [K in NameOf<Objects<T>>]?: true | JsonFields<FieldOf<Objects<T>, K>> };

/** Every field of `T`, so that none can be read that was not built. */
export type EveryField<T> = unknown extends T
  ? AnyFields
  : [Objects<T>] extends [never]
    ? never
    : { readonly [K in NameOf<Objects<T>>]: true | EveryField<FieldOf<Objects<T>, K>> };

/** What can be read of `T` with only the fields `F`. A message that is an array keeps its other fields too. */
export type Picked<T, F> = true extends F
  ? T
  : unknown extends T
    ? unknown
    : T extends readonly unknown[]
      ? { [N in keyof T]: Picked<T[N], F> }
      : T extends object
        ? { [K in keyof T as K extends keyof F ? K : never]: Picked<T[K], F[K & keyof F]> }
        : T;

const MAX_DEPTH = 32;

export function checkFields(check: Check, fields: unknown): Selection {
  if (Array.isArray(fields) && fields.every((name) => typeof name === 'string'))
    return new Map(fields.map((name) => [name, true]));
  if (!isPlainObject(fields))
    check.fail('fields', fields, 'an array of names, or an object such as { id: true, customer: { name: true } }');
  return selectionOf(check, fields as object, ['fields']);
}

function selectionOf(check: Check, fields: object, path: readonly string[]): Selection {
  if (path.length > MAX_DEPTH) check.fail('fields', fields, `at most ${MAX_DEPTH} levels, and no circle`);
  const entries = Object.entries(fields).map(([name, inner]): [string, Selection | true] => {
    if (inner === true) return [name, true];
    if (!isPlainObject(inner))
      check.fail([...path, name].join('.'), inner, 'true, or an object of the fields in it, even for an array');
    return [name, selectionOf(check, inner, [...path, name])];
  });
  return new Map(entries);
}

/** An object with only these fields, or an array of such objects. Any other value stays as it is. */
export function pickWithin(value: unknown, only: Selection | true): unknown {
  if (only === true) return value;
  if (Array.isArray(value)) return value.map((item) => pickWithin(item, only));
  if (!isPlainObject(value)) return value;
  const names = Object.keys(value).filter((name) => only.has(name));
  return Object.fromEntries(names.map((name) => [name, pickWithin(value[name], only.get(name)!)]));
}

/** The same for a whole message. One that is an array has no fields, and stays as it is. */
export const pick = (value: unknown, only: Selection | undefined): unknown =>
  only && !Array.isArray(value) ? pickWithin(value, only) : value;
