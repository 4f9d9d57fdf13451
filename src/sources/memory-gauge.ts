import { getHeapSpaceStatistics, getHeapStatistics } from 'node:v8';

const SAMPLE_BYTES = 2 ** 20;
/** V8 lets about this much of dead buffers gather before it looks for them. */
const DEAD_BUFFERS = 48 * 2 ** 20;

/** What a program did with a batch. Sizes are in bytes. */
export interface Usage {
  /** How much it had decoded. What it read twice counts twice. */
  readonly read: number;
  /** About the least that those records would take in the heap, all at once. */
  readonly asRecords: number;
  /** What it held on to. */
  readonly held: number;
}

/** The greatest rise from any earlier value. */
class Rise {
  most = 0;
  private lowest = Infinity;

  note(value: number): void {
    this.lowest = Math.min(this.lowest, value);
    this.most = Math.max(this.most, value - this.lowest);
  }
}

/**
 * Measures how much of one batch a program holds on to. Records that only pass through die in the young generation, so
 * it looks at the rest of the heap, and at buffers. A batch of less than a megabyte costs it nothing.
 */
export class MemoryGauge {
  private readonly heap = new Rise();
  private readonly buffers = new Rise();
  private bytes = 0;
  private asRecords = 0;
  private unsampled = 0;
  private sampled = false;

  /** So many more bytes of the batch have been decoded. */
  read(bytes: number, asRecords = bytes): void {
    this.bytes += bytes;
    this.asRecords += asRecords;
    if ((this.unsampled += asRecords) >= SAMPLE_BYTES) this.sample();
  }

  /** Call it when the batch has been committed. */
  usage(): Usage {
    return { read: this.bytes, asRecords: this.asRecords, held: this.held() };
  }

  private held(): number {
    if (this.sampled) this.sample();
    return this.heap.most + Math.max(0, this.buffers.most - DEAD_BUFFERS);
  }

  private sample(): void {
    [this.unsampled, this.sampled] = [0, true];
    const old = getHeapSpaceStatistics().filter(({ space_name }) => !space_name.startsWith('new_'));
    this.heap.note(old.reduce((sum, space) => sum + space.space_used_size, 0));
    this.buffers.note(getHeapStatistics().external_memory);
  }
}
