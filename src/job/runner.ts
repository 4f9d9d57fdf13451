import { Subject, type Observable } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import type { Checkpoint } from '../checkpoint/checkpoint.js';
import { HeapHome } from '../checkpoint/heap-home.js';
import { writeChanges } from '../checkpoint/log-changes.js';
import { LogWriter } from '../checkpoint/log-format.js';
import type { StateHome } from '../checkpoint/state-home.js';
import { inBatch, messageOf, MicroBatchError } from '../common/errors.js';
import { groupBy } from '../common/group-by.js';
import { Clock } from '../runtime/clock.js';
import { drive, Gate, wait, type Eventually, type Coroutine } from '../runtime/eventually.js';
import { Alarm } from './alarm.js';
import { watched } from './blocked.js';
import { Claims } from './claims.js';
import { Feed } from './feed.js';
import { Feeds } from './feeds.js';
import { HeapWatch } from './heap-watch.js';
import { LateParts, subscribedTooLate } from './late-parts.js';
import type { JobSettings } from './options.js';
import { Outputs } from './outputs.js';
import type { BatchProgress } from './progress.js';
import { Saving } from './saving.js';
import { Scope } from './scope.js';
import type { Source, SourceContext } from './source.js';
import { StateReads } from './state-reads.js';
import type { JobStatus } from './status.js';
import { StopTimeout } from './stop-timeout.js';
import { runTick, type Tick } from './tick.js';

/** The life of one job: start, one tick after another, and close. */
export class Runner {
  readonly progress = new Subject<BatchProgress>();
  readonly reads;
  private readonly home: StateHome;
  private readonly feeds = new Feeds();
  private readonly alarm;
  private readonly claims;
  private readonly outputs;
  private readonly scope;
  private readonly lifetime = new AbortController();
  private readonly late;
  private readonly saving;
  private readonly stopTimeout;
  private checkpoint: Checkpoint | undefined;
  private failure: { error: unknown } | undefined;
  private stage: 'new' | 'running' | 'closed' = 'new';
  private ticking = false;
  private stopping = false;
  /** It is closing because all its sources have ended. */
  private exhausted = false;
  private atHand: { id: number; startedAt: number } | undefined;

  constructor(private readonly job: JobSettings) {
    this.alarm = new Alarm(job.scheduler);
    this.home = job.state?.homeOf(job.name, job.logger) ?? new HeapHome();
    this.claims = new Claims(job, this.home);
    this.reads = new StateReads(job, this.claims, this.home);
    this.outputs = new Outputs(job, {
      failed: (error, who) =>
        this.abort(error instanceof MicroBatchError ? error : inBatch(who, this.scope.tick, error)),
      completed: () => this.hurry(),
    });
    this.scope = new Scope(job, this.claims, this.outputs);
    this.saving = job.store && new Saving(job, job.store);
    this.stopTimeout = new StopTimeout(job);
    this.late = new LateParts({
      job,
      feeds: this.feeds,
      outputs: this.outputs,
      claims: this.claims,
      alarm: this.alarm,
      stopping: () => this.stopping,
      open: (feed) => this.openSource(feed),
      spawn: (task) => void drive(task, this.lifetime.signal).then(undefined, (error) => this.abort(error)),
    });
  }

  get status(): JobStatus {
    const { failure, atHand } = this;
    const now = this.job.scheduler.now();
    if (failure) return { phase: 'failed', error: failure.error, now };
    if (this.scope.closing) return { phase: 'stopped', now };
    const phase = this.stopping ? 'stopping' : this.ticking ? 'running' : 'starting';
    return { phase, now, tick: atHand && { ...atHand, ...this.outputs.standing(atHand.id) } };
  }

  addSource<T>(source: Source<T>): Observable<Batch<T>> {
    const feed: Feed<T> = new Feed(source, this.claims.addSource(source), this.scope, () => {
      if (this.exhausted && !feed.opened) this.failure ??= { error: subscribedTooLate(source.operator) };
      this.outputs.resubscribed();
      this.late.subscribed(feed as Feed);
    });
    this.feeds.all.push(feed as Feed);
    return feed.stream;
  }

  run(outputs: readonly Observable<Batch<unknown>>[]): PromiseLike<void> {
    this.stage = 'running';
    this.reads.enter('restoring');
    return drive(this.live(outputs));
  }

