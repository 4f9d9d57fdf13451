// What Avro's values become in JavaScript: plain data, which can be a key or be kept in a checkpoint.
import { describe } from '../../common/describe.js';
import { isPlainObject } from '../../common/kinds.js';
import type { Type } from './schema.js';

/** What becomes of a long that no number can hold. */
export type BigInteger = (value: bigint) => unknown;

/** Exact text, such as `'-12.50'`, from big-endian two's complement. */
export function decimalOf(bytes: Buffer, scale: number): string {
  const unscaled = BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`));
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  const point = digits.length - scale;
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, point)}${scale > 0 ? '.' : ''}${digits.slice(point)}`;
}

const UNFIT = Symbol('unfit');

/** A field's default as a new value, from its form in JSON. */
export function defaultOf(type: Type, json: unknown, bigInteger: BigInteger): unknown {
  const value = convert(type, json, bigInteger);
  if (value === UNFIT) throw new Error(`the default ${describe(json)} does not fit the type ${type.kind}`);
  return value;
}

function convert(type: Type, json: unknown, bigInteger: BigInteger): unknown {
  const objectOf = (entries: (readonly [string, Type, unknown])[]) => {
    const converted = entries.map(([name, type, json]) => [name, convert(type, json, bigInteger)] as const);
    return converted.some(([, value]) => value === UNFIT) ? UNFIT : Object.fromEntries(converted);
  };
  switch (type.kind) {
    case 'null':
      return json === null ? json : UNFIT;
    case 'boolean':
    case 'string':
      return typeof json === type.kind ? json : UNFIT;
    case 'int':
    case 'long':
      return Number.isSafeInteger(json) ? json : typeof json === 'bigint' ? bigInteger(json) : UNFIT;
    case 'float':
    case 'double':
      if (!/^(number|bigint)$/.test(typeof json) && !/^(NaN|-?Infinity)$/.test(String(json))) return UNFIT;
      return type.kind === 'float' ? Math.fround(Number(json)) : Number(json);
    case 'enum':
      return type.symbols.includes(json as string) ? json : UNFIT;
    case 'bytes':
    case 'fixed': {
      if (typeof json !== 'string') return UNFIT;
      const bytes = Buffer.from(json, 'latin1');
      return type.scale === undefined ? bytes : decimalOf(bytes, type.scale);
    }
    case 'array': {
      const items = Array.isArray(json) ? json.map((item) => convert(type.items, item, bigInteger)) : [UNFIT];
      return items.includes(UNFIT) ? UNFIT : items;
    }
    case 'map':
      return isPlainObject(json) ? objectOf(Object.entries(json).map(([key, item]) => [key, type.items, item])) : UNFIT;
    case 'record':
      if (!isPlainObject(json)) return UNFIT;
      return objectOf(
        type.fields.map(({ name, type, fallback }) => [name, type, Object.hasOwn(json, name) ? json[name] : fallback]),
      );
    case 'union':
      for (const branch of type.branches) {
        const value = convert(branch, json, bigInteger);
        if (value !== UNFIT) return value;
      }
      return UNFIT;
  }
}
