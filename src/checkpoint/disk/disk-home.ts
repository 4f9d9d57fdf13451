import { setImmediate } from 'node:timers/promises';
import { keyId } from '../../batch/keys.js';
import { MicroBatchError } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { wait, type Coroutine } from '../../runtime/eventually.js';
import { CachedMap } from '../../state/cached-map.js';
import { HeapMap } from '../../state/heap-map.js';
import { StateSpace } from '../../state/state-space.js';
import { leadsTo, type Stamp } from '../log-extent.js';
import { LogReader, type LogWriter } from '../log-format.js';
import type { Owner } from '../owner.js';
import type { SavedLog, StateHome } from '../state-home.js';
import { Folder, loadLmdb } from './folder.js';
import { Tables } from './tables.js';

/** The jobs that have one `diskState` open divide its cache. */
export interface CacheShare {
  readonly bytes: number;
  readonly homes: Set<DiskHome>;
}

/** How many bytes of rows a rebuild gathers and sorts. To write them holds up the event loop. */
const REBUILT_AT_ONCE = 24 * 2 ** 20;
const PAUSE_EVERY = 4 * 2 ** 20;
const FILE_BYTES_PER_BYTE = 6;
/** The most that each buffer of rows behind may hold, which a start after a crash takes in again, and its share of the cache's size. */
const MAX_BEHIND = 8 * 2 ** 20;
const BEHIND_SHARE = 1 / 8;

/** One job's state in a folder, which is a function of the checkpoint's log: it takes in what has been committed. */
export class DiskHome implements StateHome {
  protected folder: Folder | undefined;
  private closing: Promise<void> | undefined;
  private tables!: Tables;
  private settled = 0;

  constructor(
    private readonly path: string,
    private readonly cache: CacheShare,
    private readonly logger: Logger,
  ) {}

  space(owner: string, saved: boolean): StateSpace {
    const space: StateSpace = new StateSpace(saved, {
      cached: (map) => new CachedMap(this.tables.table(owner, map), !space.onRecord, space.maps),
      loaded: (map) => this.fill(new HeapMap(true), owner, map),
    });
    return space;
  }

  *load(log: SavedLog | undefined, owners: readonly Owner[]): Coroutine<void> {
    yield* wait(loadLmdb());
    this.cache.homes.add(this);
    if (!log?.extent.runs || !(yield* this.catchUp(log))) {
      this.open(false, log ? FILE_BYTES_PER_BYTE * (log.extent.snapshotBytes + log.extent.changeBytes) : 0);
      const { parts } = log?.extent ?? {};
      if (parts && parts[1] > parts[0]) this.logger.info(`Building the state in ${this.path} from the checkpoint.`);
      if (log) yield* this.takeIn(log, log.extent.parts[0]);
    }
    for (const { name, state } of owners) {
      for (const { listed } of this.tables.all.filter(({ listed }) => listed.owner === name)) {
        const map = state.maps.get(listed.map);
        if (map instanceof HeapMap) this.fill(map, name, listed.map);
        else if (state.maps.delete(listed.map) || listed.size > 0) state.open(listed.map);
      }
    }
  }

  sweep(from: number, _: readonly Owner[], writer: LogWriter, bytes: number): boolean {
    return this.tables.sweep(from, writer, bytes);
  }

  settle(changes: Uint8Array, owners: readonly Owner[], stamp?: Stamp): void {
    const { tables } = this;
    const mapOf = (owner: string, map: string) => owners.find(({ name }) => name === owner)?.state.maps.get(map);
    const reader = new LogReader({
      drop: (owner) => tables.drop(owner),
      select(owner, map) {
        const table = tables.table(owner, map);
        table.adopt(mapOf(owner, map)!.layout ?? 'keys');
        return table;
      },
    });
    if (++this.settled === 2) tables.folder.proven();
    const behind = Math.min(MAX_BEHIND, BEHIND_SHARE * this.allowed);
    tables.commit(() => (reader.push(changes), reader.end()), changes.length, stamp, behind);
    this.makeRoom(owners.flatMap(({ state }) => [...state.maps.values()].filter((map) => map instanceof CachedMap)));
  }

  async read({ name, state }: Owner, map: string, key: unknown): Promise<unknown> {
    const read = (tables: Tables) => (state.onRecord ? tables.find(name, map)?.read(keyId(key))?.value : undefined);
    if (this.tables.failed) throw this.tables.folder.gone();
    if (!this.closing) return read(this.tables);
    await this.closing;
    return this.tables.folder.reopened((folder) => read(new Tables(folder)));
  }

  pause(): Promise<void> {
    return setImmediate();
  }

  close(): Promise<void> | undefined {
    this.cache.homes.delete(this);
    if (!this.closing) this.tables?.tryToFlush();
    return (this.closing ??= this.folder?.close());
  }

  private get allowed(): number {
    return this.cache.bytes / this.cache.homes.size;
  }

  private open(reuse: boolean, expectedBytes = 0): void {
    this.folder?.discard();
    this.tables = new Tables((this.folder = Folder.open(this.path, reuse, expectedBytes)));
  }

  /** Returns whether the folder that is there could be brought up to date. */
  private *catchUp(log: SavedLog): Coroutine<boolean> {
    try {
      if (!this.folder) this.open(true);
      const { stamp, wholeTo } = this.tables;
      if (!stamp || !leadsTo(stamp, log.extent) || wholeTo < log.extent.parts[0]) return false;
      yield* this.takeIn(log, wholeTo);
      return true;
    } catch (error) {
      if (error instanceof MicroBatchError && error.code === 'STATE_FAILED') return false;
      throw error;
    }
  }

  private *takeIn(log: SavedLog, from: number): Coroutine<void> {
    const { tables } = this;
    const reader = yield* log.reader(from, {
      drop: (owner) => tables.drop(owner),
      select: (owner, map) => (log.owners.some(({ name }) => name === owner) ? tables.table(owner, map) : undefined),
    });
    const stamp = tables.stamp && log.stamp;
    let bytes = 0;
    yield* log.read([from, log.stamp.to], (part) => {
      tables.takeIn(() => reader.push(part), part.length, stamp);
      if (tables.behind.bytes >= REBUILT_AT_ONCE) tables.flush();
      return (bytes += part.length) < PAUSE_EVERY ? undefined : ((bytes = 0), this.pause());
    });
    tables.takeIn(() => reader.end(), 0, stamp);
    tables.reach(log.stamp);

    for (const { name, layouts = {} } of log.owners) {
      for (const [map, layout] of Object.entries(layouts)) {
        const steps = tables.table(name, map).arranging(layout);
        while (!steps.next().done) yield this.pause();
      }
    }
  }

  private fill(map: HeapMap, owner: string, name: string): HeapMap {
    for (const { key, value, time, order } of this.tables.table(owner, name).all())
      map.restore(key, value, time, order, 0);
    return map;
  }

  private makeRoom(maps: readonly CachedMap[]): void {
    const { allowed } = this;
    let [young, old] = [0, 0];
    for (const map of maps) {
      map.settle();
      young += map.weight.young;
      old += map.weight.old;
    }
    if (2 * young > allowed || young + old > allowed) for (const map of maps) map.age();
    if (young > allowed) for (const map of maps) map.age();
  }
}
