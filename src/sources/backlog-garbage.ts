const MIB = 2 ** 20;
const FILES_WORTH_COLLECTING = 128 * MIB;
/** A backlog of this much leaves garbage that is worth collecting. */
const WORTH_COLLECTING = 32 * MIB;
/** It is over when batches have been far smaller for this many milliseconds. */
const QUIET = 2000;

/** A large buffer has V8 start, in small steps. Nothing is written to this one, so it takes no memory. */
function promptCollection(): void {
  try {
    new ArrayBuffer(256 * MIB);
  } catch {
    // V8 has collected all that it can before it refuses.
  }
}

/**
 * Has past batches and their temporary files collected. V8 collects only as memory is allocated, which a batch on disk
 * hardly does, and a job that has gone quiet not at all.
 */
export class BacklogGarbage {
  private inFiles = 0;
  /** Since a backlog last ended: the most that was wanted, the bytes in all batches, and when one was last large. */
  private readonly backlog = { peak: 0, bytes: 0, busyAt: 0 };

  /** A batch has gone by way of the disk. A collection costs by the size of the heap, so a large one waits for more. */
  spilled(bytes: number, heapUsed: number): void {
    if ((this.inFiles += bytes) < Math.max(FILES_WORTH_COLLECTING, 2 * heapUsed)) return;
    this.inFiles = 0;
    promptCollection();
  }

  /** For every batch, with the size that is wanted for the next. */
  took(bytes: number, wanted: number): void {
    const { backlog } = this;
    backlog.bytes += bytes;
    backlog.peak = Math.max(backlog.peak, wanted);
    if (wanted >= backlog.peak / 16) backlog.busyAt = performance.now();
    if (backlog.bytes < WORTH_COLLECTING || performance.now() - backlog.busyAt < QUIET) return;
    backlog.peak = backlog.bytes = 0;
    promptCollection();
  }
}
