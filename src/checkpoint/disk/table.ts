import { keyId } from '../../batch/keys.js';
import type { Rows } from '../../state/cached-map.js';
import { groupOf, isGrouped, isTimed, type Entry, type Layout } from '../../state/entry.js';
import { ValueReader } from '../../state/value-reader.js';
import { ValueWriter } from '../../state/value-writer.js';
import { readRow, writeRow, type MapVisitor } from '../log-format.js';
import type { Folder } from './folder.js';
import { indexKey, pastGroup, rangeOf, rowKey, rowKeyIn, rowKeyOf, timeRange } from './keys.js';
import type { WriteBehind } from './write-behind.js';

/** What a folder notes of a table. */
export interface Listed {
  readonly owner: string;
  readonly map: string;
  id: number;
  /** The id of its index. */
  index: number;
  layout: Layout;
  /** The rows in the database, which leaves out those that are behind. */
  size: number;
  added: number;
}

/** What tables share. */
export interface Shared {
  readonly folder: Folder;
  /** It has rows only of tables with no index. */
  readonly behind: WriteBehind;
  /** Writes all that is behind. Not within a transaction. */
  flush(): void;
  /** Gives a new id, and has the keys under the old one deleted by and by. */
  replace(id: number): number;
  transact(change: () => void, room: { bytes: number; pages: number }): void;
}

const NOTHING = new Uint8Array(0);
const INDEXED_AT_ONCE = 100_000;

/** The rows of one map in a folder, and their index. They change only as a log tells them to. */
export class Table implements Rows, MapVisitor {
  private readonly traffic = { rows: 0, bytes: 0 };
  /** Some of its rows may be behind. */
  private deferred = false;

  constructor(
    private readonly shared: Shared,
    readonly listed: Listed,
  ) {}

  get size(): number {
    if (this.deferred && this.shared.behind.bytes > 0) this.shared.flush();
    this.deferred = false;
    return this.listed.size;
  }

  get added(): number {
    return this.listed.added;
  }

  get rowBytes(): number {
    return this.traffic.bytes / (this.traffic.rows || 1);
  }

  read(id: unknown): Entry | undefined {
    const key = rowKey(this.listed.id, id);
    const row = this.rowAt(key);
    if (!row) this.shared.folder.confirmAbsent(key);
    if (!row || row.done) return undefined;
    // Most text is its own id, and then the cache need not hold it twice.
    return this.entryOf(row, typeof id === 'string' && id.charCodeAt(0) !== 0 ? id : undefined);
  }

  *ordered(group?: unknown, from = -Infinity, to = Infinity): Iterable<Entry> {
    for (const key of this.shared.folder.keys(...timeRange(this.listed.index, group, from, to)))
      yield this.indexed(key);
  }

  *heads(): Iterable<Entry> {
    const { index } = this.listed;
    const [, end] = rangeOf(index);
    for (let [key] = timeRange(index, undefined, 0, 0); ;) {
      [key] = this.shared.folder.keys(pastGroup(key), end);
      if (!key) return;
      yield this.indexed(key);
    }
  }

  *all(): Iterable<Entry> {
    if (this.size === 0) return;
    for (const [, row] of this.shared.folder.rows(...rangeOf(this.listed.id))) yield this.entryOf(row);
  }

  arrange(layout: Layout): void {
    Array.from(this.arranging(layout));
  }

  /** Builds the index for a layout, and yields between two transactions. If it is cut short, the table has none. */
  *arranging(layout: Layout): Generator<void, void> {
    const { listed, shared } = this;
    if (listed.layout === layout) return;
    let done = this.size === 0 || layout === 'keys';
    listed.layout = 'keys';
    listed.index = shared.replace(listed.index);
    const rows = shared.folder.rows(...rangeOf(listed.id));
    const step = () => {
      for (let n = 0, next; n < INDEXED_AT_ONCE && !(done = !!(next = rows.next()).done); n++)
        this.enter(readRow(next.value![1], layout === 'timeline'), layout);
    };
    while (!done) {
      shared.transact(step, { bytes: 64 * INDEXED_AT_ONCE, pages: INDEXED_AT_ONCE });
      if (!done) yield;
    }
    listed.layout = layout;
  }

