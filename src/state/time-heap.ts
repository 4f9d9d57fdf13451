/** Times, to be taken earliest first. */
export class TimeHeap {
  /** A binary min-heap. */
  private readonly heap: number[] = [];

  /** The earliest time, or `Infinity`. */
  get next(): number {
    return this.heap[0] ?? Infinity;
  }

  add(time: number): void {
    const { heap } = this;
    let at = heap.length;
    for (; at > 0 && heap[(at - 1) >> 1] > time; at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = time;
  }

  /** Removes and returns the earliest time. There must be one. */
  shift(): number {
    const { heap } = this;
    const first = heap[0];
    const last = heap.pop()!;
    if (heap.length === 0) return first;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && heap[child + 1] < heap[child]) child++;
      if (heap[child] >= last) break;
      heap[at] = heap[child];
      at = child;
    }
    heap[at] = last;
    return first;
  }
}
