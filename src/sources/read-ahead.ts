import { getHeapStatistics } from 'node:v8';
import { Spill, type Spilled } from '../clients/spill.js';
import { TARGET } from '../job/rate-control.js';
import type { TickFeedback } from '../job/source.js';

const MIB = 2 ** 20;
const MAX_BYTES = 4096 * MIB;
/** A batch may make the process hold about this much more, as it does if the program collects its records. */
const MAX_HELD = 48 * MIB;
const MAX_GROWTH = 10;
/** For a batch that left most of the buffer behind, and so had another limit. */
const SLOW_GROWTH = 2;
/** How much is decoded on trial when the last batch had nothing to decode. */
const TRIAL_BYTES = 32 * MIB;

/** A backlog of this much leaves garbage that is worth collecting. */
const WORTH_COLLECTING = 32 * MIB;
/** It is over when batches have been far smaller for this many milliseconds. */
const QUIET = 2000;

/**
 * V8 collects only as it allocates, so a job that has gone quiet would keep its last large batches, and their files. A
 * large buffer has it start, in small steps. Nothing is written to this one, so it takes no memory.
 */
function promptCollection(): void {
  try {
    new ArrayBuffer(256 * MIB);
  } catch {
    // V8 has collected all that it can before it refuses.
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
export interface BatchSize {
  readonly taken: number;
  /** The part of that which was records in memory already, and so tells nothing of what holding records costs. */
  readonly decoded?: number;
  /** What it left in the buffer. */
  readonly left: number;
  /** See `MemoryGauge`. */
  readonly held: number;
}

/**
 * Decides how far a source reads ahead, and so how large its next batch can be. There is one batch for each interval,
 * so in a backlog that has to be a whole interval's work, which can be gigabytes.
 */
export class ReadAhead {
  private readonly disk: Spill;
  private readonly most = Math.min(MAX_BYTES, getHeapStatistics().heap_size_limit);
  /** What each job that reads from it could take next. */
  private readonly wanted = new Map<object, number>();
  private total = 0;
  /** Since a backlog last ended: the highest `total`, the bytes in all batches, and when one was last large. */
  private backlog = { peak: 0, bytes: 0, busyAt: 0 };
  private warned = false;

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
    return fixed ?? Math.max(least, Math.min(this.total, this.disk.usable ? this.most : inMemory));
  }

  /**
   * Whether more should go to disk, with so many bytes in memory. Under a fixed limit only a replay does: its batch may
   * have been planned under another.
   */
  overflows(bytes: number, replay = false): boolean {
    const { fixed, inMemory } = this.options;
    return this.disk.usable && bytes >= inMemory && (fixed === undefined || (replay && bytes >= 2 * fixed));
  }

  spill(bytes: Uint8Array): Spilled | undefined {
    return this.disk.put(bytes);
  }

  /** Scales a job's last batch to the size that would fit both the interval and memory. */
  observe(job: object, { taken, decoded = 0, left, held }: BatchSize, feedback: TickFeedback): void {
    const time = feedback.schedulingDelay + feedback.processingTime;
    const growth = taken >= left ? MAX_GROWTH : SLOW_GROWTH;
    const byTime = taken * Math.min(growth, (TARGET * this.options.interval) / Math.max(time, 0.1));
    const measured = taken - decoded;
    const byMemory = decoded + (measured > 0 ? measured * Math.min(MAX_GROWTH, MAX_HELD / held) : TRIAL_BYTES);
    this.want(job, Math.ceil(Math.min(byTime, byMemory)));
    this.collectIfOver(taken);
  }

  forget(job: object): void {
    this.want(job, 0);
    this.wanted.delete(job);
  }

  private collectIfOver(taken: number): void {
    const { backlog, total } = this;
    backlog.bytes += taken;
    backlog.peak = Math.max(backlog.peak, total);
    if (total >= backlog.peak / 16) backlog.busyAt = performance.now();
    if (backlog.bytes < WORTH_COLLECTING || performance.now() - backlog.busyAt < QUIET) return;
    backlog.peak = backlog.bytes = 0;
    promptCollection();
  }

  private want(job: object, bytes: number): void {
    this.total += bytes - (this.wanted.get(job) ?? 0);
    this.wanted.set(job, bytes);
  }
}
