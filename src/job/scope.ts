import { tickMeta, type Meta } from '../batch/meta.js';
import type { Clock } from '../runtime/clock.js';
import type { Pool } from '../runtime/pool.js';
import { moment } from '../runtime/reader.js';
import type {
  Counter,
  ExpectedSink,
  FailureKind,
  JobScope,
  SinkClaim,
  StateClaim,
  WaitingOn,
} from '../runtime/scope.js';
import type { StateSpace } from '../state/state-space.js';
import type { Claims } from './claims.js';
import { Mutations } from './mutations.js';
import type { JobSettings } from './options.js';
import type { Outputs } from './outputs.js';
import { Tally } from './tally.js';

/** The job's side of `JobScope`. */
export class Scope implements JobScope {
  readonly name;
  readonly scheduler;
  readonly logger;
  readonly checkpointed;
  readonly task;
  sinkLink: JobScope['sinkLink'];
  checkpointId: string | undefined;
  clock: Clock | undefined;
  readonly mutations: Mutations | undefined;
  tick = tickMeta('missed', 0, 0);
  tickBeganAt = 0;
  closing = false;
  followsEventTime = false;
  /** An operator asked for a tick after the end of the input. */
  holding = false;
  /** A stream has completed before the job, and its windows come out after the tick that it ended on. */
  flushing = false;
  readonly tally = new Tally();
  readonly closers = new Map<PromiseLike<unknown>, string>();
  private readonly results = new Map<object, { inputs: readonly unknown[]; outcome: () => unknown }[]>();

  constructor(
    job: JobSettings,
    private readonly claims: Claims,
    private readonly outputs: Outputs,
  ) {
    ({ name: this.name, scheduler: this.scheduler, logger: this.logger, task: this.task } = job);
    this.checkpointed = job.store !== undefined;
    this.mutations = job.detectMutation ? new Mutations() : undefined;
  }

  get finishedTick(): number {
    return this.outputs.finishedTick;
  }

  begin(tick: Meta): void {
    this.results.clear();
    this.tick = tick;
    this.tickBeganAt = moment();
    this.holding = false;
  }

  /** Lets go of the batches of the tick at hand. */
  forget(): void {
    this.results.clear();
    this.mutations?.forget();
  }

  once<T>(owner: object, inputs: readonly unknown[], compute: () => T): T {
    const results = this.results.get(owner) ?? [];
    const known = results.find((result) => result.inputs.every((input, n) => input === inputs[n]));
    if (known) return known.outcome() as T;
    const outcome = outcomeOf(compute);
    this.results.set(owner, [...results, { inputs, outcome }]);
    return outcome();
  }

  claimState(claim: StateClaim): StateSpace {
    return this.claims.claimState(claim);
  }

  claimSink(claim: SinkClaim): StateSpace {
    return this.claims.claimSink(claim);
  }

  wakeAt(time: number): void {
    this.clock?.wakeAt(time);
  }

  hold(): void {
    this.holding = true;
  }

  flush(): void {
    this.flushing = true;
  }

  work(label: string, waitingOn: WaitingOn, owner: object): () => void {
    return this.outputs.steps.begin(label, waitingOn, owner);
  }

  expectSink(label: string): ExpectedSink {
    return this.outputs.steps.expectSink(label, this.tick.id);
  }

  noteFailure(error: unknown, kind: FailureKind): void {
    this.outputs.noteFailure(error, kind);
  }

  count(counter: Counter, records: number): void {
    this.tally.count(counter, records);
  }

  watchPool(label: string, pool: Pool<unknown>): void {
    this.tally.watchPool(label, pool);
  }

  awaitClose(label: string, closing: PromiseLike<unknown>): void {
    this.closers.set(closing, label);
    closing.then(() => this.closers.delete(closing));
  }
}

/** A failure is kept like a result: to compute again would be to work on a state that is half updated. */
function outcomeOf<T>(compute: () => T): () => T {
  try {
    const value = compute();
    return () => value;
  } catch (error) {
    return () => {
      throw error;
    };
  }
}
