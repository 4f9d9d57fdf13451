import { labelOf } from '../checkpoint/layouts.js';
import type { Owner } from '../checkpoint/owner.js';
import { heapFullerThan } from '../common/heap.js';
import type { Logger } from '../common/logger.js';

const NEARLY_FULL = 0.7;
/** An idle job is looked at once in this many ticks. */
const IDLE_TICKS = 64;

/** Warns once of state that is about to outgrow the heap, since V8 then aborts with no word of what filled it. */
export class HeapWatch {
  private warned = false;
  private ticks = 0;

  constructor(private readonly logger: Logger) {}

  check(operators: Iterable<Owner>, idle: boolean): void {
    if (this.warned || (idle && this.ticks++ % IDLE_TICKS > 0)) return;
    const [largest] = [...operators].sort((a, b) => b.state.size - a.state.size);
    const heap = largest?.state.size > 0 && !largest.state.onDisk && heapFullerThan(NEARLY_FULL);
    if (!heap) return;
    this.warned = true;
    this.logger.warn(
      `The heap is ${Math.floor((100 * heap.used) / heap.limit)}% full, of ${Math.round(heap.limit / 2 ** 20)} MiB, and the process ends when it is full. ` +
        `The state with the most entries is that of ${labelOf(largest)}, with ${largest.state.size}. ` +
        'Keep state on disk with createJob({ state: diskState(path) }), let keys expire, or raise --max-old-space-size.',
    );
  }
}
