// The checkpoints that go by one name: a job's own, or one for each task of runPartitioned.
import { setImmediate } from 'node:timers/promises';
import type { Head, LoggedPlan } from '../checkpoint/checkpoint.js';
import { lastTimeOf, peek, titleOf, valuesFrom, type Glimpse } from '../checkpoint/glimpse.js';
import { unfinishedCommand, type Command } from '../checkpoint/run-mark.js';
import type { CheckpointStore, StoreReader } from '../checkpoint/store.js';
import { useStore, type StoredValues } from '../checkpoint/stored-values.js';
import type { Check } from '../common/check.js';
import { MicroBatchError } from '../common/errors.js';
import { drive } from '../runtime/eventually.js';
import { decodeValue } from '../state/codec.js';
import type { CommandOptions } from './options.js';
import { storeAt, type StoreLocation } from './stores.js';

/** What a store holds under one name. */
export interface Slot extends Glimpse {
  readonly name: string;
  readonly task: number | undefined;
  /** Why its head cannot be read. */
  readonly damage?: MicroBatchError;
}

export interface Saved extends Slot {
  readonly head: Head;
  readonly sealedHead: Uint8Array;
}

/** A checkpoint at one moment. */
export interface Snapshot extends Saved {
  readonly plan: LoggedPlan | undefined;
  readonly sealedPlan: readonly Uint8Array[];
  readonly values: StoredValues;
}

const MAX_ATTEMPTS = 100;
const NAMES_SHOWN = 20;

export const taskName = (job: string, task: number | undefined): string =>
  task === undefined ? job : `${job}/${task}`;

export const quoted = (names: Iterable<string>): string => Array.from(new Set(names), (name) => `'${name}'`).join(', ');

const isDamage = (error: unknown): error is MicroBatchError =>
  error instanceof MicroBatchError && error.code === 'CHECKPOINT_DAMAGED';

const isSame = (a: Uint8Array, b: Uint8Array | undefined) => b !== undefined && Buffer.compare(a, b) === 0;

/** One command's view of one job. */
export class SavedJob {
  readonly notes: string[] = [];

  private constructor(
    readonly check: Check,
    readonly store: CheckpointStore,
    readonly name: string,
    private readonly reader: StoreReader,
    private readonly onProgress: CommandOptions['onProgress'],
  ) {}

  static async use<T>(
    check: Check,
    location: StoreLocation,
    name: string,
    { onProgress }: CommandOptions,
    work: (job: SavedJob) => Promise<T>,
  ): Promise<T> {
    const store = storeAt(check, location);
    check.string('job', name);
    if (onProgress !== undefined) check.function('onProgress', onProgress);
    const reader = await drive(useStore(titleOf(name, store.description), 'opened', () => store.read!()));
    try {
      return await work(new SavedJob(check, store, name, reader, onProgress));
    } finally {
      await reader.close();
    }
  }

  /** What every report has. */
  get report() {
    return { job: this.name, store: this.store.description, notes: [...new Set(this.notes)] };
  }

  title(name = this.name): string {
    return titleOf(name, this.store.description);
  }

  /** Also lets the rest of the process run, since a store on disk never waits. */
  async progress(doing: string, done: number, total: number): Promise<void> {
    this.onProgress?.({ doing, done, total });
    await setImmediate();
  }

  async get(name: string, key: string): Promise<Uint8Array | undefined> {
    return drive(useStore(this.title(name), 'read', () => this.reader.get(name, key)));
  }

  async slot(task: number | undefined): Promise<Slot> {
    const name = taskName(this.name, task);
    try {
      return { name, task, ...(await drive(peek(this.reader, this.store.description, name))) };
    } catch (error) {
      if (!isDamage(error)) throw error;
      return { name, task, head: undefined, sealedHead: undefined, mark: undefined, damage: error };
    }
  }

  /** All that the store holds for the job and for its tasks, in that order. */
  async slots(): Promise<Slot[]> {
    const prefix = `${this.name}/`;
    const tasks = (await this.jobs())
      .filter((name) => name.startsWith(prefix) && /^(0|[1-9]\d{0,8})$/.test(name.slice(prefix.length)))
      .map((name) => Number(name.slice(prefix.length)))
      .sort((a, b) => a - b);
    const slots = [];
    for (const task of [undefined, ...tasks]) slots.push(await this.slot(task));
    return slots.filter(({ head, mark, damage }) => head ?? mark ?? damage);
  }

