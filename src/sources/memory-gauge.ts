import v8 from 'node:v8';
import { measureHeap, type HeapUse } from '../common/heap.js';
import { Scale } from './scale.js';

const SAMPLE_BYTES = 2 ** 20;
/** V8 lets about this much of dead buffers gather before it looks for them. */
const DEAD_BUFFERS = 48 * 2 ** 20;

/** What a program did with a batch. Sizes are in bytes. */
export interface Usage {
  /** How much it had decoded. What it read twice counts twice. */
  readonly read: number;
  /** What each byte of that takes in the heap as records, or 0 if that is not known. */
  readonly perByte: number;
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
 * it looks at the rest of the heap, and at buffers.
 */
export class MemoryGauge {
  /** For the messages that a search for dead letters decodes and keeps, and that cost nothing to give out later. */
  readonly early = new Scale();
  private readonly scale = new Scale();
  private readonly heap = new Rise();
  private readonly buffers = new Rise();
  private bytes = 0;
  private unsampled = 0;
  private sampled = false;

  /** @param onRise Is told how much the heap has risen in this batch, and how much is in use. */
  constructor(private readonly onRise?: (rise: number, heap: HeapUse) => void) {}

  /** Passes on what so many bytes of the batch are decoded to. */
  *read<T>(bytes: number, chunks: Iterable<T[]>): Iterable<T[]> {
    yield* this.scale.weigh(bytes, chunks, ({ length }) => length);
    this.bytes += bytes;
    if ((this.unsampled += bytes * Math.max(1, this.scale.perByte)) >= SAMPLE_BYTES) this.sample();
  }

  /** Call it when the batch has been committed. */
  usage(): Usage {
    return { read: this.bytes, perByte: this.early.perByte + this.scale.perByte, held: this.held() };
  }

  private held(): number {
    if (this.sampled) this.sample();
    return this.heap.most + Math.max(0, this.buffers.most - DEAD_BUFFERS);
  }

  private sample(): void {
    [this.unsampled, this.sampled] = [0, true];
    const heap = measureHeap(v8);
    this.heap.note(heap.used);
    this.onRise?.(this.heap.most, heap);
    this.buffers.note(v8.getHeapStatistics().external_memory);
  }
}
