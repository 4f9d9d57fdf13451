import { roundUp } from '../../common/duration.js';
import { TimeHeap } from '../time-heap.js';
import type { Grid } from './grid.js';
import { KeptMerges, RereadMerges, type PaneMerges } from './pane-merges.js';
import type { Pane, Panes } from './panes.js';
import type { Merger } from './series.js';
import type { Emit, Windowed, Windows } from './types.js';

/** Windows that overlap. A record is added to one pane, and a window merges its panes when it closes. */
export class HoppingWindows<K, V, A> implements Windows<K, V, A> {
  /** The starts of the panes that a closed window has covered and an open one still does. */
  private readonly entered = new TimeHeap();
  private readonly merges: PaneMerges<K, A>;
  private enteredUntil = -Infinity;
  /** The pane of the last record, which is most often that of the next. */
  private recent: { pane: Pane<K, A>; end: number } | undefined;

  constructor(
    private readonly grid: Grid,
    private readonly panes: Panes<K, V, A>,
    merger: Merger<A>,
  ) {
    this.merges = panes.onDisk ? new RereadMerges(panes, merger) : new KeptMerges(panes, merger);
  }

  get pending(): boolean {
    return this.panes.size > 0;
  }

  add(key: K, value: V, time: number, watermark: number): boolean {
    const { grid, panes } = this;
    if (!this.recent || time < this.recent.pane.start || time >= this.recent.end) {
      if (grid.lastStart(time) + grid.length <= watermark) return false;
      const { start, end } = grid.paneAt(time);
      this.recent = { pane: panes.at(start), end };
      // A new pane among those that have entered is the only one so early that waits.
      this.enter(this.enteredUntil);
    }
    const { pane } = this.recent;
    const before = panes.size;
    const part = panes.add(pane, key, value);
    if (pane.start < this.enteredUntil) this.merges.revise(part, panes.size > before);
    return true;
  }

  close(from: number, to: number, emit: Emit<K, Windowed<A>>): void {
    const { grid, panes, entered, merges } = this;
    const open = grid.firstStart(to);
    this.recent = undefined;
    panes.endBatch();
    for (let start = grid.firstStart(from); ; start += grid.slide) {
      // Windows with no records are passed over, however many there are.
      start = Math.max(start, grid.firstStart(Math.min(entered.next, panes.next)));
      if (start >= open) return;
      const end = start + grid.length;
      this.enter(end);
      merges.totals(roundUp(start, grid.length), (key, value) => emit([key, { start, end, value }]));
      while (entered.next < start + grid.slide) {
        const pane = panes.at(entered.shift());
        merges.leave(pane, panes.take(pane));
      }
    }
  }

  flush(watermark: number, emit: Emit<K, Windowed<A>>): void {
    this.close(watermark, Infinity, emit);
    this.enteredUntil = -Infinity;
  }

  private enter(until: number): void {
    this.enteredUntil = until;
    while (this.panes.next < until) {
      const pane = this.panes.shift();
      this.entered.add(pane.start);
      this.merges.enter(pane);
    }
  }
}
