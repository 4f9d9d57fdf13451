import { planOf, splitEvenly } from '../../batch/plan.js';
import { describe } from '../../common/describe.js';
import { MicroBatchError } from '../../common/errors.js';
import { RateControl } from '../../job/rate-control.js';
import { sizeOf } from '../../job/size-of.js';
import type { Slice, Source, SourceContext, TickFeedback } from '../../job/source.js';
import type { AsyncResult, CallContext } from '../../lookups/calls.js';
import { ConnectorCalls } from '../../lookups/connector-calls.js';
import { finished } from '../../operators/async-step.js';
import { drive, type Coroutine } from '../../runtime/eventually.js';
import type { Cell } from '../../state/state-space.js';
import { Interruption } from './interruption.js';
import type { pollSettings, PollSourceOptions } from './options.js';
import { copyOf, isSame, positionAfter } from './positions.js';

/** Of both shapes below, which are part of the checkpoint format. */
const VERSION = 1;

interface Saved<P> {
  readonly version: number;
  readonly position: P;
}

interface Log<T, P> {
  readonly version: number;
  readonly from: P;
  readonly until: P;
  readonly count: number;
  readonly partitions: number;
  /** Missing if `replay` can give them. */
  readonly records?: readonly T[];
}

/** The highest `limit` until a record has shown how large they are. */
const FIRST_LIMIT = 1000;

/** The job's side of `pollSource`. It reads nothing ahead, so a job that is busy polls nothing. */
export class Poller<T, P> implements Source<T, Log<T, P>> {
  readonly operator = 'pollSource';
  readonly defaultName = 'poll';
  readonly name: string | undefined;
  readonly commitsOffsets: boolean;
  private readonly calls: ConnectorCalls;
  private context!: SourceContext;
  private cell!: Cell<Saved<P>>;
  private rate!: RateControl;
  /** How many records fit in `maxBufferBytes`. */
  private room = FIRST_LIMIT;
  private taken = 0;
  /** `committed` may not have been told of the position. */
  private untold = false;
  private warned = false;
  private interruption!: Interruption;

  constructor(
    private readonly user: PollSourceOptions<T, P>,
    private readonly settings: ReturnType<typeof pollSettings>,
  ) {
    this.name = settings.name;
    this.commitsOffsets = user.committed !== undefined;
    this.calls = new ConnectorCalls(settings.calls);
  }

  open(context: SourceContext) {
    this.context = context;
    this.cell = context.state.cell('position');
    this.rate = new RateControl({ interval: context.interval, adaptive: true });
    // With `replay`, whatever a poll gives can be had again.
    this.interruption = new Interruption(context, !this.user.replay, (message) => this.warn(message));
    return this.named(this.findStart());
  }

  take() {
    return this.named(this.takeNext());
  }

  replay(log: Log<T, P>) {
    return this.named(this.takeAgain(log));
  }

  locate(_: T, index: number, { from }: Log<T, P>): string {
    return `record ${index + 1} after position ${describe(from)} of '${this.context.name}'`;
  }

  committed(feedback: TickFeedback) {
    this.rate.observe(this.taken, 1, feedback);
    const { user, untold } = this;
    this.untold = false;
    if (!untold || !user.committed) return undefined;
    const tell = (context: CallContext) => finished(user.committed!(copyOf(this.position), context), context.signal);
    return this.named(this.call('committed', tell)).then(() => {});
  }

  stop(): boolean {
    this.interruption.stop();
    return false;
  }

  close() {
    return this.calls.close(() => this.user.close?.());
  }

  private get position(): P {
    return this.cell.get()!.position;
  }

  private *findStart(): Coroutine<void> {
    const saved = this.cell.get();
    this.untold = saved !== undefined;
    if (saved) return checkVersion(saved);
    const { start } = this.user;
    const position = typeof start === 'function' ? yield* this.call('start', start as () => P) : start;
    this.cell.set({ version: VERSION, position: copyOf(position) });
  }