  put(key: unknown, value: unknown, time: number, order: number | undefined): void {
    const writer = new ValueWriter();
    const old = order === undefined ? this.rowAt(rowKey(this.listed.id, keyId(key))) : undefined;
    writeRow(writer, key, value, time, order ?? (old && !old.done ? readRow(old, false).order : this.added));
    this.row(writer.bytes(), 0, writer.length);
  }

  row(bytes: Uint8Array, from: number, to: number): void {
    const { listed } = this;
    const reader = new ValueReader(bytes, from, to);
    reader.pass();
    if (listed.layout === 'keys') this.defer(rowKeyOf(listed.id, bytes, from, reader.at), bytes, from, to);
    else this.putIndexed(bytes, from, to);
    listed.added = Math.max(listed.added, reader.natural() + 1);
    this.note(to - from);
  }

  delete(key: unknown): void {
    const { listed } = this;
    const id = keyId(key);
    if (listed.layout === 'keys') return this.defer(rowKey(listed.id, id), NOTHING, 0, 0);
    const old = this.placeAt(rowKey(listed.id, id), listed.layout);
    if (!old) return;
    this.leave(old);
    this.shared.folder.remove(rowKey(listed.id, id));
    listed.size--;
  }

  /** Takes on a layout at no cost, if it has no rows. */
  adopt(layout: Layout): void {
    if (this.listed.size === 0 && !this.deferred) this.listed.layout = layout;
  }

  clear(): void {
    const { listed, shared } = this;
    listed.id = shared.replace(listed.id);
    listed.index = shared.replace(listed.index);
    listed.size = 0;
    this.deferred = false;
  }

  private entryOf(row: ValueReader, key?: string): Entry {
    this.note(row.end - row.at);
    return readRow(row, true, key);
  }

  /** A deletion that is behind gives an empty row. */
  private rowAt(key: Uint8Array): ValueReader | undefined {
    return (this.deferred ? this.shared.behind.get(key) : undefined) ?? this.shared.folder.get(key);
  }

  private defer(key: Uint8Array, bytes: Uint8Array, from: number, to: number): void {
    this.deferred = true;
    this.shared.behind.set(key, bytes, from, to);
  }

  private putIndexed(bytes: Uint8Array, from: number, to: number): void {
    const { listed } = this;
    const { layout } = listed;
    const entry = readRow(new ValueReader(bytes, from, to), layout === 'timeline');
    const id = keyId(entry.key);
    const old = this.placeAt(rowKey(listed.id, id), layout);
    const moved = old?.time !== entry.time || old.order !== entry.order;
    if (old && moved) this.leave(old);
    if (moved) this.enter(entry, layout);
    this.shared.folder.put(rowKey(listed.id, id), bytes, from, to);
    if (!old) listed.size++;
  }

  /** As much of a row as says where it is in the index. */
  private placeAt(key: Uint8Array, layout: Layout): Entry | undefined {
    const reader = this.shared.folder.get(key);
    return reader && readRow(reader, layout === 'timeline');
  }

  private indexed(key: Uint8Array): Entry {
    const { folder } = this.shared;
    // The index's entry has no value, but its checksum covers its place in the order.
    folder.listed(key);
    return this.entryOf(folder.listed(rowKeyIn(this.listed.id, key)));
  }

  private enter(entry: Entry, layout: Layout): void {
    const { folder } = this.shared;
    if (isTimed(layout)) folder.put(indexKey(this.listed.index, undefined, entry), NOTHING, 0, 0);
    if (isGrouped(layout)) folder.put(indexKey(this.listed.index, groupOf(layout, entry), entry), NOTHING, 0, 0);
  }

  private leave(entry: Entry): void {
    const { index, layout } = this.listed;
    if (isTimed(layout)) this.shared.folder.remove(indexKey(index, undefined, entry));
    if (isGrouped(layout)) this.shared.folder.remove(indexKey(index, groupOf(layout, entry), entry));
  }

  /** The mean follows about the last 64 MiB or 100,000 rows. */
  private note(bytes: number): void {
    const { traffic } = this;
    traffic.bytes += bytes;
    if (++traffic.rows < 100_000 && traffic.bytes < 2 ** 26) return;
    traffic.rows /= 2;
    traffic.bytes /= 2;
  }
}
