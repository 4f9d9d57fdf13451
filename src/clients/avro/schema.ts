// An Avro schema as a graph in which every name has been looked up.
import { describe } from '../../common/describe.js';
import { isPlainObject } from '../../common/kinds.js';

const PRIMITIVES = ['null', 'boolean', 'int', 'long', 'float', 'double', 'bytes', 'string'] as const;

interface Named {
  /** With its namespace. */
  readonly name: string;
  readonly aliases: readonly string[];
}

export interface Field extends Named {
  readonly type: Type;
  /** As JSON. `undefined` if it has none. */
  readonly fallback: unknown;
}

export type Type = {
  readonly logicalType?: string | undefined;
  /** Only a decimal has one. */
  readonly scale?: number | undefined;
} & (
  | { readonly kind: (typeof PRIMITIVES)[number] }
  | { readonly kind: 'array' | 'map'; readonly items: Type }
  | { readonly kind: 'union'; readonly branches: readonly Type[] }
  | (Named & { readonly kind: 'record'; readonly fields: Field[] })
  | (Named & { readonly kind: 'enum'; readonly symbols: readonly string[]; readonly fallback: string | undefined })
  | (Named & { readonly kind: 'fixed'; readonly size: number })
);

export type TypeOf<K extends Type['kind']> = Type & { readonly kind: K };

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;

function invalid(what: string, value: unknown): never {
  throw new Error(`the schema has ${describe(value)} for ${what}`);
}

const listOf = (what: string, value: unknown): unknown[] => (Array.isArray(value) ? value : invalid(what, value));
const textOf = (what: string, value: unknown): string => (typeof value === 'string' ? value : invalid(what, value));
const aliasesOf = ({ aliases = [] }: Record<string, unknown>) =>
  listOf('aliases', aliases).map((alias) => textOf('an alias', alias));
const qualify = (name: string, namespace: unknown) =>
  name.includes('.') || !namespace ? name : `${namespace}.${name}`;

/** @param names The types that have been defined, by full name. Those of this schema are added. */
export function parseSchema(json: unknown, names = new Map<string, Type>(), namespace = ''): Type {
  const inner = (schema: unknown) => parseSchema(schema, names, namespace);
  if (Array.isArray(json)) return { kind: 'union', branches: json.map(inner) };
  const schema = isPlainObject(json) ? json : { type: json };
  const kind = textOf('a type', schema.type);
  const logicalType = typeof schema.logicalType === 'string' ? schema.logicalType : undefined;
  const { scale = 0, precision } = schema;
  // A logical type that breaks its own rules is passed over, as the specification asks.
  const isDecimal = logicalType === 'decimal' && isCount(scale) && isCount(precision) && scale <= precision;
  const logical = { logicalType, scale: isDecimal ? scale : undefined };

  const primitive = PRIMITIVES.find((name) => name === kind);
  if (primitive) return { kind: primitive, ...logical };
  if (kind === 'array' || kind === 'map') return { kind, items: inner(kind === 'map' ? schema.values : schema.items) };
  if (!['record', 'error', 'enum', 'fixed'].includes(kind))
    return names.get(qualify(kind, namespace)) ?? names.get(kind) ?? invalid('a type, and does not define it', kind);

  const name = qualify(textOf('a name', schema.name), schema.namespace ?? namespace);
  const named = { name, aliases: aliasesOf(schema) };
  const define = (type: Type) => (names.set(name, type), type);
  if (kind === 'fixed')
    return define({
      kind,
      ...named,
      ...logical,
      size: isCount(schema.size) ? schema.size : invalid('a size', schema.size),
    });
  if (kind === 'enum') {
    const symbols = listOf('symbols', schema.symbols).map((symbol) => textOf('a symbol', symbol));
    return define({ kind, ...named, symbols, fallback: symbols.find((symbol) => symbol === schema.default) });
  }
  // It is defined before its fields are, since they may refer to it.
  const fields: Field[] = [];
  const record = define({ kind: 'record', ...named, fields });
  for (const field of listOf('fields', schema.fields)) {
    if (!isPlainObject(field)) invalid('a field', field);
    const type = parseSchema(field.type, names, name.split('.').slice(0, -1).join('.'));
    fields.push({ name: textOf('a name', field.name), aliases: aliasesOf(field), type, fallback: field.default });
  }
  return record;
}
