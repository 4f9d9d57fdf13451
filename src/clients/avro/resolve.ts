// Reads what was written with one schema as a value of another, by Avro's rules of schema resolution.
//
// It is our own because a bad message must become a dead letter. avsc 5.7.9 ends the process for want of memory on the
// bytes fe ff ff ff 0f 02 as an array of ints, and turns a string that is not UTF-8 into U+FFFD without a word. Its
// records are also class instances, which a checkpoint cannot hold.
import type { Input } from './input.js';
import type { Type, TypeOf } from './schema.js';
import { decimalOf, defaultOf, type BigInteger } from './values.js';

export type Read = (input: Input) => unknown;

const PROMOTIONS: Partial<Record<Type['kind'], readonly Type['kind'][]>> = {
  int: ['long', 'float', 'double'],
  long: ['float', 'double'],
  float: ['double'],
  string: ['bytes'],
  bytes: ['string'],
};

const promotes = (written: Type, wanted: Type) => PROMOTIONS[written.kind]?.includes(wanted.kind) ?? false;
const shortName = (name: string) => name.slice(name.lastIndexOf('.') + 1);
const nameOf = (type: Type) => ('name' in type ? type.name : (type.logicalType ?? type.kind));

/** A mismatch fails only the messages that come to it. */
const failing = (problem: string) => (): never => {
  throw new Error(problem);
};

/** The branch of the wanted union that a written type goes to. */
function branchFor(written: Type, branches: readonly Type[]): Type | undefined {
  const alike = branches.filter(({ kind }) => kind === written.kind);
  if (!('name' in written)) return alike[0] ?? branches.find((branch) => promotes(written, branch));
  const isCalled = (branch: Type) =>
    'name' in branch && [branch.name, ...branch.aliases].some((name) => shortName(name) === shortName(written.name));
  return alike.find((branch) => nameOf(branch) === written.name) ?? alike.find(isCalled);
}

export function resolve(writer: Type, reader: Type, bigInteger: BigInteger): Read {
  const records = new Map<Type, Map<Type, Read>>();

  /** @param where Names the place in the schema, for an error. */
  function read(written: Type, wanted: Type, where: string): Read {
    if (written.kind === 'union') {
      const branches = written.branches.map((branch) => read(branch, wanted, where));
      const unknown = failing(`${where} is of no type that its union has`);
      return (input) => (branches[input.int()] ?? unknown)(input);
    }
    const mismatch = failing(
      `${where} was written as ${nameOf(written)}, which schema cannot read as ${nameOf(wanted)}`,
    );
    if (wanted.kind === 'union') {
      const branch = branchFor(written, wanted.branches);
      return branch ? read(written, branch, where) : mismatch;
    }
    if (written.kind !== wanted.kind && !promotes(written, wanted)) return mismatch;
    // Avro itself would let microseconds pass for milliseconds.
    if (written.logicalType && wanted.logicalType && written.logicalType !== wanted.logicalType) return mismatch;

    switch (wanted.kind) {
      case 'null':
        return () => null;
      case 'boolean':
        return (input) => input.boolean();
      case 'int':
        return (input) => input.int();
      case 'long':
        return (input) => {
          const value = input.long();
          return typeof value === 'bigint' ? bigInteger(value) : value;
        };
      case 'float':
      case 'double':
        if (written.kind === 'float') return (input) => input.float();
        if (written.kind === 'double') return (input) => input.double();
        return wanted.kind === 'float' ? (input) => Math.fround(Number(input.long())) : (input) => Number(input.long());
      case 'string':
        return (input) => input.string();
      case 'bytes':
      case 'fixed': {
        const size = written.kind === 'fixed' ? written.size : undefined;
        if (wanted.kind === 'fixed' && wanted.size !== size) return mismatch;
        if (wanted.scale === undefined) return (input) => input.bytes(size);
        const scale = written.scale ?? wanted.scale;
        return (input) => decimalOf(input.bytes(size), scale);
      }
      case 'enum': {
        const { symbols } = written as TypeOf<'enum'>;
        const known = symbols.map((symbol) => (wanted.symbols.includes(symbol) ? symbol : wanted.fallback));
        return (input) => {
          const index = input.int();
          return known[index] ?? failing(`${where} has the unknown symbol ${symbols[index] ?? `number ${index}`}`)();
        };
      }
      case 'array':
      case 'map': {
        const item = read((written as TypeOf<'array'>).items, wanted.items, `an item of ${where}`);
        const entry = (input: Input) => [input.string(), item(input)] as const;
        return wanted.kind === 'array'
          ? (input) => input.items(item)
          : (input) => Object.fromEntries(input.items(entry));
      }
      case 'record':
        return records.get(written)?.get(wanted) ?? record(written as TypeOf<'record'>, wanted);
    }
  }

  function record(written: TypeOf<'record'>, wanted: TypeOf<'record'>): Read {
    /** A field that is not wanted has no name, and is read only to get past it. */
    const steps: { name: string | undefined; read: Read }[] = [];
    const readRecord: Read = (input) => {
      let value: Record<string, unknown> = {};
      for (const { name, read } of steps) {
        const field = read(input);
        if (name === '__proto__') value = { ...value, [name]: field };
        else if (name !== undefined) value[name] = field;
      }
      return value;
    };
    // It is known before its fields are, since they may lead back to it.
    records.set(written, (records.get(written) ?? new Map<Type, Read>()).set(wanted, readRecord));

    const missing = new Set(wanted.fields);
    const isWritten = (name: string) => written.fields.some((field) => field.name === name);
    for (const { name, type } of written.fields) {
      const field =
        wanted.fields.find((field) => field.name === name) ??
        [...missing].find((field) => field.aliases.includes(name) && !isWritten(field.name));
      if (field) missing.delete(field);
      steps.push({ name: field?.name, read: read(type, field?.type ?? type, `the field '${name}'`) });
    }
    for (const { name, type, fallback } of missing) {
      const none = failing(`it has no field '${name}', for which schema gives no default`);
      steps.push({ name, read: fallback === undefined ? none : () => defaultOf(type, fallback, bigInteger) });
    }
    return readRecord;
  }

  return read(writer, reader, 'it');
}
