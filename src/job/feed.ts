import { Observable, type Subscriber } from 'rxjs';
import { Batch } from '../batch/batch.js';
import { NO_SOURCES, type Meta, type Provenance } from '../batch/meta.js';
import { emptyPartitions, planOf, runsOf, type Plan } from '../batch/plan.js';
import type { Owner } from '../checkpoint/owner.js';
import { messageOf, MicroBatchError, type BatchRef } from '../common/errors.js';
import { isPromiseLike } from '../common/kinds.js';
import { wait, type Eventually, type Coroutine } from '../runtime/eventually.js';
import { introduce, subscribeAs, type Reader } from '../runtime/reader.js';
import type { JobScope, WaitingOn } from '../runtime/scope.js';
import { Arrivals } from './arrivals.js';
import { watched } from './blocked.js';
import type { Slice, Source } from './source.js';

/** A source as its job sees it: where it is in its life, and who reads it. */
export class Feed<T = unknown> {
  opened = false;
  /** Its next slice is its last. */
  ended = false;
  /** Its last slice has been taken. */
  finished = false;
  /** The job is stopping, and the source still holds records. */
  leftovers = false;
  waitingOn: WaitingOn | undefined;
  readonly stream: Observable<Batch<T>>;
  private readonly readers = new Map<Subscriber<Batch<T>>, Reader | undefined>();
  private readonly arrivals = new Arrivals();
  /** The batch of the job's first tick while that is open, for an output that subscribes late. */
  private offered: Batch<T> | undefined;
  private completed = false;

  constructor(
    readonly source: Source<T>,
    readonly owner: Owner,
    private readonly job: JobScope,
    subscribed: () => void,
  ) {
    this.stream = new Observable((subscriber) => {
      const reader = introduce(this);
      reader?.output?.sourcesOf.add(job);
      const own = (reader?.output?.job ?? job) === job;
      if (own) reader?.meet(job);
      if (this.completed) subscriber.complete();
      this.readers.set(subscriber, own ? reader : undefined);
      subscriber.add(() => {
        this.readers.delete(subscriber);
        // Whoever subscribes next may have had the batch already.
        this.offered = undefined;
      });
      subscribeAs(undefined, () => {
        if (this.offered) this.hand(this.offered, subscriber);
        subscribed();
      });
    });
  }

  /** A source that nothing reads is never opened, so it consumes nothing. */
  get wanted(): boolean {
    return !this.opened && this.readers.size > 0;
  }

  /** Calls the source, and names it in any error that does not yet say where it is from. */
  *call<R>(call: (source: Source<T>) => Eventually<R>): Coroutine<R> {
    try {
      const pending = call(this.source);
      if (!isPromiseLike(pending)) return pending;
      const who = `${this.source.operator} '${this.owner.name}'`;
      return yield* watched(this.job.logger, who, () => this.waitingOn?.(), wait<R>(pending));
    } catch (error) {
      throw this.blame(error);
    }
  }

  blame(error: unknown): MicroBatchError {
    if (error instanceof MicroBatchError) return error;
    return new MicroBatchError('SOURCE_FAILED', `${this.source.operator} failed: ${messageOf(error)}`, {
      cause: error,
    });
  }

  /** Takes the source's share of a new tick. */
  *take(tick: BatchRef): Coroutine<Slice<T>> {
    this.leftovers = false;
    const slice = yield* this.call((source) => source.take(tick));
    return this.source.relay ? slice : { ...slice, inputs: this.arrivals.date(tick.time, slice) };
  }

  /** @param ended With no slice, whether that is because the source has nothing more. */
  batchOf(tick: Meta, slice: Slice<T> | undefined, ended: boolean): Batch<T> {
    if (slice && this.source.table)
      return Batch.from(slice.plan, { ...tick, holds: 'table', unrepeatable: !tick.unmerged });
    const provenance = slice ? provenanceOf(slice) : { ...NO_SOURCES, unread: !ended };
    const plan = slice ? this.located(slice) : planOf<T>(this.source.operator, 'source', emptyPartitions(1));
    const batch = Batch.from(plan, { ...tick, ...provenance, offsetRanges: slice?.offsetRanges ?? [] });
    return this.job.mutations?.watch(batch, this.source.operator) ?? batch;
  }

  /** @param offer Keeps the batch for those who subscribe before `withdraw` is called. */
  emit(batch: Batch<T>, offer: boolean): void {
    this.offered = offer ? batch : undefined;
    for (const subscriber of [...this.readers.keys()]) this.hand(batch, subscriber);
  }

  withdraw(): void {
    this.offered = undefined;
  }

  stop(): void {
    this.leftovers = !this.finished && (this.source.stop?.() ?? false);
  }

  complete(): void {
    this.completed = true;
    for (const subscriber of [...this.readers.keys()]) subscriber.complete();
  }

  private hand(batch: Batch<T>, subscriber: Subscriber<Batch<T>>): void {
    const reader = this.readers.get(subscriber);
    reader?.senders.set(this, batch.meta);
    if (reader?.output) reader.output.startedAt ??= this.job.scheduler.now();
    subscriber.next(batch);
  }

  private located({ plan, log }: Slice<T>): Plan<T> {
    const { source } = this;
    if (!source.locate) return plan;
    let total = 0;
    const partitions = plan.partitions.map((partition) => {
      const before = total;
      total += partition.count();
      return partition.located((record, index) => source.locate!(record as T, before + index, log));
    });
    return { ...plan, partitions };
  }
}

function provenanceOf({ plan, inputs = [] }: Slice<unknown>): Provenance {
  const shown = runsOf(plan).flatMap(({ origin, empty }) => (origin === undefined || empty ? [] : origin));
  return {
    inputs,
    fed: [...shown, ...inputs.filter(({ fed }) => fed).map(({ origin }) => origin)],
    lagging: inputs.some(({ behind, arrival }) => behind && !arrival),
    unread: false,
    arrivals: inputs.length > 0 ? inputs.map(({ arrival }) => arrival) : [undefined],
  };
}
