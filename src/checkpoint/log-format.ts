// State is saved as a log of changes, so a commit costs the same however many keys there are. A tree on disk would
// rewrite a page for each changed key. This is a stored format: operations may be added, never changed.
import { Entry } from '../state/entry.js';
import { ValueReader } from '../state/value-reader.js';
import { ValueWriter } from '../state/value-writer.js';

const Op = {
  /** An owner's name and a map's name: the map that the next operations apply to. */
  select: 0,
  /** A key and a value. A new key comes after all others. */
  put: 1,
  /** The same and a time. */
  putTimed: 2,
  /** A key. */
  delete: 3,
  clear: 4,
  /** Version 2: a length and a row, which is a key, its order, its time and its value. */
  row: 5,
  /** Version 2: an owner's name. All its maps are cleared. */
  drop: 6,
} as const;

export interface MapVisitor {
  /** With no `order`, the key keeps the one that it has, and a new key comes after all others. */
  put(key: unknown, value: unknown, time: number, order: number | undefined): void;
  /** If it is there, it gets the puts that have an order, undecoded. */
  row?(bytes: Uint8Array, from: number, to: number): void;
  delete(key: unknown): void;
  clear(): void;
}

export interface LogVisitor {
  /** Who is to see the operations on a map, if anyone. It is asked many times for each. */
  select(owner: string, map: string): MapVisitor | undefined;
  /** All the maps of this owner are cleared. */
  drop(owner: string): void;
}

export function writeRow(writer: ValueWriter, key: unknown, value: unknown, time: number, order: number): void {
  writer.value(key);
  writer.natural(order);
  writer.value(time);
  writer.value(value);
}

/** @param known The row's key, which then is not decoded. */
export function readRow(reader: ValueReader, withValue = true, known?: string): Entry {
  const key = known === undefined ? reader.value() : (reader.pass(), known);
  const order = reader.natural();
  const time = reader.value() as number;
  return new Entry(key, withValue ? reader.value() : undefined, time, order);
}

export function giveRow(map: MapVisitor, bytes: Uint8Array, from: number, to: number): void {
  if (map.row) return map.row(bytes, from, to);
  const { key, value, time, order } = readRow(new ValueReader(bytes, from, to));
  map.put(key, value, time, order);
}

export class LogWriter {
  /** The number of puts and deletes. */
  operations = 0;
  private writer = new ValueWriter();
  private owner: string | undefined;
  private map: string | undefined;

  get length(): number {
    return this.writer.length;
  }

  /** @throws UNSAVABLE_VALUE, after which the writer is of no use. */
  put(owner: string, map: string, key: unknown, value: unknown, time = 0, order?: number): void {
    const writer = this.begin(owner, map, order !== undefined ? Op.row : time === 0 ? Op.put : Op.putTimed);
    if (order === undefined) {
      writer.value(key);
      writer.value(value);
      if (time !== 0) writer.value(time);
    } else {
      const start = writer.beginSized();
      writeRow(writer, key, value, time, order);
      writer.endSized(start);
    }
  }

  /** Puts a row that is encoded already. */
  row(owner: string, map: string, bytes: Uint8Array, from: number, to: number): void {
    this.begin(owner, map, Op.row).sized(bytes, from, to);
  }

  delete(owner: string, map: string, key: unknown): void {
    this.begin(owner, map, Op.delete).value(key);
  }

  clear(owner: string, map: string): void {
    this.begin(owner, map, Op.clear);
  }

  drop(owner: string): void {
    this.writer.natural(Op.drop);
    this.writer.value(owner);
    this.owner = undefined;
  }

  /** What has been written, which can be read without what came before. The writer starts again. */
  take(): Uint8Array {
    const bytes = this.writer.bytes();
    this.writer = new ValueWriter();
    this.owner = undefined;
    this.operations = 0;
    return bytes;
  }

  private begin(owner: string, map: string, op: number): ValueWriter {
    const { writer } = this;
    if (owner !== this.owner || map !== this.map) {
      writer.natural(Op.select);
      writer.value((this.owner = owner));
      writer.value((this.map = map));
    }
    writer.natural(op);
    this.operations++;
    return writer;
  }
}

/** Reads a log that comes in pieces, which may be cut anywhere. Its errors have the code CORRUPT_DATA. */
export class LogReader {
  private map: MapVisitor | undefined;
  private pieces: Uint8Array[] = [];
  private length = 0;
  /** An operation that is longer than a piece is tried again only when there is twice as much of it. */
  private needed = 0;

  constructor(private readonly visitor: LogVisitor) {}

  push(piece: Uint8Array): void {
    this.pieces.push(piece);
    this.length += piece.length;
    if (this.length >= this.needed) this.read(false);
  }

  /** No operation is cut here. More pieces may follow. */
  end(): void {
    this.read(true);
  }

  private read(whole: boolean): void {
    const reader = new ValueReader(concat(this.pieces));
    let start = 0;
    try {
      for (; !reader.done; start = reader.at) this.operation(reader);
    } catch (error) {
      if (whole || !reader.short) throw error;
    }
    this.length -= start;
    this.pieces = this.length === 0 ? [] : [reader.bytes.subarray(start)];
    this.needed = 2 * this.length;
  }

  private operation(reader: ValueReader): void {
    const { map } = this;
    const op = reader.natural();
    if (op === Op.row) {
      const from = reader.skip(reader.natural());
      return map && giveRow(map, reader.bytes, from, reader.at);
    }
    if (op > Op.drop) throw reader.corrupt(`there is no operation ${op}`);
    if (op === Op.clear) return map?.clear();
    const first = reader.value();
    if (op === Op.delete) return map?.delete(first);
    if (op === Op.drop) return this.visitor.drop(first as string);
    const second = reader.value();
    if (op === Op.select) return void (this.map = this.visitor.select(first as string, second as string));
    const time = op === Op.putTimed ? (reader.value() as number) : 0;
    map?.put(first, second, time, undefined);
  }
}

export function concat(pieces: readonly Uint8Array[]): Uint8Array {
  if (pieces.length === 1) return pieces[0];
  const bytes = new Uint8Array(pieces.reduce((sum, piece) => sum + piece.length, 0));
  pieces.reduce((at, piece) => (bytes.set(piece, at), at + piece.length), 0);
  return bytes;
}
