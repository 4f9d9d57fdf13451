// The options of eventTimeWindow that say where its windows lie.
import type { Check } from '../../common/check.js';
import { parseDuration, type Duration } from '../../common/duration.js';
import { CalendarGrid, DAY, days, months, weeks } from '../../state/event-time/calendar-grid.js';
import { Grid, type WindowGrid } from '../../state/event-time/grid.js';
import { TimeZone } from '../../state/event-time/time-zone.js';

/** The options of {@link eventTimeWindow} for windows of one length. */
export interface FixedWindowOptions {
  /** How much event time a window covers. It need not be a multiple of the batch interval. */
  length: Duration;
  /**
   * How far apart windows start: at least a 10,000th of `length`. If it is longer than `length`, records between
   * windows are in none. Default: `length`.
   */
  slide?: Duration;
  /**
   * Windows start this long after each multiple of `slide` since the epoch, or before it if negative. Hours that start
   * at a quarter to have `offset: '-15m'`. Default 0.
   */
  offset?: Duration;
}

/** The options of {@link eventTimeWindow} for windows that are days, weeks or months of a time zone. */
export interface CalendarWindowOptions {
  /** Each window is a day, week or month of `timeZone`. So a day may have 23 or 25 hours. */
  calendar: 'day' | 'week' | 'month';
  /**
   * An IANA name, such as `'America/New_York'`, and not an abbreviation such as `'BST'`. Default `'UTC'`, whatever the
   * machine's zone is.
   */
  timeZone?: string;
  /** The day on which weeks start. Default `'monday'`. */
  weekStart?: 'monday' | 'tuesday' | 'wednesday' | 'thursday' | 'friday' | 'saturday' | 'sunday';
  /**
   * Windows start this long after midnight by the local clock, or before it if negative. It must be less than 1, 7 or
   * 28 days for days, weeks or months. Default 0.
   */
  offset?: Duration;
}

export const LAYOUT_OPTIONS = ['length', 'slide', 'offset', 'calendar', 'timeZone', 'weekStart'] as const;

export type LayoutOptions = Partial<FixedWindowOptions & CalendarWindowOptions>;

export interface Layout {
  readonly grid: WindowGrid;
  /** The same grid, if a record can be in several of its windows. */
  readonly overlapping?: Grid;
  /** Widens the default `maxJump`. It is 0 for the calendar, or one record with tomorrow's date would close today. */
  readonly span: number;
  /** What the saved state depends on. */
  readonly settings: Readonly<Record<string, string | number>>;
}

/** The most windows that one record can be in. Each of them is a result. */
const MAX_OVERLAP = 10_000;

const WEEKDAYS = ['monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday', 'sunday'] as const;

export const checkLayout = (check: Check, given: LayoutOptions): Layout =>
  given.calendar === undefined ? fixed(check, given) : byCalendar(check, given);

function fixed(check: Check, given: LayoutOptions): Layout {
  const stray = (['timeZone', 'weekStart'] as const).find((option) => given[option] !== undefined);
  if (stray) check.refuse(`${stray} needs calendar: 'day', 'week' or 'month', which takes the place of length.`);
  const length = check.duration('length', given.length);
  const slide = check.duration('slide', given.slide ?? length);
  const offset = ((checkOffset(check, given.offset) % slide) + slide) % slide;
  if (length > slide * MAX_OVERLAP) {
    check.refuse(
      `length ${length}ms and slide ${slide}ms put each record in ${Math.ceil(length / slide)} windows, and the most ` +
        `is ${MAX_OVERLAP}. Use a slide of at least ${Math.ceil(length / MAX_OVERLAP)}ms.`,
    );
  }
  const grid = new Grid(length, slide, offset);
  return { grid, overlapping: slide < length ? grid : undefined, span: length, settings: { length, slide, offset } };
}

function byCalendar(check: Check, given: LayoutOptions): Layout {
  const calendar = check.oneOf('calendar', given.calendar, ['day', 'week', 'month']);
  const stray = (['length', 'slide'] as const).find((option) => given[option] !== undefined);
  if (stray) check.refuse(`calendar windows follow one another, and have no ${stray}. Leave out ${stray} or calendar.`);
  if (given.weekStart !== undefined && calendar !== 'week')
    check.refuse(`weekStart is about calendar: 'week', and calendar is '${calendar}'. Leave it out.`);
  const weekStart = check.oneOf('weekStart', given.weekStart ?? 'monday', WEEKDAYS);
  const timeZone = check.string('timeZone', given.timeZone ?? 'UTC');
  const offset = checkOffset(check, given.offset);
  const shortest = { day: 1, week: 7, month: 28 }[calendar];
  if (Math.abs(offset) >= shortest * DAY) check.fail('offset', given.offset, `less than '${shortest}d' either way`);

  const periods = calendar === 'day' ? days() : calendar === 'week' ? weeks(WEEKDAYS.indexOf(weekStart)) : months();
  return {
    grid: new CalendarGrid(periods, checkZone(check, timeZone), offset),
    span: 0,
    settings: { calendar, timeZone, offset, ...(calendar === 'week' && { weekStart }) },
  };
}

function checkOffset(check: Check, offset: Duration = 0): number {
  const opposite = typeof offset === 'number' ? -offset : /^-(.+)/.exec(String(offset))?.[1];
  const before = parseDuration(opposite);
  return (
    (before === undefined ? parseDuration(offset ?? 0) : 0 - before) ??
    check.fail('offset', offset, "whole milliseconds, or a string such as '30m', '5h' or '-8h'")
  );
}

function checkZone(check: Check, name: string): TimeZone {
  const wanted = "an IANA name, such as 'America/New_York', 'Asia/Kolkata' or 'UTC'";
  // Intl takes some of these, and not as they are meant: its 'BST' is in Bangladesh, and its 'EST' has no summer time.
  if (/^(?!UTC|GMT)[A-Z]{3}$/i.test(name))
    check.fail('timeZone', name, `${wanted}, and not an abbreviation, which several zones may share`);
  try {
    return new TimeZone(name);
  } catch {
    check.fail('timeZone', name, wanted);
  }
}
