import type { WindowGrid } from './grid.js';
import type { Pane, Panes, Part } from './panes.js';
import type { Emit, Windowed, Windows } from './types.js';

/** Windows that do not overlap. Each is one pane, whose aggregates leave the state as they are emitted. */
export class TumblingWindows<K, V, A> implements Windows<K, V, A> {
  /** The pane of the last record, which is most often that of the next. */
  private recent: Pane<K, A> | undefined;
  private recentEnd = 0;

  constructor(
    private readonly grid: WindowGrid,
    private readonly panes: Panes<K, V, A>,
  ) {}

  get pending(): boolean {
    return this.panes.size > 0;
  }

  add(key: K, value: V, time: number, watermark: number): boolean {
    const { grid } = this;
    let pane = this.recent;
    if (!pane || time < pane.start || time >= this.recentEnd) {
      const start = grid.lastStart(time);
      const end = grid.endOf(start);
      if (time >= end) return true;
      if (end <= watermark) return false;
      this.recentEnd = end;
      pane = this.recent = this.panes.at(start);
    }
    this.panes.add(pane, key, value);
    return true;
  }

  close(_: number, watermark: number, emit: Emit<K, Windowed<A>>): void {
    const { grid, panes } = this;
    this.recent = undefined;
    panes.endBatch();
    while (panes.next < grid.firstStart(watermark)) {
      const pane = panes.shift();
      const { start } = pane;
      const end = grid.endOf(start);
      for (const { key, value } of panes.take(pane)) emit([key[1], { start, end, value }]);
    }
  }

  flush(watermark: number, emit: Emit<K, Windowed<A>>): void {
    this.close(watermark, Infinity, emit);
  }
}

/** Windows that are shown whenever they change. Each is one pane, and a record is added to all of its own. */
export class UpdatedWindows<K, V, A> implements Windows<K, V, A> {
  /** Everything has been shown, and a later run carries on from the aggregates that stay. */
  readonly pending = false;
  revised = false;
  private readonly changed = new Set<Part<K, A>>();
  private created = 0;

  constructor(
    private readonly grid: WindowGrid,
    private readonly panes: Panes<K, V, A>,
    private readonly copy: (aggregate: A) => A,
  ) {}

  add(key: K, value: V, time: number, watermark: number): boolean {
    const { grid, panes } = this;
    const last = grid.lastStart(time);
    const before = panes.size;
    for (let start = grid.firstStart(Math.max(time, watermark)); start <= last; start = grid.nextStart(start))
      this.changed.add(panes.add(panes.at(start), key, value));
    this.created += panes.size - before;
    const end = grid.endOf(last);
    return end > watermark || end <= time;
  }

  close(_: number, watermark: number, emit: Emit<K, Windowed<A>>): void {
    const { grid, panes } = this;
    for (const { key, value } of this.changed) {
      emit([key[1], { start: key[0], end: grid.endOf(key[0]), value: this.copy(value) }]);
    }
    this.revised = this.changed.size > this.created;
    this.created = 0;
    this.changed.clear();
    panes.endBatch();
    panes.expire(grid.firstStart(watermark));
  }

  flush(watermark: number, emit: Emit<K, Windowed<A>>): void {
    this.close(watermark, watermark, emit);
  }
}
