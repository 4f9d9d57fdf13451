/** Where windows lie on the time line. */
export interface WindowGrid {
  /** The start of the last window that starts at or before `time`. */
  lastStart(time: number): number;
  /** The start of the first window that ends after `time`, or `time` if that is infinite. */
  firstStart(time: number): number;
  /** The end of the window that starts at `start`. */
  endOf(start: number): number;
  /** The start of the window after the one that starts at `start`. */
  nextStart(start: number): number;
  /** For a grid that can shift between runs: has an open window go on from where it started. */
  keep?(start: number): void;
}

/** Where windows of a fixed length lie: one starts at `offset`, and at every multiple of `slide` from there. */
export class Grid implements WindowGrid {
  constructor(
    readonly length: number,
    readonly slide: number,
    readonly offset: number,
  ) {}

  lastStart(time: number): number {
    // The remainder is exact, where a rounded quotient could put a time just before a boundary after it.
    const whole = Math.floor(time);
    return whole - ((((whole - this.offset) % this.slide) + this.slide) % this.slide);
  }

  firstStart(time: number): number {
    return Number.isFinite(time) ? this.lastStart(time - this.length) + this.slide : time;
  }

  endOf(start: number): number {
    return start + this.length;
  }

  nextStart(start: number): number {
    return start + this.slide;
  }

  /** The stretch around `time` in which no window starts or ends. */
  paneAt(time: number): { start: number; end: number } {
    const started = this.lastStart(time);
    const ending = this.firstStart(time) + this.length;
    return { start: Math.max(started, ending - this.slide), end: Math.min(started + this.slide, ending) };
  }
}