  /** Ends the job after the batch at hand, and one more for records that only this process holds. */
  stop(timeout?: number): void {
    if (timeout !== undefined && this.stage === 'running')
      this.stopTimeout.start(
        timeout,
        () => this.status.tick,
        (error) => this.abort(error),
      );
    if (this.stopping || this.lifetime.signal.aborted) return;
    this.stopping = true;
    for (const feed of this.feeds.open) feed.stop();
    if (!this.ticking && !this.feeds.leftovers) this.lifetime.abort();
    this.hurry();
  }

  /** Ends the job at once, with nothing more committed. */
  abort(error: unknown): void {
    if (this.lifetime.signal.aborted) return;
    this.failure ??= { error };
    this.lifetime.abort(error);
  }

  private get urgent(): boolean {
    return this.stopping || this.outputs.anyCompleted || this.feeds.ended;
  }

  private *live(outputs: readonly Observable<Batch<unknown>>[]): Coroutine<void> {
    try {
      for (const output of outputs) this.outputs.subscribe(output, this.scope);
      if (!this.lifetime.signal.aborted) yield* wait(drive(this.work(), this.lifetime.signal));
    } catch (error) {
      this.abort(error);
    }
    yield* this.close();
    if (this.failure) throw this.failure.error;
  }

  private *work(): Coroutine<void> {
    const { job, claims, outputs, scope, late, reads } = this;
    yield* late.waitUntil(() => this.feeds.wanted.length > 0);
    if (this.feeds.all.length === 0) {
      throw new MicroBatchError(
        'INVALID_JOB',
        'The job has no source. Start each output with job.stream(input) or another source.',
      );
    }
    for (const feed of this.feeds.wanted) claims.requireSavedState(feed.source);
    for (const feed of this.feeds.wanted) if (feed.source.eager) yield* this.openSource(feed);
    const checkpoint = (this.checkpoint = this.saving && (yield* this.saving.restore(late.program, this.home)));
    if (!checkpoint) yield* this.home.load(undefined, []);
    scope.checkpointId = checkpoint?.id;
    scope.sinkLink = checkpoint;
    if (checkpoint) job.task?.resumes(checkpoint.owners, !!checkpoint.unfinished?.sinks.length);
    yield* this.openSources();

    const clock = (scope.clock = new Clock(job.interval, job.scheduler, checkpoint?.committed?.clock));
    let id = checkpoint?.committed?.id ?? 0;
    let tick: Tick | undefined = checkpoint?.unfinished;
    if (tick) clock.replay(tick.time);
    this.ticking = true;
    reads.enter('resting');

    const save = this.save.bind(this);
    const heap = new HeapWatch(job.logger);
    for (let first = true; (tick ??= yield* this.nextTick(id + 1, clock)); first = false) {
      this.atHand = { id: tick.id, startedAt: job.scheduler.now() };
      reads.enter('ticking');
      const progress = yield* runTick(
        { job, feeds: this.feeds.open, late, first, outputs, claims, scope, clock, save },
        tick,
      );
      this.atHand = undefined;
      if (!progress) break;
      if (!checkpoint) this.settleUnsaved();
      reads.enter('resting');
      heap.check(claims.operators.values(), progress.empty);
      this.progress.next(progress);
      if (this.feeds.finished && (tick.kind === 'ending' || !scope.holding)) {
        this.exhausted = !this.stopping;
        break;
      }
      id = tick.id;
      tick = undefined;
    }
    if (scope.flushing) yield* wait(outputs.steps.rest());
  }

  /** Waits for the next tick. There is none if the job is to end. */
  private *nextTick(id: number, clock: Clock): Coroutine<Tick | undefined> {
    if (!this.stopping) yield* this.openSources();
    yield* wait(this.alarm.sleep(this.urgent ? 0 : clock.delay()));
    // An output may have subscribed meanwhile, as one behind subscribeOn does.
    if (!this.stopping) yield* this.openSources();
    if (this.outputs.anyCompleted || (this.stopping && !this.feeds.leftovers)) return undefined;

    const { time, missed } = clock.advance();
    const kind = missed ? 'missed' : this.feeds.finished ? 'ending' : 'read';
    const { stopping } = this;
    return { id, time, kind, reads: (feed) => kind === 'read' && !feed.finished && (!stopping || feed.leftovers) };
  }

