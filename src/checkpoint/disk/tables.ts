import { encodeValue } from '../../state/codec.js';
import { ValueReader } from '../../state/value-reader.js';
import type { Stamp } from '../log-extent.js';
import type { LogWriter } from '../log-format.js';
import type { Folder } from './folder.js';
import { keyAt, rangeOf } from './keys.js';
import { Table, type Listed, type Shared } from './table.js';
import { WriteBehind } from './write-behind.js';

/** A folder of any other format is built again, so this is no stored format. Raise it with any change to this folder. */
const FORMAT = 3;
const CATALOG = Uint8Array.of(0, 1);
/** How many keys of tables that were cleared go in a commit, besides as many as it writes. */
const MIN_DELETED = 5000;
/**
 * Ids below this sort before the others, and go to the tables of single values. Rising keys fill LMDB's pages only if
 * no key comes after them, and otherwise leave each half empty.
 */
const EARLY_IDS = 0x80;
/** No operation of a log is much shorter. */
const BYTES_PER_PAGE = 8;

interface Catalog {
  readonly format: number;
  /** The tables hold nothing later than this. There is none while they are being built. */
  stamp: Stamp | undefined;
  /** They hold all of the log's parts before this one. To take in a later part a second time does no harm. */
  wholeTo: number;
  readonly tables: Listed[];
  nextId: number;
  nextEarlyId: number;
  /** The ids of tables and indexes that are no more, and may still have keys. */
  readonly dead: number[];
  /** The last row that the sweep from this part has copied. */
  swept: { readonly from: number; readonly table: number; readonly key: Uint8Array } | undefined;
}

/** All the tables of a folder. What is known of them is written with every transaction. */
export class Tables implements Shared {
  readonly all: Table[];
  readonly behind = new WriteBehind(this.write.bind(this));
  private readonly catalog: Catalog;
  /** What `wholeTo` will be when nothing is behind. */
  private givenTo: number;
  /** Where the sweep will have got to if the commit at hand goes through. */
  private swept: Catalog['swept'];
  /** The table whose rows are being written, and the database's count of keys before them. */
  private run: { id: number; listed: Listed | undefined; count: number } | undefined;
  /** Why a transaction was undone. The catalog no longer describes the database, so there can be no other. */
  private failure: Error | undefined;

  constructor(readonly folder: Folder) {
    const saved = folder.get(CATALOG)?.value() as Catalog | undefined;
    const empty = {
      format: FORMAT,
      stamp: undefined,
      wholeTo: 0,
      tables: [],
      nextId: EARLY_IDS,
      nextEarlyId: 1,
      dead: [],
      swept: undefined,
    };
    this.catalog = saved?.format === FORMAT ? saved : empty;
    ({ swept: this.swept, wholeTo: this.givenTo } = this.catalog);
    this.all = this.catalog.tables.map((listed) => new Table(this, listed));
  }

  get stamp(): Stamp | undefined {
    return this.catalog.stamp;
  }

  get wholeTo(): number {
    return this.catalog.wholeTo;
  }

  /** The tables may lack what has been committed. The next start takes it in from the log. */
  get failed(): boolean {
    return this.failure !== undefined;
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
      id: map === 'cells' && catalog.nextEarlyId < EARLY_IDS ? catalog.nextEarlyId++ : catalog.nextId++,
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

  /** Has `read` give the tables some of a log that leads to `stamp`. With no stamp, they are of no use after a crash. */
  takeIn(read: () => void, bytes: number, stamp: Stamp | undefined): void {
    this.transact(() => {
      this.catalog.stamp = stamp;
      read();
    }, this.roomFor(bytes));
  }

  /** The tables have been given all of the log up to `stamp`. */
  reach(stamp: Stamp): void {
    this.catalog.stamp = stamp;
    this.givenTo = stamp.to;
    this.flush();
  }

  /** As `takeIn`, for the changes of one commit. Two buffers of `allowance` bytes may be left behind. */
  commit(read: () => void, bytes: number, stamp: Stamp | undefined, allowance: number): void {
    const { catalog, behind } = this;
    const commit = () => {
      read();
      this.givenTo = stamp?.to ?? 0;
      catalog.wholeTo = behind.step(this.givenTo, bytes, allowance) ?? catalog.wholeTo;
      this.endRun();
      this.deleteDead(Math.ceil(bytes / BYTES_PER_PAGE));
      catalog.swept = this.swept;
    };
    this.takeIn(commit, bytes, stamp);
  }

  flush(): void {
    this.transact(() => {
      this.behind.flush();
      this.endRun();
      this.catalog.wholeTo = this.givenTo;
    }, this.roomFor(0));
  }

  tryToFlush(): void {
    try {
      if (this.behind.bytes > 0) this.flush();
    } catch {
      // The disk is full, or the folder is no longer ours.
    }
  }

  transact(change: () => void, room: { bytes: number; pages: number }): void {
    if (this.failure) throw this.failure;
    try {
      this.folder.transact(() => {
        change();
        const bytes = encodeValue(this.catalog);
        this.folder.put(CATALOG, bytes, 0, bytes.length);
      }, room);
    } catch (error) {
      throw (this.failure = error as Error);
    }
  }

  /** See `StateHome`. It waits until all that is behind is in the log from `from` on, and then need not copy that. */
  sweep(from: number, writer: LogWriter, bytes: number): boolean {
    const { catalog, folder, behind } = this;
    if (catalog.wholeTo < from) return false;
    const last = catalog.swept?.from === from ? catalog.swept : undefined;
    const left = catalog.tables.filter(({ id }) => id >= (last?.table ?? 0)).sort((a, b) => a.id - b.id);
    for (const { owner, map, id } of left) {
      const [start, end] = rangeOf(id);
      for (const [key, row] of folder.rows(id === last?.table ? last.key : start, end, true)) {
        if (!behind.get(key)) writer.row(owner, map, row.bytes, row.at, row.end);
        if (writer.length < bytes) continue;
        this.swept = { from, table: id, key };
        return false;
      }
    }
    this.swept = undefined;
    return true;
  }

  /** For this much of a log, and all that is behind. */
  private roomFor(bytes: number): { bytes: number; pages: number } {
    return { bytes: bytes + this.behind.bytes, pages: bytes / BYTES_PER_PAGE + this.behind.left };
  }

  /** Writes a row that was behind, unless its table has been cleared since. */
  private write(bytes: Uint8Array, keyFrom: number, keyTo: number, from: number, to: number): void {
    const { folder } = this;
    const id = new ValueReader(bytes, keyFrom, keyTo).natural();
    if (id !== this.run?.id) {
      this.endRun();
      this.run = { id, listed: this.catalog.tables.find((listed) => listed.id === id), count: folder.count };
    }
    if (!this.run.listed) return;
    if (from < to) folder.put(keyAt(bytes, keyFrom, keyTo), bytes, from, to);
    else folder.remove(keyAt(bytes, keyFrom, keyTo));
  }

  private endRun(): void {
    if (this.run?.listed) this.run.listed.size += this.folder.count - this.run.count;
    this.run = undefined;
  }

  private deleteDead(written: number): void {
    const { folder } = this;
    const { dead } = this.catalog;
    for (let left = MIN_DELETED + written; dead.length > 0; dead.shift()) {
      for (const key of folder.keys(...rangeOf(dead[0]))) {
        folder.remove(key);
        if (--left === 0) return;
      }
    }
  }
}
