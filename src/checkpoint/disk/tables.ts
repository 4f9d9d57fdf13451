import { encodeValue } from '../../state/codec.js';
import type { Stamp } from '../log-extent.js';
import type { LogWriter } from '../log-format.js';
import type { Folder } from './folder.js';
import { rangeOf } from './keys.js';
import { Table, type Listed, type Shared } from './table.js';

/** A folder of any other format is built again, so this is no stored format. Raise it with any change to this folder. */
const FORMAT = 2;
const CATALOG = Uint8Array.of(0, 1);
/** How many keys of tables that were cleared go in a commit, besides as many as it writes. */
const MIN_DELETED = 5000;

interface Catalog {
  readonly format: number;
  /** What the tables hold. There is none while they are being filled. */
  stamp: Stamp | undefined;
  readonly tables: Listed[];
  nextId: number;
  /** The ids of tables and indexes that are no more, and may still have keys. */
  readonly dead: number[];
  /** The last row that the sweep from this part has copied. */
  swept: { readonly from: number; readonly table: number; readonly key: Uint8Array } | undefined;
}

/** All the tables of a folder. What is known of them is written with every transaction. */
export class Tables implements Shared {
  counting = true;
  readonly all: Table[];
  private readonly catalog: Catalog;

  constructor(readonly folder: Folder) {
    const saved = folder.get(CATALOG)?.value() as Catalog | undefined;
    const empty = { format: FORMAT, stamp: undefined, tables: [], nextId: 1, dead: [], swept: undefined };
    this.catalog = saved?.format === FORMAT ? saved : empty;
    this.all = this.catalog.tables.map((listed) => new Table(this, listed));
  }

  get stamp(): Stamp | undefined {
    return this.catalog.stamp;
  }

  /** It is written with the next transaction, or the one at hand. */
  set stamp(stamp: Stamp | undefined) {
    this.catalog.stamp = stamp;
  }

  find(owner: string, map: string): Table | undefined {
    return this.all.find(({ listed }) => listed.owner === owner && listed.map === map);
  }

  table(owner: string, map: string): Table {
    const { catalog } = this;
    const found = this.find(owner, map);
    if (found) return found;
    const listed: Listed = {
      owner,
      map,
      id: catalog.nextId++,
      index: catalog.nextId++,
      layout: 'keys',
      size: 0,
      added: 0,
    };
    catalog.tables.push(listed);
    this.all.push(new Table(this, listed));
    return this.all.at(-1)!;
  }

  drop(owner: string): void {
    for (const table of this.all) if (table.listed.owner === owner) table.clear();
  }

  replace(id: number): number {
    this.catalog.dead.push(id);
    return this.catalog.nextId++;
  }

  transact(change: () => void, room?: { bytes: number; pages: number }): void {
    this.folder.transact(() => {
      change();
      const bytes = encodeValue(this.catalog);
      this.folder.put(CATALOG, bytes, 0, bytes.length);
    }, room);
  }

  /** Within a transaction. */
  deleteDead(written: number): void {
    const { folder } = this;
    const { dead } = this.catalog;
    for (let left = MIN_DELETED + written; dead.length > 0; dead.shift()) {
      for (const key of folder.keys(...rangeOf(dead[0]))) {
        folder.remove(key);
        if (--left === 0) return;
      }
    }
  }

  /** See `StateHome`. */
  sweep(from: number, writer: LogWriter, bytes: number): boolean {
    const { catalog, folder } = this;
    const last = catalog.swept?.from === from ? catalog.swept : undefined;
    const left = catalog.tables.filter(({ id }) => id >= (last?.table ?? 0)).sort((a, b) => a.id - b.id);
    for (const { owner, map, id } of left) {
      const [start, end] = rangeOf(id);
      for (const [key, row] of folder.rows(id === last?.table ? last.key : start, end, true)) {
        writer.row(owner, map, row.bytes, row.at, row.end);
        if (writer.length < bytes) continue;
        catalog.swept = { from, table: id, key };
        return false;
      }
    }
    catalog.swept = undefined;
    return true;
  }
}
