import type { TickFeedback } from './source.js';

export interface RateOptions {
  /** The batch interval in milliseconds. */
  readonly interval: number;
  /** Whether the limit follows how long batches take. */
  readonly adaptive: boolean;
  /** Records a second, for each partition. */
  readonly maxRatePerPartition?: number | undefined;
  /** Records a second over all partitions, until a batch has been measured. */
  readonly initialRate?: number | undefined;
}

/** The part of the interval that a batch should take. */
export const TARGET = 0.85;
/** A job that is late takes this much less for each interval of delay, down to `MIN_SHARE` of its limit. */
const CATCH_UP = 0.5;
const MIN_SHARE = 0.6;
const MAX_GROWTH = 10;
/**
 * A quota lets a burst through and makes the client pay for it later, so a quick batch proves little. For this many
 * steps after one was throttled, the limit grows by so much at each. A step is a second, or a batch if that is longer.
 */
const WARY_STEPS = 60;
const WARY_GROWTH = 1.1;
const DEFAULT_INITIAL_RATE = 5000;
/** A batch with less than this part of what it was allowed has taken all that there was. */
const NOT_BOUND = 0.9;

/** Records have gathered meanwhile. Those that the next batch leaves would wait a whole interval more. */
const afterHiccup = (limit: number, records: number) => Math.max(limit / 2, Math.min(limit, 2 * records));

/**
 * Decides how many records each partition may put in the next batch. It scales the last batch by the time that it should
 * have taken over the time that it took, which settles at the target whatever the cost for each record and each batch.
 */
export class RateControl {
  /** Records in a batch. */
  private limit: number | undefined;
  /** The part of the limit that the next batch may use. */
  private share = 1;
  /** The fraction of a record that `maxRatePerPartition` has allowed and no batch has had. */
  private credit = 0;
  private wasSlow = false;
  /** A batch that took too long, while all since have been smaller, and how small one has to be to compare with it. */
  private firstSlow: { records: number; time: number; small: number } | undefined;
  /** What a batch costs however small it is, if that alone has been found to be over the target. */
  private fixedCost = 0;
  private warySteps = 0;

  constructor(private readonly options: RateOptions) {}

  /** The most records a second that are allowed over this many partitions, if there is a limit. */
  rate(partitions: number): number | undefined {
    const { interval, maxRatePerPartition = Infinity } = this.options;
    const rate = Math.min((this.nextBatch(partitions) * 1000) / interval, maxRatePerPartition * (partitions || 1));
    return rate === Infinity ? undefined : rate;
  }

  /** The records that each partition may give to the next batch, in proportion to how many it has waiting. */
  quotas(lags: readonly number[]): number[] {
    const cap = Math.floor(this.credit + this.allowance + 1e-9);
    const quotas = lags.map((lag) => Math.min(lag, cap));
    let left = this.nextBatch(lags.length);
    if (quotas.reduce((sum, quota) => sum + quota, 0) <= left) return quotas;

    // From the largest lag down, so that what the cap withholds from one partition goes to the rest.
    let waiting = lags.reduce((sum, lag) => sum + lag, 0);
    for (const index of [...lags.keys()].sort((a, b) => lags[b] - lags[a])) {
      if (lags[index] === 0) break;
      quotas[index] = Math.min(quotas[index], Math.max(1, Math.round((left * lags[index]) / waiting)));
      left -= quotas[index];
      waiting -= lags[index];
    }
    return quotas;
  }

  /** Learns from a finished batch that held this many records from this many partitions. */
  observe(records: number, partitions: number, { processingTime, schedulingDelay, throttled }: TickFeedback): void {
    const { interval, adaptive } = this.options;
    if (this.allowance < Infinity) this.credit = Math.max(0, ((this.credit + this.allowance + 1e-9) % 1) - 1e-9);
    if (!adaptive || records === 0) return;

    const time = Math.max(processingTime, 0.1);
    const limit = this.batchLimit(partitions);
    const next = this.nextBatch(partitions);
    // Each partition gives a record, whatever the limit.
    const least = next < records ? records <= partitions : next === 1;
    if (throttled) [this.warySteps, this.fixedCost, this.firstSlow] = [WARY_STEPS, 0, undefined];
    else this.learnFixedCost(records, time, least);
    const step = Math.min(1, interval / 1000);
    const growth = this.warySteps > 0 ? WARY_GROWTH ** step : MAX_GROWTH;
    this.warySteps -= step;
    const delay = Math.max(0, schedulingDelay + time - interval);
    this.share = this.fixedCost > 0 ? 1 : Math.max(MIN_SHARE, 1 - (CATCH_UP * delay) / interval);
    const { target, wasSlow } = this;
    this.wasSlow = time > target && !throttled;
    // Counting the limit's fraction lets it grow from a single record.
    const fits = (records === Math.floor(limit) ? limit : records) * Math.min(target / time, growth);

    // A quick batch that was small for want of input says nothing against the limit. A slow one may be a hiccup.
    if (time <= target) this.limit = Math.max(limit, fits);
    else if (records < NOT_BOUND * next && !wasSlow && !throttled) this.limit = afterHiccup(limit, records);
    else this.limit = Math.max(1, fits);
  }

  /**
   * Where much smaller batches turn out little quicker, shrinking them further would only starve the job.
   * @param least The limit can make no batch smaller than this one.
   */
  private learnFixedCost(records: number, time: number, least: boolean): void {
    // It fades, so that smaller batches are tried again from time to time.
    this.fixedCost = Math.min(this.fixedCost * 0.98, time);
    if (2 * this.fixedCost <= TARGET * this.options.interval) this.fixedCost = 0;
    const { firstSlow, target } = this;
    const slow = time > target;
    if (slow && least) this.fixedCost = time;
    else if (firstSlow && records < firstSlow.records) {
      if (records > firstSlow.small) return;
      // Times vary. One quick batch does not settle it, but after that a slow one has to be smaller still.
      if (!slow) return void (firstSlow.small = firstSlow.records / 16);
      const forEach = Math.max(0, firstSlow.time - time) / (firstSlow.records - records);
      if (time - forEach * records > target) this.fixedCost = time - forEach * records;
    }
    this.firstSlow = time > this.target ? { records, time, small: records / 4 } : undefined;
  }

  private get target(): number {
    return Math.max(TARGET * this.options.interval, 2 * this.fixedCost);
  }

  /** What `maxRatePerPartition` allows in one interval. */
  private get allowance(): number {
    return ((this.options.maxRatePerPartition ?? Infinity) * this.options.interval) / 1000;
  }

  /** The most records in the next batch. */
  nextBatch(partitions: number): number {
    return Math.max(1, Math.floor(this.batchLimit(partitions) * this.share));
  }

  private batchLimit(partitions: number): number {
    const { adaptive, interval, initialRate, maxRatePerPartition } = this.options;
    if (!adaptive) return Infinity;
    if (this.limit !== undefined) return this.limit;
    if (initialRate === undefined && maxRatePerPartition !== undefined) {
      return Math.ceil(this.allowance) * Math.max(1, partitions);
    }
    return Math.max(1, ((initialRate ?? DEFAULT_INITIAL_RATE) * interval) / 1000);
  }
}