  private *takeNext(): Coroutine<Slice<T, Log<T, P>>> {
    const { context, settings, user, position: from } = this;
    const limit = Math.min(this.rate.nextBatch(1), this.room, settings.maxRecords);
    const { interruption } = this;
    const poll = (signal: AbortSignal) => user.poll(copyOf(from), { limit, signal, logger: context.logger });
    const result = yield* interruption.orElse(
      this.calls.run(this.caller(interruption.abandoned), (ask) => interruption.attempt(ask, poll)),
      { records: [], position: from, behind: true },
    );
    const until = positionAfter(from, result, context.state.saved);
    const records = result.records.slice();
    const moved = !isSame(from, until);
    if (records.length > 0) {
      this.room = Math.max(1, Math.floor((settings.maxBytes * records.length) / sizeOf(records)));
      if (!moved) this.standsStill(from, result.end);
    }
    this.untold ||= moved || records.length > 0;
    const log = { version: VERSION, from, until, count: records.length, partitions: settings.partitions };
    return {
      ...this.sliceOf(user.replay ? log : { ...log, records }, records),
      last: !!result.end,
      inputs: [{ origin: context.name, behind: !result.end && (result.behind ?? records.length >= limit) }],
      rateLimit: (limit * 1000) / context.interval,
    };
  }

  /** Input with no positions at all, such as a gauge, stays at `null` or `undefined`. */
  private standsStill(at: P, end: boolean | undefined): void {
    const problem = `poll gave records, and the position ${describe(at)} that it was given`;
    const fix = 'Return the position after the last record.';
    if (this.user.replay) throw new MicroBatchError('USER_CODE', `${problem}, so replay could not find them. ${fix}`);
    if (this.warned || at === null || at === undefined || (end && !this.context.state.saved)) return;
    this.warned = true;
    this.warn(`${problem}, so it may give them again. ${fix}`);
  }

  private *takeAgain(log: Log<T, P>): Coroutine<Slice<T, Log<T, P>>> {
    checkVersion(log);
    const { from, until, count } = log;
    const { user } = this;
    if (log.records || count === 0) return this.sliceOf(log, log.records ?? []);
    if (!user.replay) {
      const problem =
        'the checkpoint has an unfinished batch that only replay can give. Run the job once more with it.';
      throw new MicroBatchError('CHECKPOINT_MISMATCH', problem);
    }
    const records = yield* this.call('replay', (context) => user.replay!(copyOf(from), copyOf(until), context));
    if (!Array.isArray(records))
      throw new MicroBatchError('USER_CODE', `replay gave ${describe(records)}. Return an array of the records.`);
    if (records.length !== count) {
      const problem = `the batch to replay had ${count} records from ${describe(from)} to ${describe(until)}, and replay gave ${records.length}.`;
      const risk = records.length > count ? ', which may count records twice' : '';
      const fix = `Its input has changed since, or replay does not give what poll gave. Put that right, or to go on with what is there${risk}, set onDataLoss: 'skip'.`;
      if (this.settings.onDataLoss === 'fail') throw new MicroBatchError('DATA_LOST', `${problem} ${fix}`);
      this.warn(`${problem} Going on with what is there${risk}.`);
    }
    return this.sliceOf(log, (records as readonly T[]).slice());
  }

  private sliceOf(log: Log<T, P>, records: readonly T[]): Slice<T, Log<T, P>> {
    if (!isSame(this.position, log.until)) this.cell.set({ version: VERSION, position: log.until });
    this.taken = records.length;
    const plan = planOf(this.operator, 'source', splitEvenly(records, log.partitions, this.context.name));
    return { plan, records: records.length, log };
  }

  private call<R>(what: string, call: (context: CallContext) => AsyncResult<R>): Coroutine<R> {
    return this.calls.run(this.caller(this.context.signal), (ask) => ask(what, call));
  }

  private caller(signal: AbortSignal) {
    return { ...this.context, operator: this.label, signal };
  }

  /** Runs a task, and says in its error which source it was. */
  private named<R>(task: Coroutine<R>): PromiseLike<R> {
    return drive(task).then(undefined, (error) => {
      if (!(error instanceof MicroBatchError)) throw error;
      throw new MicroBatchError(error.code, `${this.label}: ${error.message}`, { cause: error.cause ?? error });
    });
  }

  private warn(message: string): void {
    this.context.logger.warn(`${this.label}: ${message}`);
  }

  private get label(): string {
    return `${this.operator} '${this.context.name}'`;
  }
}

function checkVersion({ version }: { version: number }): void {
  if (version === VERSION) return;
  const problem = `what it saved has format ${version}, and this release reads ${VERSION}. Upgrade rxjs-microbatch.`;
  throw new MicroBatchError('UNSUPPORTED_VERSION', problem);
}
