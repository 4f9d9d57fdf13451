import { withBigIntegers } from '../../clients/formats/big-integers.js';
import { Check } from '../../common/check.js';
import { checkFields, type EveryField, type JsonFields, pick, type Picked, type Selection } from './json/fields.js';
import type { JsonOf } from './message.js';
import { isStandardSchema, validate, type StandardSchema } from './standard-schema.js';

export interface JsonSettings {
  readonly only?: Selection | undefined;
  readonly bigInteger?: ((digits: string) => unknown) | undefined;
  readonly schema?: StandardSchema<unknown> | undefined;
}

const BIG_INTEGERS = { bigint: BigInt, string: String, number: Number };

/** The decoders that `jsonOf` made. A source reads their fields straight from the fetched bytes, and does not call them. */
export const settingsOf = new WeakMap<object, JsonSettings>();

/**
 * The `'json'` decoder with a type: `value: jsonOf<Order>()`. The messages are not checked against that type; to check
 * them, give a `schema`.
 */
export function jsonOf<T>(): JsonOf<T>;
/**
 * The same, building only the top-level `fields` of each object, which is quicker. `T` should have no others. A message
 * that is an array comes whole.
 */
export function jsonOf<T>(options: { fields: readonly (keyof T & string)[] }): (bytes: Buffer) => T;
/** The same, with integers past 2⁵³ as bigints, as strings, or rounded with no warning. Smaller ones stay numbers. */
export function jsonOf<T>(options: {
  fields?: readonly (keyof T & string)[];
  bigIntegers: 'bigint' | 'string' | 'number';
}): (bytes: Buffer) => T;
/**
 * The same, checked by a Standard Schema such as zod's, which also gives the type. The value is what the schema makes of
 * the message. One that fails is a dead letter, with the reason.
 */
export function jsonOf<T>(options: {
  schema: StandardSchema<T>;
  fields?: readonly string[];
  bigIntegers?: 'bigint' | 'string' | 'number';
}): (bytes: Buffer) => T | Promise<T>;
/**
 * The same, building only some fields at any depth, also in arrays: `{ id: true, items: { cents: true } }`.
 * `jsonOf<T>` has to name every field of `T`. `jsonOf<T, typeof fields>` may name some, and the type has only those.
 * A message that is itself an array comes whole, so its items may have more fields than their type shows.
 */
export function jsonOf<T, const F extends JsonFields<T> = EveryField<T> & JsonFields<T>>(options: {
  fields: F;
  bigIntegers?: 'bigint' | 'string' | 'number';
}): (bytes: Buffer) => unknown extends T ? { -readonly [K in keyof F]: unknown } : Picked<T, F>;
/** The same, with a schema that is given only those fields. */
export function jsonOf<T>(options: {
  schema: StandardSchema<T>;
  fields: JsonFields<unknown>;
  bigIntegers?: 'bigint' | 'string' | 'number';
}): (bytes: Buffer) => T | Promise<T>;
export function jsonOf(options?: {
  fields?: unknown;
  bigIntegers?: keyof typeof BIG_INTEGERS;
  schema?: StandardSchema<unknown>;
}): unknown {
  if (options === undefined) return 'json';
  const check = new Check('jsonOf');
  const { fields, bigIntegers, schema } = check.options(options, ['fields', 'bigIntegers', 'schema']);
  if ('schema' in options && !isStandardSchema(schema))
    check.fail('schema', schema, 'a Standard Schema, such as one from zod 3.24 or later');
  const only = fields === undefined && (bigIntegers ?? schema) !== undefined ? undefined : checkFields(check, fields);
  const bigInteger =
    bigIntegers === undefined
      ? undefined
      : BIG_INTEGERS[check.oneOf('bigIntegers', bigIntegers, ['bigint', 'string', 'number'])];
  const decoder = (bytes: Buffer) => {
    const text = bytes.toString();
    const value = withBigIntegers(text, JSON.parse(text), bigInteger ?? Number, (whole) => pick(whole, only));
    return schema ? validate(schema, value) : value;
  };
  settingsOf.set(decoder, { only, bigInteger, schema });
  return decoder;
}
