import type { SchedulerLike } from 'rxjs';
import type { Timeline } from '../batch/meta.js';
import type { Check } from '../common/check.js';
import { MAX_TIMER, roundUp } from '../common/duration.js';

/** Where a clock stands after a tick. */
export interface ClockPosition {
  readonly time: number;
  /** The next time at which a window has something to show. */
  readonly wake?: number;
}

/** A gap between two ticks of more than a minute, and more than ten intervals, is an outage and not a slow batch. */
const outageAfter = (interval: number) => Math.max(60_000, 10 * interval);

export function checkInterval(check: Check, option: string, value: unknown): number {
  const interval = check.duration(option, value);
  return interval * 2 <= MAX_TIMER ? interval : check.fail(option, value, "at most '12d'");
}

export function checkScheduler(check: Check, scheduler: SchedulerLike): SchedulerLike {
  const fits = typeof scheduler?.schedule === 'function' && typeof scheduler.now === 'function';
  return fits ? scheduler : check.fail('scheduler', scheduler, 'an RxJS scheduler, such as asyncScheduler');
}

/**
 * Gives out batch times: multiples of the interval, one after another, however late each is asked for. After an outage
 * it skips to the present, and stops on the way only where a window has asked it to.
 */
export class Clock implements Timeline {
  private time: number;
  private wake: number | undefined;
  private lastAsked: number;
  private skipTo = 0;

  /** @param resumed The position of the last tick before a restart. */
  constructor(
    private readonly interval: number,
    private readonly scheduler: SchedulerLike,
    resumed?: ClockPosition,
  ) {
    this.lastAsked = scheduler.now();
    this.time = resumed?.time ?? this.present();
    // The interval may have been another one.
    this.wake = resumed?.wake === undefined ? undefined : roundUp(resumed.wake, interval);
    if (resumed) this.skipTo = this.present();
  }

  get position(): ClockPosition {
    return { time: this.time, wake: this.wake };
  }

  wakeAt(time: number): void {
    this.wake = Math.min(time, this.wake ?? Infinity);
  }

  /** How long it is until the next tick. If the wall clock was set back, ticks keep their pace and do not wait for it. */
  delay(): number {
    const delay = this.next - this.scheduler.now();
    return delay > 2 * this.interval ? this.interval : Math.max(0, delay);
  }

  /** Moves to the next tick. One that is `missed` lies in an outage: it is for windows only, and takes no records. */
  advance(): { time: number; missed: boolean } {
    const now = this.scheduler.now();
    if (now - this.lastAsked > outageAfter(this.interval)) this.skipTo = this.present();
    this.lastAsked = now;
    this.time = Math.max(this.next, Math.min(this.skipTo, this.wake ?? Infinity));
    this.wake = undefined;
    return { time: this.time, missed: this.time < this.skipTo };
  }

  /** Moves to a tick that was planned before a restart. */
  replay(time: number): void {
    this.time = time;
    this.wake = undefined;
    this.skipTo = this.present();
  }

  private get next(): number {
    return (Math.floor(this.time / this.interval) + 1) * this.interval;
  }

  private present(): number {
    return Math.floor(this.scheduler.now() / this.interval) * this.interval;
  }
}
