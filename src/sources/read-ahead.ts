import v8 from 'node:v8';
import { Spill, type Spilled } from '../clients/spill.js';
import { measureHeap } from '../common/heap.js';
import { TARGET } from '../job/rate-control.js';
import type { TickFeedback } from '../job/source.js';
import { BacklogGarbage } from './backlog-garbage.js';
import { MemoryGauge, type Usage } from './memory-gauge.js';

const MIB = 2 ** 20;
const MAX_BYTES = 4096 * MIB;
/** A batch may make the process hold about this much more, as it does if the program collects its records. */
const MAX_HELD = 48 * MIB;
const MAX_GROWTH = 10;
/** For a batch that left most of the buffer behind, and so had another limit. */
const SLOW_GROWTH = 2;
/** How much is decoded on trial when the last batch had nothing to decode. */
const TRIAL_BYTES = 32 * MIB;

/** A buffer that has not grown can go over its limit by a fetch, but not by this factor. */
const GROWN = 1.25;
/** V8 gives up on a heap that stays fuller than this. */
const FULL = 0.8;
/** A batch that has taken it past this gets a warning. */
const FILLING = 0.6;
/** What a byte is taken to grow to until records have been weighed. */
const UNWEIGHED = 4;

/** Of one number for each job. */
class Sum {
  total = 0;
  readonly terms = new Map<object, number>();

  set(job: object, term: number): void {
    this.total += term - (this.terms.get(job) ?? 0);
    this.terms.set(job, term);
  }

  delete(job: object): void {
    this.set(job, 0);
    this.terms.delete(job);
  }
}

export interface ReadAheadOptions {
  readonly interval: number;
  /** The user's `maxBufferBytes`, which is never passed. */
  readonly fixed: number | undefined;
  /** Without that, the limit starts at this and does not fall below it. */
  readonly least: number;
  /** What is read ahead beyond this goes to disk. */
  readonly inMemory: number;
  warn(message: string): void;
}

/** What a committed batch was like. Sizes are in bytes. */
export interface BatchSize extends Usage {
  readonly taken: number;
  /** The part of that which was records in memory already, and so tells nothing of what holding records costs. */
  readonly decoded?: number;
  /** What it left in the buffer. */
  readonly left: number;
}

/**
 * Decides how far a source reads ahead, and so how large its next batch can be. There is one batch for each interval,
 * so in a backlog that has to be a whole interval's work, which can be gigabytes.
 */
export class ReadAhead {
  private readonly disk: Spill;
  /** A program that has held nothing so far may hold all of the next batch, and then again at each replay. */
  private most = 0;
  /** What a byte that is read ahead takes as records. */
  private expansion = UNWEIGHED;
  /** What each job that reads from it could take next. */
  private readonly wanted = new Sum();
  /** For several jobs: the heap in use when it was last looked at, the bytes taken since, and what they may all take. */
  private readonly together = { used: measureHeap(v8).used, bytes: 0, most: Infinity };
  /** The size of the last batch of each job, together. */
  private readonly taken = new Sum();
  private readonly garbage = new BacklogGarbage();
  private warned = false;
  private warnedOfHeap = false;

  constructor(private readonly options: ReadAheadOptions) {
    this.disk = new Spill((why) => {
      if (!this.warned)
        options.warn(
          `cannot read ahead to a temporary file (${why}), so a backlog may take longer. ` +
            'Set TMPDIR to a folder on a disk with room, or set maxBufferBytes to read ahead in memory only.',
        );
      this.warned = true;
    });
  }

  get limit(): number {
    const { fixed, least, inMemory } = this.options;
    return fixed ?? Math.max(least, Math.min(this.wanted.total, this.most, this.disk.usable ? MAX_BYTES : inMemory));
  }

  /** The part of so many buffered bytes that one batch may take. They may have been read before the limit fell. */
  shareOf(bytes: number): number {
    const { fixed, least } = this.options;
    return fixed === undefined ? Math.min(1, (this.limit + least) / bytes) : 1;
  }

  /** For one batch. Once that is logged it cannot be made smaller, and V8 aborts with no word of what filled the heap. */
  gauge(): MemoryGauge {
    return new MemoryGauge((rise, { used, limit }) => {
      if (this.warnedOfHeap || used < FILLING * limit || 2 * rise < used) return;
      this.warnedOfHeap = true;
      this.options.warn(
        `one batch has filled ${Math.round(rise / MIB)} of the heap's ${Math.round(limit / MIB)} MiB. If the process runs out ` +
          'of heap on it, start once with a larger --max-old-space-size, and set maxBufferBytes to keep later batches small.',
      );
    });
  }

  /**
   * Whether more should go to disk, with so many bytes in memory. Under a fixed limit only a replay does: its batch may
   * have been planned under another.
   */
  overflows(bytes: number, replay = false): boolean {
    const { fixed, inMemory } = this.options;
    const kept = this.grown ? inMemory / 8 : inMemory;
    return this.disk.usable && bytes >= kept && (fixed === undefined || (replay && bytes >= 2 * fixed));
  }

  spill(bytes: Uint8Array): Spilled | undefined {
    return this.disk.put(bytes);
  }

  /** Scales a job's last batch to the size that would fit both the interval and memory. */
  observe(job: object, { taken, decoded = 0, left, read, perByte, held }: BatchSize, feedback: TickFeedback): void {
    const time = feedback.schedulingDelay + feedback.processingTime;
    const growth = taken >= left ? MAX_GROWTH : SLOW_GROWTH;
    const byTime = taken * Math.min(growth, (TARGET * this.options.interval) / Math.max(time, 0.1));
    // What the program did not read this time, it may yet hold the next.
    const measured = Math.min(taken - decoded, read);
    const byMemory = decoded + (taken > decoded ? measured * Math.min(MAX_GROWTH, MAX_HELD / held) : TRIAL_BYTES);
    this.wanted.set(job, Math.ceil(Math.min(byTime, byMemory)));
    this.taken.set(job, taken);
    if (read > 0 && perByte > 0) this.expansion = perByte;
    const { used, limit } = measureHeap(v8);
    const together = this.wanted.terms.size > 1 ? this.mostTogether(taken, used) : Infinity;
    // What is in use counts twice, so that batches stop growing well before a window or other state has filled the heap.
    const room = FULL * limit - 2 * used;
    if (this.wanted.total > this.options.least) this.most = Math.min(together, room / this.expansion);
    if (this.grown) this.garbage.spilled(taken, used);
    this.garbage.took(taken, this.wanted.total);
  }

  forget(job: object): void {
    this.wanted.delete(job);
    this.taken.delete(job);
  }

  /** Batches go by way of the disk. Little more is then spent on keeping less of them in memory. */
  private get grown(): boolean {
    return this.options.fixed === undefined && this.taken.total > GROWN * this.options.least;
  }

  /** Each task's gauge may see too little to mind, while they fill the heap between them. */
  private mostTogether(taken: number, used: number): number {
    const { together } = this;
    if ((together.bytes += taken) < this.options.least / 2) return together.most;
    // After a collection, there is no telling how much was added.
    if (used >= together.used) together.most = (together.bytes * MAX_HELD) / (used - together.used);
    [together.used, together.bytes] = [used, 0];
    return together.most;
  }
}
