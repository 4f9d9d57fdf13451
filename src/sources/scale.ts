import { getHeapStatistics } from 'node:v8';

const STRETCH_BYTES = 2 ** 20;

const heapUsed = () => getHeapStatistics().used_heap_size;
const empty = () => ({ bytes: 0, records: 0, weighed: 0, grown: 0 });

/**
 * Weighs records by how much the heap grows as they are decoded. Nothing else can tell: JSON of one length can differ
 * twentyfold, and a program's own decoder may make anything. A collection meanwhile hides some of the growth, so the
 * heaviest stretch counts.
 */
export class Scale {
  private heaviest = 0;
  private stretch = empty();

  /** What a byte of input takes as records, or 0 if that is not known. */
  get perByte(): number {
    return this.heaviest || this.ofStretch;
  }

  /** Passes on what so many bytes are decoded to. */
  *weigh<T>(bytes: number, chunks: Iterable<T>, countOf: (chunk: T) => number): Iterable<T> {
    let before = heapUsed();
    for (const chunk of chunks) {
      const grown = heapUsed() - before;
      const records = countOf(chunk);
      this.stretch.records += records;
      if (grown > 0) {
        this.stretch.weighed += records;
        this.stretch.grown += grown;
      }
      yield chunk;
      before = heapUsed();
    }
    if ((this.stretch.bytes += bytes) < STRETCH_BYTES) return;
    this.heaviest = Math.max(this.heaviest, this.ofStretch);
    this.stretch = empty();
  }

  private get ofStretch(): number {
    const { bytes, records, weighed, grown } = this.stretch;
    return bytes > 0 && weighed > 0 ? ((grown / weighed) * records) / bytes : 0;
  }
}
