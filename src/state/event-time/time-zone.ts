const DAY = 86_400_000;

/** The furthest from the epoch that `Intl` goes. */
const MAX_TIME = 8.64e15;

/** The clocks of a place, as `Intl` knows them. */
export class TimeZone {
  private readonly format: Intl.DateTimeFormat;

  /** @throws RangeError if there is no such zone. */
  constructor(timeZone: string) {
    this.format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  }

  /**
   * The first moment at which the clocks show `wall` or later. If they show it twice, that is the first time. If they
   * jump over it, that is the jump.
   *
   * @param wall A local date and time, as milliseconds since the local start of 1970.
   */
  firstAt(wall: number): number {
    const before = this.offsetAt(wall - DAY);
    let late = wall - before;
    if (this.offsetAt(late) === before) return late;
    const after = this.offsetAt(late);
    let early = wall - after;
    if (this.offsetAt(early) === after) return early;
    while (late - early > 1) {
      const middle = early + Math.floor((late - early) / 2);
      if (this.offsetAt(middle) === before) early = middle;
      else late = middle;
    }
    return late;
  }

  /** How far the clocks are ahead of UTC. */
  private offsetAt(time: number): number {
    const text = this.format.format(Math.max(-MAX_TIME, Math.min(time, MAX_TIME)));
    // 'GMT+05:30', 'GMT-04:56:02', or just 'GMT'.
    const [, sign, hours = 0, minutes = 0, seconds = 0] = /GMT(\D)(\d+):(\d+)(?::(\d+))?/.exec(text) ?? [];
    return (sign === '+' ? 1000 : -1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
  }
}
