/** Some timestamps of which none is more than a step after the one before it. */
export interface Stretch {
  low: number;
  high: number;
  count: number;
}

/** What one batch shows of a track's event time. The order in which timestamps are added makes no difference. */
export class Timestamps {
  count = 0;
  highest = -Infinity;
  /** Of those that the watermark has not passed. */
  lowest = Infinity;
  /** The highest of those that are not far ahead. */
  near = -Infinity;
  /** The rest, by multiples of `step`. */
  private readonly far = new Map<number, Stretch>();
  private recent: Stretch = { low: Infinity, high: -Infinity, count: 0 };
  private recentSlot = NaN;

  /**
   * @param from How far the track had come before the batch.
   * @param step Any further is far ahead.
   */
  constructor(
    private readonly from: number,
    private readonly step: number,
    private readonly watermark: number,
  ) {}

  add(time: number): void {
    this.count++;
    if (time > this.highest) this.highest = time;
    if (time < this.lowest && time >= this.watermark) this.lowest = time;
    if (time - this.from > this.step) this.addFar(time);
    else if (time > this.near) this.near = time;
  }

  get farAhead(): Stretch[] {
    return [...this.far.values()];
  }

  private addFar(time: number): void {
    const slot = Math.floor(time / this.step);
    if (slot !== this.recentSlot) {
      if (!this.far.has(slot)) this.far.set(slot, { low: time, high: time, count: 0 });
      this.recent = this.far.get(slot)!;
      this.recentSlot = slot;
    }
    const { recent } = this;
    if (time < recent.low) recent.low = time;
    if (time > recent.high) recent.high = time;
    recent.count++;
  }
}

/** Sorts stretches, and joins those that are at most `step` apart. */
export function joined(stretches: readonly Stretch[], step: number): Stretch[] {
  const result: Stretch[] = [];
  for (const { low, high, count } of [...stretches].sort((a, b) => a.low - b.low)) {
    const last = result.at(-1);
    if (!last || low - last.high > step) result.push({ low, high, count });
    else Object.assign(last, { high: Math.max(last.high, high), count: last.count + count });
  }
  return result;
}
