import { Partition } from '../../batch/partition.js';
import { planOf, type Plan } from '../../batch/plan.js';
import { NO_VALUES } from '../../batch/row-index.js';
import { Table } from '../../batch/table.js';
import type { Pair } from '../../batch/types.js';
import type { Scratch } from '../../checkpoint/state-home.js';
import { MicroBatchError } from '../../common/errors.js';
import type { StateMap } from '../../state/state-map.js';

export type Row = Pair<unknown, unknown>;

export interface Notes<V> {
  get(id: unknown): V | undefined;
  set(id: unknown, value: V): void;
  delete(id: unknown): void;
  clear(): void;
}

/** Where a `kafkaTable` keeps all that grows with its keys. */
export interface TableRows {
  clear(): void;
  /** A value of `undefined` deletes its key. */
  patch(changes: readonly Row[]): void;
  /** The rows as they are now. */
  plan(): Plan<Row>;
  /** An empty map beside the rows, in place of any earlier one of that name. */
  notes<V>(name: string): Notes<V>;
}

/** How many messages are applied, or keys looked up, before the heap is given the chance to forget them. */
export const ROWS_AT_ONCE = 32_768;
const CHUNK = 256;

export class HeapRows implements TableRows {
  private table!: Table<unknown, unknown>;

  constructor(private readonly label: string) {}

  clear(): void {
    this.table = Table.of([], { label: this.label });
  }

  patch(changes: readonly Row[]): void {
    this.table = this.table.patch(changes);
  }

  plan(): Plan<Row> {
    return this.table.plan();
  }

  notes<V>(): Notes<V> {
    return new Map<unknown, V>();
  }
}

/** The disk holds one version of the rows, so a plan of an earlier one refuses to be read. */
export class DiskRows implements TableRows {
  private rows!: StateMap;
  private version = 0;
  private lookups = 0;

  constructor(
    private readonly label: string,
    private readonly scratch: Scratch,
  ) {}

  clear(): void {
    this.version++;
    this.rows = this.scratch.emptied('rows');
  }

  patch(changes: readonly Row[]): void {
    if (changes.length > 0) this.version++;
    for (const [key, value] of changes) {
      if (value === undefined) this.rows.delete(key);
      else this.rows.set(key, value);
    }
    try {
      this.scratch.flush();
    } catch (cause) {
      if (!(cause instanceof MicroBatchError) || cause.code !== 'UNSAVABLE_VALUE') throw cause;
      const advice =
        'With diskState the table is on disk: have its decoder give such data, and convert it after the join.';
      throw new MicroBatchError(cause.code, `${cause.message} ${advice}`, { cause });
    }
  }

  plan(): Plan<Row> {
    const { version } = this;
    const { size } = this.rows;
    const partition = Partition.chunked(() => this.chunks(version), size);
    return {
      ...planOf(`${this.label}: ${size} rows, indexed, stays on disk`, 'table', [partition]),
      hashed: true,
      index: { table: true, lookup: (key) => this.lookup(key, version) },
    };
  }

  notes<V>(name: string): Notes<V> {
    return this.scratch.emptied<unknown, V>(name);
  }

  private lookup(key: unknown, version: number): readonly unknown[] {
    this.requireCurrent(version);
    if (++this.lookups % ROWS_AT_ONCE === 0) this.scratch.flush();
    const value = this.rows.get(key);
    return value === undefined ? NO_VALUES : [value];
  }

  private *chunks(version: number): Iterable<Row[]> {
    let chunk: Row[] = [];
    this.requireCurrent(version);
    for (const { key, value } of this.rows.scan()) {
      if (chunk.push([key, value]) < CHUNK) continue;
      yield chunk;
      chunk = [];
      this.requireCurrent(version);
    }
    yield chunk;
  }

  private requireCurrent(version: number): void {
    if (version === this.version) return;
    throw new MicroBatchError(
      'INVALID_JOB',
      `A batch of a ${this.label} on disk, or of a join with it, was read after its tick, when the table had changed. ` +
        'To keep a batch for later, collect() it in its own tick.',
    );
  }
}
