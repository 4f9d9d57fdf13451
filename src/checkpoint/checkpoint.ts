// A job's checkpoint, over any store. docs/checkpoints.md describes the format.
import type { InputStatus } from '../batch/meta.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import { randomId } from '../common/random-id.js';
import type { ClockPosition } from '../runtime/clock.js';
import { drive, type Coroutine } from '../runtime/eventually.js';
import type { Mark, SinkLink } from '../runtime/sink-link.js';
import { decodeValue, encodeValue } from '../state/codec.js';
import { matchProgram, type Program } from './compatibility.js';
import { EMPTY_LOG } from './log-extent.js';
import { isSinkOwner, type Owner, type SavedOwner } from './owner.js';
import { PlanEncoder } from './plan-encoder.js';
import { RUN } from './run-mark.js';
import { marksSince } from './sink-memory.js';
import type { StateHome } from './state-home.js';
import { StateLog, type SavedState } from './state-log.js';
import type { AfterOutage } from './store.js';
import type { StoredValues } from './stored-values.js';

/** All that it takes to run a tick again. */
export interface LoggedPlan {
  readonly id: number;
  readonly time: number;
  /** Only a `'read'` tick takes records. The others are for windows: within an outage, and after the input's end. */
  readonly kind: 'read' | 'missed' | 'ending';
  readonly slices: readonly {
    readonly source: string;
    readonly log: unknown;
    readonly inputs?: readonly InputStatus[];
  }[];
  /** Version 2: the sources that had given their last records before it. */
  readonly ended?: readonly string[];
  /** Version 2: those sinks write what has met a table or `redisLookup` as one partition. */
  readonly merges?: true;
  /** Version 2: its watermarks go by `loneJump` as well as by `maxJump`. */
  readonly loneJumps?: true;
  /** The exactly-once sinks that may hold part of it. */
  readonly sinks: readonly string[];
  /** Version 2: the time that sinks store with the batch's id, in place of the batch's own. */
  readonly markTime?: number;
}

/** The last tick that was committed. */
export interface Committed {
  readonly id: number;
  readonly clock: ClockPosition;
}

export interface Head extends SavedState {
  readonly id: string;
  readonly interval: number;
  readonly committed?: Committed;
  /** How many parts the unfinished plan has; 0 if there is none. */
  readonly planParts: number;
  /** Version 2: the latest batches that were replayed. */
  readonly replayed?: readonly Mark[];
}

/** Each crash adds one, and a sink's next write makes them needless. */
const MAX_REPLAYED = 64;

export class Checkpoint implements SinkLink {
  readonly replayed: readonly Mark[];
  readonly confirmations = new Map<string, () => Promise<void>>();
  markTime: number | undefined;
  private readonly plans = new PlanEncoder();

  private constructor(
    private readonly values: StoredValues,
    private readonly state: StateLog,
    private head: Head,
    /** The plan that was logged and not committed before the restart. */
    readonly unfinished: LoggedPlan | undefined,
    readonly resumedAfter: number | undefined = undefined,
  ) {
    this.markTime = unfinished?.markTime;
    const again = unfinished ? [{ batchId: unfinished.id, time: unfinished.markTime }] : [];
    this.replayed = [...(head.replayed ?? []), ...again].slice(-MAX_REPLAYED);
  }

  /** Fills the program's state from the store, or starts a new checkpoint if the store has nothing at all. */
  static *restore(values: StoredValues, program: Program, home: StateHome): Coroutine<Checkpoint> {
    const state = new StateLog(values, home);
    if (!(yield* values.has('head')) && (yield* values.keys()).every((key) => key === RUN)) {
      const head = { id: randomId(), interval: program.interval, owners: [], planParts: 0, log: EMPTY_LOG };
      yield* state.load(head, []);
      return new Checkpoint(values, state, head, undefined);
    }
    try {
      const head = decodeValue(yield* values.read('head')) as Head;
      const plan =
        head.planParts === 0
          ? undefined
          : (decodeValue(yield* values.readParts('plan', [0, head.planParts])) as LoggedPlan);
      const endpoints = plan ? [...plan.slices.map(({ source }) => source), ...plan.sinks] : [];
      if (program.assemble) yield* program.assemble(head.owners, endpoints);
      const kept = matchProgram(values.title, head, endpoints, program);
      yield* state.load(head, kept);
      const migrated = yield* state.migrate(head, kept);
      if (migrated) {
        values.put('head', encodeValue({ ...head, ...migrated }));
        yield* values.flush();
        yield* state.load(migrated, kept);
      }
      // An owner stays on record once it has been, even if it has no entries now.
      for (const owner of kept) owner.state.map('cells');
      const resumed = { ...head, ...migrated, interval: program.interval };
      return new Checkpoint(values, state, resumed, plan, head.committed?.id ?? 0);
    } catch (error) {
      throw error instanceof MicroBatchError && error.code === 'CORRUPT_DATA'
        ? values.damaged(messageOf(error), error)
        : error;
    }
  }

  /** Tells this checkpoint from every other, so that a sink never takes a fresh start for a replay. */
  get id(): string {
    return this.head.id;
  }

  get owners(): readonly SavedOwner[] {
    return this.head.owners;
  }

  get committed(): Committed | undefined {
    return this.head.committed;
  }

  /**
   * A checkpoint that went back can plan the same id and batch time again, with other records. So once a job has been
   * resumed, its sinks store the moment of planning, which is never a batch time.
   */
  *logPlan(plan: LoggedPlan): Coroutine<void> {
    if (this.resumedAfter !== undefined) {
      const now = Date.now();
      this.markTime = now % this.head.interval === 0 ? now + 1 : now;
    }
    const bytes = this.plans.encode({ ...plan, markTime: this.markTime });
    yield* this.write({ planParts: this.values.putParts('plan', 0, bytes) });
  }

  confirmPlan(): PromiseLike<void> {
    return drive(this.values.flush());
  }

  confirmOwner(): PromiseLike<void> {
    return drive(this.values.confirmOwner());
  }

  /** Saves the state and retires the plan, in one write. */
  *commit(owners: readonly Owner[], committed: Committed): Coroutine<void> {
    for (const { name, state } of owners) if (isSinkOwner(name)) marksSince(state, this.resumedAfter ?? 0);
    const checks = [...this.confirmations.values()];
    this.confirmations.clear();
    this.values.deleteParts('plan', [0, this.head.planParts]);
    const changes = { committed, planParts: 0, replayed: this.replayed };
    const afterOutage = () => Promise.all(checks.map((check) => check()));
    yield* this.state.save(this.head, owners, (state) => this.write({ ...changes, ...state }, afterOutage));
  }

  /** Saves the state between two ticks: where new sources start. */
  *save(owners: readonly Owner[]): Coroutine<void> {
    yield* this.state.save(this.head, owners, (state) => this.write(state));
  }

  private *write(changes: Partial<Head>, afterOutage?: AfterOutage): Coroutine<void> {
    this.head = { ...this.head, ...changes };
    this.values.put('head', encodeValue(this.head));
    yield* this.values.flush(afterOutage);
  }
}
