import { keyId } from '../batch/keys.js';
import { MicroBatchError } from '../common/errors.js';
import { heapFullerThan, heapUse, UNUSABLE, type HeapUse } from '../common/heap.js';
import { byOrder, byTime, UNSAVED, type Entry, type Layout } from './entry.js';
import { StateMap } from './state-map.js';

/** A map as it was at the last commit. Each call makes new entries. */
export interface Rows {
  readonly size: number;
  /** Above every order so far. */
  readonly added: number;
  /** The mean size of the rows that have lately been read or written. */
  readonly rowBytes: number;
  read(id: unknown): Entry | undefined;
  /** By time and then by order: those of one group, or with no group all. */
  ordered(group?: unknown, from?: number, to?: number): Iterable<Entry>;
  heads(): Iterable<Entry>;
  all(): Iterable<Entry>;
  arrange(layout: Layout): void;
}

/** A key that was deleted or not found since the last commit. */
const ABSENT = null;
type Cache<K, V> = Map<unknown, Entry<K, V> | typeof ABSENT>;

/** Roughly what an entry takes in the heap: this much, and a multiple of its row. */
const ENTRY_BYTES = 140;
const HEAP_FACTOR = 3;
const MIN_QUOTA = 100_000;
/** The heap is looked at before entries of this size could have filled it, since a new entry's size is not known. */
const LARGE_ENTRY = 2 ** 16;
const LEAST_BETWEEN_LOOKS = 2 ** 21;
/** A batch fails when it has added this share of the heap, and what is alive leaves V8 no more than it needs. */
const GROWN = 0.1;
/** One whose entries weigh this share fails when the heap is `FULL`, since the tables that hold them double at once. */
const HEAVY = 0.4;
const FULL = 0.85;

/** The share of the heap past which V8 may abort. */
const brimOf = (limit: number) => Math.max(FULL, Math.min(0.92, 1 - UNUSABLE / limit));

/**
 * A map on disk, behind a cache. The disk changes only at a commit. All that a batch reads or changes stays in the
 * cache until then, and the indexes in the heap hold just the entries that have changed.
 */
export class CachedMap<K = unknown, V = unknown> extends StateMap<K, V> {
  size: number;
  /** An entry that is used moves to `young`. Making room forgets `old`, and puts `young` in its place. */
  private young: Cache<K, V> = new Map();
  private old: Cache<K, V> = new Map();
  private absent: unknown[] = [];
  /** Every key is in the cache. */
  private complete: boolean;
  /** The earliest row that has not changed, once it has been asked for, and those after it. */
  private due: { entry: Entry<K, V> | undefined; rest: Iterator<Entry<K, V>, undefined> } | undefined;
  /** How many more entries may come into the cache, or change, before the heap is looked at. */
  private unwatched = 0;
  /** The least that the heap has been seen to hold since the last commit. */
  private floor = heapUse()?.used ?? 0;

  /**
   * @param blind The rows are not those of this map until the next commit, which clears them.
   * @param family The maps of its operator, itself among them, which fill the heap together.
   */
  constructor(
    private readonly rows: Rows,
    private blind: boolean,
    private readonly family: ReadonlyMap<string, StateMap>,
  ) {
    super(true);
    this.size = blind ? 0 : rows.size;
    this.added = rows.added;
    this.complete = this.size === 0;
  }

  /** About how many bytes of the heap each generation takes. */
  get weight(): { young: number; old: number } {
    return { young: this.young.size * this.entryBytes, old: this.old.size * this.entryBytes };
  }

  override get quota(): number {
    return MIN_QUOTA + this.changes.length;
  }

  first(before = Infinity): Entry<K, V> | undefined {
    if (!this.due) {
      const rest = this.unchanged(() => this.rows.ordered(), true);
      this.due = { entry: rest.next().value, rest };
    }
    const { due } = this;
    while (due.entry?.savedIn === UNSAVED) due.entry = due.rest.next().value;
    const changed = this.timers!.first(before);
    if (!due.entry || due.entry.time >= before) return changed;
    return changed && byTime(changed, due.entry) < 0 ? changed : due.entry;
  }

  range(group: unknown, from = -Infinity, to = Infinity, limit = Infinity): readonly Entry<K, V>[] {
    const changed = this.groups!.range(group, from, to, limit);
    const found: Entry<K, V>[] = [];
    for (const entry of this.unchanged(() => this.rows.ordered(group, from, to), true))
      if (found.push(entry) === limit) break;
    return found.length === 0 ? changed : found.concat(changed).sort(byTime).slice(0, limit);
  }

  heads(): Iterable<Entry<K, V>> {
    return this.unchanged(() => this.rows.heads(), false);
  }

  [Symbol.iterator](): Iterator<Entry<K, V>> {
    const entries = this.complete
      ? [...this.old.values(), ...this.young.values()].filter((entry) => entry !== ABSENT)
      : [...this.unchanged(() => this.rows.all(), true), ...this.changed()];
    return entries.sort(byOrder).values();
  }

