import type { Observable, Subscriber, TeardownLogic } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import { isHandMade, type Meta } from '../batch/meta.js';
import { defaultLogger, type Logger } from '../common/logger.js';
import { introduce, moment, subscribeAs, type Reader } from '../runtime/reader.js';
import type { JobScope } from '../runtime/scope.js';
import { adopt, asBatch } from './accept.js';
import { observe } from './observe.js';

export interface BatchHandler<T> {
  /** What it throws fails the stream. */
  next(batch: Batch<T>): void;
  complete?(): void;
  error?(error: unknown): void;
}

/** The job that made a batch, if any did. */
const jobOf = ({ timeline }: Meta) => (timeline && 'claimState' in timeline ? (timeline as JobScope) : undefined);

/**
 * One subscription of one operator: its way to the streams before it, to its subscriber, and to its job. Nothing else
 * finds a job. It is known as soon as anything shows it: the output that is subscribing, the source that is being
 * subscribed to, or a batch.
 */
export class Wiring<U> {
  /** It has state, or is a sink. */
  needsJob = false;
  private readonly downstream = introduce(this);
  /** What the streams that it reads lead to: see `Reader`. */
  states = this.downstream?.states ?? [];
  private readonly since = moment();
  private known: JobScope | undefined;
  private leave: TeardownLogic = undefined;
  private turn = { id: NaN, count: 0 };

  /** @param enter Called when the job is known. What it returns is undone when the subscription ends. */
  constructor(
    readonly operator: string,
    private readonly subscriber: Subscriber<U>,
    private readonly enter?: (job: JobScope) => TeardownLogic,
  ) {
    subscriber.add(() => {
      this.downstream?.senders.delete(this);
      this.undo();
    });
  }

  get job(): JobScope | undefined {
    return this.known;
  }

  get logger(): Logger {
    return this.job?.logger ?? defaultLogger;
  }

  /** The output of `job.run` that it was subscribed for, if that is to be seen. */
  get output() {
    return this.downstream?.output;
  }

  /** A two-stream operator reads what it emits. */
  get joined(): boolean {
    return this.downstream?.joined ?? false;
  }

  /** Subscribes to a stream of batches. */
  read<T>(source: Observable<Batch<T>>, handler: BatchHandler<T>, joined = this.joined): void {
    const { output } = this;
    const meet = (job: JobScope) => {
      if (!this.job) this.attempt(() => this.belongTo(job));
      this.downstream?.meet(job);
    };
    const reader: Reader = { output, joined, states: this.states, senders: new Map(), meet };
    if (output) this.attempt(() => this.belongTo(output.job));
    if (this.subscriber.closed) return;
    output?.readers.add(reader);
    this.subscriber.add(() => output?.readers.delete(reader));

    const { complete = () => this.subscriber.complete(), error = (error: unknown) => this.fail(error) } = handler;
    subscribeAs(reader, () =>
      observe(source, this.subscriber, {
        next: (value) => this.attempt(() => handler.next(this.accept(value, reader))),
        complete: () => this.attempt(complete),
        error,
      }),
    );
  }

  /** Hands on a batch. */
  emit<R>(this: Wiring<Batch<R>>, result: Batch<R>): void {
    // In a job there may be a join behind RxJS's share, where `joined` does not show it.
    if (result.meta.holds === 'repeat' && !this.joined && !this.job) return;
    this.attempt(() => {
      const batch = this.job ? (this.job.mutations?.watch(result, this.operator) ?? result) : this.withoutJob(result);
      this.pass(batch.meta, batch);
    });
  }

  /** Hands on what was made of a batch. */
  pass(meta: Meta, value: U): void {
    this.job?.mutations?.verify(this.operator);
    this.downstream?.senders.set(this, meta);
    this.subscriber.next(value);
  }

  fail(error: unknown): void {
    this.job?.noteFailure(error, this.output ? 'in an output' : 'elsewhere');
    this.subscriber.error(error);
  }

  /**
   * Computes once for each batch of a stream, however many of a job's outputs subscribe to it. Their batches need not
   * be the same objects, so they are told apart by their tick and their turn within it. Call it once for each batch.
   */
  once<R>(owner: object, { id }: Batch<unknown>, compute: (turn: number) => R): R {
    const count = this.turn.id === id ? this.turn.count + 1 : 1;
    this.turn = { id, count };
    return this.job ? this.job.once(owner, [id, count], () => compute(count)) : compute(count);
  }

  private withoutJob<R>(batch: Batch<R>): Batch<R> {
    const { operator, since } = this;
    if (!this.needsJob || !isHandMade(batch.meta) || batch.meta.outsideJob) return batch;
    return batch.with(batch.plan, { ...batch.meta, outsideJob: { operator, since } });
  }

  private accept<T>(value: Batch<T>, reader: Reader): Batch<T> {
    const batch = asBatch(this.operator, value, reader);
    if (!isHandMade(batch.meta)) this.belongTo(jobOf(batch.meta));
    if (!this.job) return batch;
    this.job.mutations?.verify(`An RxJS step before ${this.operator}`);
    return isHandMade(batch.meta) ? adopt(batch, reader, this.job) : batch;
  }

  private belongTo(job: JobScope | undefined): void {
    if (job === this.known) return;
    this.undo();
    this.known = job;
    if (job) this.leave = this.enter?.(job);
  }

  private undo(): void {
    const { leave } = this;
    this.leave = undefined;
    if (typeof leave === 'function') leave();
    else leave?.unsubscribe();
  }

  private attempt(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.fail(error);
    }
  }
}
