/** One batch's worth of pairs, on their way to the tasks that own them. */
interface Flight {
  readonly sentAt: number;
  /** How many records the source gave to that batch. */
  readonly records: number;
  /** Nothing that was sent earlier was still on its way. */
  readonly alone: boolean;
  /** By partition name: the offset that its task has to commit. */
  readonly ends: ReadonlyMap<string, number>;
}

// In beats. A beat is the batch interval, or half of a round trip's fixed time if that is longer.
/** A batch is read by the next, which takes up to an interval itself. Within this, nothing has had to queue. */
const PROMPT = 2.25;
const TARGET = 3.5;
const OVERDUE = 5;

/** In milliseconds. A pause for garbage or a busy broker can delay a batch this long, so it proves no queue. */
const LEAST_TARGET = 2000;
const LEAST_OVERDUE = 3000;

const MIN_BEAT = 100;
const MAX_ROUND_TRIP = 30_000;
const FIRST_GROWTH = 4;
const GROWTH = 2;
const WARY_GROWTH = 1.5;

/**
 * Slows one source of a task to the pace of the stages after the shuffles that it feeds, in whatever process they run.
 * It sizes batches by how long their pairs take to be committed there, and stops the source while any are overdue.
 */
export class Throttle {
  /** What the source has given to the batch at hand. */
  taken = 0;
  private flights: Flight[] = [];
  /** What a round trip takes however few the records, once that has been seen to matter. */
  private fixedTime = 0;
  private lastAlone = { records: 0, took: 0 };
  private growth = FIRST_GROWTH;

  /** @param limit The most records in a batch, at first. If it is `Infinity` it stays so. */
  constructor(
    private readonly interval: number,
    public limit: number,
    private readonly now: () => number = () => performance.now(),
  ) {}

  get waiting(): boolean {
    return this.flights.length > 0;
  }

  /** How long the oldest pairs have been on their way. */
  get delay(): number {
    return this.waiting ? this.now() - this.flights[0].sentAt : 0;
  }

  get held(): boolean {
    return this.delay > Math.max(OVERDUE * this.beat, LEAST_OVERDUE);
  }

  /** Cuts the numbers of records that partitions have waiting down to what the next batch may take. */
  trim(lags: readonly number[]): readonly number[] {
    const share = this.held ? 0 : this.limit / lags.reduce((sum, lag) => sum + lag, 0);
    return share < 1 ? lags.map((lag) => Math.ceil(lag * share)) : lags;
  }

  sent(ends: ReadonlyMap<string, number>): void {
    if (ends.size > 0) this.flights.push({ sentAt: this.now(), records: this.taken, alone: !this.waiting, ends });
  }

  /** Call it when a batch has sent all that it has. With nothing on its way, no later stage has a reason to slow it. */
  settle(): void {
    if (!this.waiting) this.limit = Math.max(this.limit, this.taken * this.growth);
  }

  /** @param committed How far each partition has been read, by name. */
  acknowledge(committed: ReadonlyMap<string, number>): void {
    this.flights = this.flights.filter((flight) => {
      for (const [name, end] of flight.ends) if ((committed.get(name) ?? 0) < end) return true;
      this.learn(flight, this.now() - flight.sentAt);
      return false;
    });
  }

  private get beat(): number {
    return Math.max(this.interval, MIN_BEAT, this.fixedTime / 2);
  }

  private learn({ records, alone }: Flight, took: number): void {
    // If far fewer records are no quicker, the time is not spent on records, and smaller batches would only starve the job.
    const { lastAlone } = this;
    const fixed = alone && records <= Math.max(1, lastAlone.records / 2) && took >= 0.8 * lastAlone.took;
    this.fixedTime = Math.min(took, fixed ? MAX_ROUND_TRIP : this.fixedTime);
    if (alone && (fixed || records > lastAlone.records || took < 0.8 * lastAlone.took))
      this.lastAlone = { records, took };
    if (records === 0 || this.limit === Infinity) return;
    const target = Math.max(TARGET * this.beat, LEAST_TARGET);
    const fits = records * (took <= PROMPT * this.beat ? this.growth : Math.min(WARY_GROWTH, target / took));
    if (took <= target) this.limit = Math.max(this.limit, fits);
    else [this.limit, this.growth] = [Math.max(1, Math.min(this.limit, Math.max(fits, this.limit / 4))), GROWTH];
  }
}