  *scan(group?: unknown): Iterable<Entry<K, V>> {
    yield* this.unchanged(() => (group === undefined ? this.rows.all() : this.rows.ordered(group)), false);
    yield* group === undefined ? this.changed() : this.groups!.range(group, -Infinity, Infinity, Infinity);
  }

  reader(key: K): () => V {
    const id = keyId(key);
    const cached = this.young.get(id) ?? this.old.get(id);
    return () => ((cached ?? this.rows.read(id) ?? readTooLate()) as Entry<K, V>).value;
  }

  arrange(layout: Layout): void {
    this.layout = layout;
    this.emptyIndexes();
    if (!this.blind) this.rows.arrange(layout);
  }

  /** The rows have taken in the changes. */
  settle(): void {
    for (const id of this.absent) if (this.young.get(id) === ABSENT) this.young.delete(id);
    this.absent = [];
    this.blind = false;
    this.due = undefined;
    this.unwatched = 0;
    this.floor = heapUse()?.used ?? 0;
    this.emptyIndexes();
  }

  /** Makes room, after `settle`. */
  age(): void {
    this.complete &&= this.old.size === 0;
    this.old = this.young;
    this.young = new Map();
  }

  protected find(id: unknown): Entry<K, V> | undefined {
    const cached = this.cached(id);
    if (cached !== undefined || this.complete) return cached ?? undefined;
    const entry = this.rows.read(id) as Entry<K, V> | undefined;
    if (!entry) this.absent.push(id);
    this.admit(id, entry ?? ABSENT);
    return entry;
  }

  protected keep(id: unknown, entry: Entry<K, V>): void {
    this.size++;
    this.admit(id, entry);
  }

  protected forget(id: unknown): void {
    this.size--;
    this.young.set(id, ABSENT);
    this.absent.push(id);
  }

  protected forgetAll(): void {
    this.size = 0;
    this.young = new Map();
    this.old = new Map();
    this.blind = this.complete = true;
    this.due = undefined;
  }

  protected override note(entry: Entry<K, V>): void {
    super.note(entry);
    this.index(entry);
    if (--this.unwatched < 0) this.checkHeap();
  }

  private get entryBytes(): number {
    return ENTRY_BYTES + HEAP_FACTOR * this.rows.rowBytes;
  }

  private changed(): Entry<K, V>[] {
    return this.changes.filter(({ removed }) => !removed);
  }

  /** Leaves out the rows that have changed. With `cache`, it gives the one entry of each key, which may be changed. */
  private *unchanged(rows: () => Iterable<Entry>, cache: boolean): Generator<Entry<K, V>, undefined> {
    if (this.blind || this.rows.size === 0) return;
    for (const row of rows() as Iterable<Entry<K, V>>) {
      const id = keyId(row.key);
      const cached = this.cached(id);
      if (cached === ABSENT || cached?.savedIn === UNSAVED) continue;
      if (cache && !cached) this.admit(id, row);
      yield cached ?? row;
    }
  }

  private cached(id: unknown): Entry<K, V> | typeof ABSENT | undefined {
    let entry = this.young.get(id);
    if (entry !== undefined || (entry = this.old.get(id)) === undefined) return entry;
    this.old.delete(id);
    this.young.set(id, entry);
    return entry;
  }

  private admit(id: unknown, entry: Entry<K, V> | typeof ABSENT): void {
    this.young.set(id, entry);
    if (--this.unwatched < 0) this.checkHeap();
  }

  private checkHeap(): void {
    const heap = heapUse();
    if (!heap) return;
    const brim = brimOf(heap.limit);
    const room = Math.max(LEAST_BETWEEN_LOOKS, brim * heap.limit - heap.used - heap.young);
    this.unwatched = Math.floor(room / Math.max(LARGE_ENTRY, this.entryBytes));
    this.floor = Math.min(this.floor, heap.used);

    const maps = [...this.family.values()].filter((map) => map instanceof CachedMap);
    const heavy = maps.reduce((bytes, map) => bytes + map.weight.young, 0) > HEAVY * heap.limit;
    const toBlame = ({ used, young, limit }: HeapUse) => heavy || used + young - this.floor > GROWN * limit;
    const alive = toBlame(heap) && heapFullerThan(heavy ? FULL : brim);
    if (alive && toBlame(alive)) throw tooMuchAtOnce(maps.reduce((entries, map) => entries + map.young.size, 0));
  }
}

const tooMuchAtOnce = (entries: number) =>
  new MicroBatchError(
    'LIMIT_EXCEEDED',
    `One batch needs over ${entries} entries of the state at once, and the heap is nearly full. What a batch reads, changes and emits has to fit in the heap. ` +
      'Start again with a larger --max-old-space-size, which gets the job past this batch. ' +
      "To need less from then on, use smaller batches or windows, and mapWithState in place of updateStateByKey or emit: 'state'. " +
      'By event time, all that the watermark passes is released in one batch, however small the batches are: for a backlog of files that follow each other in time, set inOrder: true.',
  );

function readTooLate(): never {
  throw new MicroBatchError(
    'INVALID_JOB',
    'A batch from a window on disk was read after its tick, when its records had gone. To keep a batch for later, collect() it in its own tick.',
  );
}