  /** The checkpoints that the job would go on from. `resuming` is a command that may find its own work half done. */
  async current(resuming?: Command): Promise<Saved[]> {
    const slots = await this.slots();
    const damage = slots.find(({ damage }) => damage)?.damage;
    if (damage) throw damage;
    const single = slots.filter(({ task, head, mark }) => task === undefined && head && mark?.state !== 'split');
    // Until a split is complete, the job's own checkpoint is the one that counts.
    const isDraft = ({ mark }: Slot) => single.length > 0 && mark?.state === 'changing' && mark.command === 'split';
    const rest = slots.filter((slot) => !isDraft(slot));
    for (const { name, mark } of rest)
      if (mark?.state === 'changing' && mark.command !== resuming)
        throw unfinishedCommand(this.title(name), mark.command);

    const tasks = rest.filter(({ task, head }) => task !== undefined && head);
    if (single.length === 0 && tasks.length === 0) throw await this.notFound();
    if (single.length === 0 || tasks.length === 0) return [...single, ...tasks] as Saved[];
    const isLater = tasks.some((task) => lastTimeOf(task) > lastTimeOf(single[0]));
    this.notes.push(
      `The store also has older checkpoints of this name, from a run ${isLater ? 'as one job' : 'as tasks'}. They are left out.`,
    );
    return (isLater ? tasks : single) as Saved[];
  }

  /** Reads a checkpoint whose job may be running. If a compaction takes its parts away, `read` is called again. */
  async follow<T>({ task }: Slot, read: (snapshot: Snapshot) => Promise<T>): Promise<T> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const snapshot = await this.snapshot(task);
      if (!snapshot) continue;
      const isOvertaken = async () => {
        const { head } = await this.slot(task);
        return head?.id !== snapshot.head.id || head.log.parts[0] !== snapshot.head.log.parts[0];
      };
      try {
        return await read(snapshot);
      } catch (error) {
        const unreadable = error instanceof MicroBatchError && error.code === 'CORRUPT_DATA';
        if (unreadable) throw snapshot.values.damaged(error.message, error);
        if (!isDamage(error) || !(await isOvertaken())) throw error;
      }
    }
    throw new MicroBatchError(
      'CHECKPOINT_FAILED',
      `${this.title(taskName(this.name, task))} changes faster than it can be read from here. Run this nearer to the store, or stop the job first.`,
    );
  }

  /** Each batch's plan takes the keys of the last, so a plan counts only under the head that named it. */
  private async snapshot(task: number | undefined): Promise<Snapshot | undefined> {
    const slot = await this.slot(task);
    const { name, head, sealedHead } = slot;
    if (!head || !sealedHead) throw slot.damage ?? (await this.notFound());
    const values = valuesFrom(this.title(name), (key) => this.reader.get(name, key));
    const sealedPlan: (Uint8Array | undefined)[] = [];
    for (let n = 0; n < head.planParts; n++) sealedPlan.push(await this.get(name, `plan/${n}`));
    if (head.planParts > 0 && !isSame(sealedHead, await this.get(name, 'head'))) return undefined;

    const parts = valuesFrom(values.title, (key) => sealedPlan[Number(key.slice('plan/'.length))]);
    const plan =
      head.planParts > 0
        ? (decodeValue(await drive(parts.readParts('plan', [0, head.planParts]))) as LoggedPlan)
        : undefined;
    return { ...slot, head, sealedHead, values, plan, sealedPlan: sealedPlan as Uint8Array[] };
  }

  private async jobs(): Promise<string[]> {
    return drive(useStore(this.title(), 'read', () => this.reader.jobs()));
  }

  private async notFound(): Promise<MicroBatchError> {
    const names = [...new Set((await this.jobs()).map((name) => name.replace(/\/\d+$/, '')))].sort();
    const others = names.filter((name) => name !== this.name);
    const hint =
      others.length === 0
        ? "It has no other job either. Give the path or URL that the program gives its store, and the store's table if it names one."
        : `It has ${quoted(others.slice(0, NAMES_SHOWN))}${others.length > NAMES_SHOWN ? ' and more' : ''}.`;
    return new MicroBatchError(
      'NOT_FOUND',
      `${this.store.description} has no checkpoint of job '${this.name}'. ${hint}`,
    );
  }
}
