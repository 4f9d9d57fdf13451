import type { WindowGrid } from './grid.js';
import type { TimeZone } from './time-zone.js';

export const DAY = 86_400_000;

/** The calendar repeats every 400 years, which lets months be counted past the range of `Date`. */
const CYCLE_MONTHS = 4800;
const CYCLE_DAYS = 146_097;

const MAX_CACHED = 10_000;

/** Periods of the calendar, numbered from about the epoch. Their times are what a clock on the wall shows. */
export interface Periods {
  readonly meanLength: number;
  start(n: number): number;
}

export const days = (): Periods => ({ meanLength: DAY, start: (n) => n * DAY });

/** @param firstDay Counts from Monday, which is 0. The epoch was on a Thursday. */
export const weeks = (firstDay: number): Periods => ({
  meanLength: 7 * DAY,
  start: (n) => (7 * n + firstDay - 3) * DAY,
});

export const months = (): Periods => ({
  meanLength: (CYCLE_DAYS * DAY) / CYCLE_MONTHS,
  start: (n) => Date.UTC(1970, n % CYCLE_MONTHS) + Math.trunc(n / CYCLE_MONTHS) * CYCLE_DAYS * DAY,
});

/** Windows that follow one another, each from the moment that a zone's clocks first reach a period's start plus `offset`. */
export class CalendarGrid implements WindowGrid {
  /** Asking `Intl` costs as much as hundreds of records do. */
  private readonly starts = new Map<number, number>();
  /** By the start that the zone gives today, the one that an open window has. */
  private readonly kept = new Map<number, number>();
  /** The window that was last asked for. */
  private start = 0;
  private end = 0;

  constructor(
    private readonly periods: Periods,
    private readonly zone: TimeZone,
    private readonly offset: number,
  ) {}

  lastStart(time: number): number {
    if (time >= this.start && time < this.end) return this.start;
    if (!Number.isFinite(time)) return time;
    let n = Math.floor((time - this.offset) / this.periods.meanLength);
    let start = this.startOf(n);
    while (start > time) start = this.startOf(--n);
    let end = this.startOf(++n);
    // A day that the zone skipped starts when the next does, and so is passed over.
    for (; end <= time; end = this.startOf(++n)) start = end;
    this.end = end;
    return (this.start = start);
  }

  firstStart(time: number): number {
    return this.lastStart(time);
  }

  endOf(start: number): number {
    this.lastStart(start);
    return Number.isFinite(start) ? this.end : start;
  }

  nextStart(start: number): number {
    return this.endOf(start);
  }

  /** Another release of Node may have other rules for the zone. */
  keep(start: number): void {
    const before = this.lastStart(start);
    if (before === start) return;
    this.kept.set(start - before < this.end - start ? before : this.end, start);
    this.start = this.end = 0;
  }

  private startOf(n: number): number {
    let start = this.starts.get(n);
    if (start === undefined) {
      if (this.starts.size === MAX_CACHED) this.starts.clear();
      this.starts.set(n, (start = this.zone.firstAt(this.periods.start(n) + this.offset)));
    }
    return this.kept.get(start) ?? start;
  }
}
