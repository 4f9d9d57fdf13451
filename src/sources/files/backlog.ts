import { Gate } from '../../runtime/eventually.js';
import type { ReadAhead } from '../read-ahead.js';
import { type Group, partOf, type Portion } from './group.js';
import type { FileRecord } from './ledger.js';
import type { Overflow } from './spilled-group.js';

/** The records of one file in a batch: from number `from` up to `file.taken`. It is logged, so it is a stored format. */
export interface FileRange {
  readonly file: FileRecord;
  readonly from: number;
}

/** A file's record as it stands after `group`, or the id of a file to forget. */
export type Change = { file: FileRecord; group?: Group } | { forget: string };

/** One batch's worth of a backlog. */
export interface Taken {
  readonly portions: readonly Portion[];
  readonly ranges: readonly FileRange[];
  readonly changes: readonly Change[];
  /** How many passes over the directory end in it. */
  readonly passes: number;
  /** It ends where a pass does, so every file that is left became ready later than all those that have been taken. */
  readonly endsPass: boolean;
}

/** Follows the files that were ready in one listing. */
const END_OF_PASS = { end: true } as const;

/** What has been read and not yet taken into a batch, in order. */
export class Backlog {
  records = 0;
  weight = 0;
  private inMemory = 0;
  private items: (Change | typeof END_OF_PASS)[] = [];
  private room: Gate | undefined;

  constructor(
    private readonly readAhead: ReadAhead,
    private readonly maxRecords: number,
  ) {}

  get fitsOneBatch(): boolean {
    return this.records <= this.batchRecords;
  }

  /** Something is waiting that a checkpoint would save, if only a file's new name. */
  get hasChanges(): boolean {
    return this.items.some((item) => item !== END_OF_PASS);
  }

  private get batchRecords(): number {
    return Math.min(this.maxRecords, Math.ceil(this.readAhead.shareOf(this.weight) * this.records));
  }

  /** Reading has paused until a batch makes room. */
  get full(): boolean {
    return this.weight >= this.readAhead.limit;
  }

  readonly overflow: Overflow = (bytes) =>
    this.readAhead.overflows(this.inMemory) ? this.readAhead.spill(bytes()) : undefined;

  add(change: Change): void {
    this.items.push(change);
    if ('file' in change && change.group) this.count(change.group, 1);
  }

  endPass(): void {
    if (this.items.at(-1) !== END_OF_PASS) this.items.push(END_OF_PASS);
  }

  /** The files that have records here. One may come several times. */
  *fileIds(): Generator<string> {
    for (const item of this.items) if ('file' in item && item.group) yield item.file.id;
  }

  /** Resolves when there is room for more, or `wake` is called. */
  async hasRoom(): Promise<void> {
    if (this.full) await (this.room ??= new Gate());
  }

  wakeIfRoom(): void {
    if (!this.full) this.wake();
  }

  wake(): void {
    this.room?.resolve();
    this.room = undefined;
  }

  /**
   * Removes one batch's worth. With `wholePasses`, it stops at the last end of a pass that it reaches, if any. The
   * `last` batch of a run is bound by `maxRecords` alone, since no other will come for what it leaves.
   */
  take(wholePasses: boolean, last = false): Taken {
    const fitting = this.cutAfter(last ? this.maxRecords : this.batchRecords);
    const passEnd = wholePasses && fitting > 0 ? this.items.lastIndexOf(END_OF_PASS, fitting - 1) + 1 : 0;
    const items = this.items.splice(0, passEnd || fitting);
    const changes = items.filter((item): item is Change => item !== END_OF_PASS);
    const portions = changes.filter((change): change is Portion => 'file' in change && change.group !== undefined);

    const ranges: FileRange[] = [];
    for (const { file, group } of portions) {
      this.count(group, -1);
      const last = ranges.at(-1);
      const continues = last?.file.id === file.id && last.file.taken === group.from && !last.file.done;
      ranges.push({ file, from: continues ? ranges.pop()!.from : group.from });
    }
    this.wakeIfRoom();
    return { portions, ranges, changes, passes: items.length - changes.length, endsPass: items.at(-1) === END_OF_PASS };
  }

  /** How many items hold the first `count` records. It cuts a group in two if it has to. */
  private cutAfter(count: number): number {
    for (const [index, item] of this.items.entries()) {
      if (!('file' in item) || !item.group) continue;
      const { file, group } = item;
      if (count === 0) return index;
      if (group.count > count) {
        const first = { file: { ...file, taken: group.from + count, done: false }, group: partOf(group, 0, count) };
        const rest = { ...partOf(group, count), weight: group.weight - first.group.weight };
        this.items.splice(index, 1, first, { file, group: rest });
        return index + 1;
      }
      count -= group.count;
    }
    return this.items.length;
  }

  private count(group: Group, sign: 1 | -1): void {
    this.weight += sign * group.weight;
    if (!group.onDisk) this.inMemory += sign * group.weight;
    this.records += sign * group.count;
  }
}