  private hurry(): void {
    if (this.urgent) this.alarm.hurry();
  }

  private *save(write: (checkpoint: Checkpoint) => Coroutine<void>): Coroutine<void> {
    if (this.checkpoint) yield* this.saving!.watch(write(this.checkpoint));
  }

  /** State on disk takes in each tick's changes, even if no checkpoint does. */
  private settleUnsaved(): void {
    if (!this.home.settle) return;
    const [writer, owners] = [new LogWriter(), [...this.claims.operators.values()]];
    writeChanges(writer, owners, 0);
    for (const { state } of owners) state.onRecord = true;
    this.home.settle(writer.take(), owners);
  }

  /** Opens the sources that have come to be read, and saves where they start, so that a crash cannot move it. */
  private *openSources(): Coroutine<void> {
    const { wanted } = this.feeds;
    for (const feeds of groupBy(wanted, (feed) => feed.source.group ?? feed).values())
      for (const opening of feeds.map((feed) => drive(this.openSource(feed), this.lifetime.signal)))
        yield* wait(opening);
    if (wanted.length > 0) yield* this.save((checkpoint) => checkpoint.save(this.claims.owners));
  }

  private *openSource(feed: Feed): Coroutine<void> {
    const { name: jobName, interval, scheduler, logger } = this.job;
    const context: SourceContext = {
      jobName,
      name: feed.owner.name,
      interval,
      scheduler,
      logger,
      signal: this.lifetime.signal,
      state: feed.owner.state,
      scratch: () => this.job.state?.scratchOf(jobName, feed.owner.name, logger),
      willReplay: !this.ticking && !!this.checkpoint?.unfinished?.slices.some((s) => s.source === feed.owner.name),
      followsEventTime: () => this.scope.followsEventTime || this.scope.tick.id === 0,
      confirmOwner: () => this.checkpoint?.confirmOwner(),
      end: () => {
        feed.ended = true;
        this.hurry();
      },
      fail: (error) => {
        if (!this.lifetime.signal.aborted) this.failure ??= { error: feed.blame(error) };
        this.stop();
      },
      abort: (error) => this.abort(feed.blame(error)),
      waitingOn: (describe) => (feed.waitingOn = describe),
      count: (counter, records) => this.scope.count(counter, records),
    };
    // While the job stops, only its last batches need a source: a table, or one that has a share in the replay.
    const late = this.stopping;
    if (late && !feed.source.table && !context.willReplay) return;
    feed.opened = true;
    yield* feed.call((source) => source.open(context));
    feed.finished ||= feed.source.exhausted === true;
    if (late) feed.stop();
    this.lifetime.signal.throwIfAborted();
  }

  private *close(): Coroutine<void> {
    const { scope, outputs, saving, stopTimeout } = this;
    scope.closing = true;
    scope.forget();
    this.lifetime.abort();
    this.alarm.cancel();
    if (this.failure) outputs.close();
    for (const feed of this.feeds.all) feed.complete();
    outputs.close();

    const attempt = (what: string, close: () => Eventually<void>) =>
      new Gate()
        .follow(close)
        .then(undefined, (error) => this.job.logger.warn(`Could not close ${what}: ${messageOf(error)}`));
    // Until all is closed, `run` does not reject, so nothing else would tell of a failure.
    const why = () => `its close${this.failure ? `, after the job failed (${messageOf(this.failure.error)})` : ''}`;
    const until = (closed: PromiseLike<unknown>, who: string) =>
      watched(this.job.logger, who, why, wait(stopTimeout.bound(closed)));
    const closing = new Map<PromiseLike<unknown>, string>();
    for (const { source, owner } of this.feeds.open) {
      const closed = attempt(source.operator, () => source.close());
      closing.set(closed, `${source.operator} '${owner.name}'`);
    }
    for (const [closed, who] of [...closing, ...scope.closers]) yield* until(closed, who);
    this.reads.enter('closed');
    yield* until(
      attempt('the state', () => this.home.close?.()),
      'The state',
    );
    yield* until(
      attempt('the checkpoint', () => saving?.close()),
      'The checkpoint',
    );
    stopTimeout.cancel();
    this.stage = 'closed';
    this.progress.complete();
  }
}
