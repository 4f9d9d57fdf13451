// A job's checkpoint, over any store. docs/checkpoints.md describes the format.
import type { InputStatus } from '../batch/meta.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import { randomId } from '../common/random-id.js';
import type { ClockPosition } from '../runtime/clock.js';
import { drive, type Coroutine } from '../runtime/eventually.js';
import type { Mark, SinkLink } from '../runtime/sink-link.js';
import { decodeValue, encodeValue } from '../state/codec.js';
import { matchProgram, spell, type Program, type SavedOwner } from './compatibility.js';
import { RUN } from './run-mark.js';
import { marksSince } from './sink-memory.js';
import type { AfterOutage } from './store.js';
import type { Parts, StoredValues } from './stored-values.js';
import { decodeState, encodeState, isSinkOwner, type Owner } from './state-log.js';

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

export interface Head {
  readonly id: string;
  readonly interval: number;
  readonly committed?: Committed;
  readonly owners: readonly SavedOwner[];
  /** How many parts the unfinished plan has; 0 if there is none. */
  readonly planParts: number;
  readonly log: LogExtent;
  /** Version 2: the latest batches that were replayed. */
  readonly replayed?: readonly Mark[];
}

/** The log is a snapshot of all state, and then the changes of each commit since. */
interface LogExtent {
  readonly parts: Parts;
  readonly snapshotBytes: number;
  readonly changeBytes: number;
  readonly operations: number;
}

/** What a part costs a store besides its bytes. Counting it bounds the number of parts. */
const PART_COST = 1024;
const MIN_LOG_BYTES = 256 * 1024;
const MIN_OPERATIONS = 10_000;
/** Each crash adds one, and a sink's next write makes them needless. */
const MAX_REPLAYED = 64;

export class Checkpoint implements SinkLink {
  readonly replayed: readonly Mark[];
  readonly confirmations = new Map<string, () => Promise<void>>();
  markTime: number | undefined;

  private constructor(
    private readonly values: StoredValues,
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
  static *restore(values: StoredValues, program: Program): Coroutine<Checkpoint> {
    if ((yield* values.keys()).every((key) => key === RUN)) {
      const log = { parts: [0, 0], snapshotBytes: 0, changeBytes: 0, operations: 0 } as const;
      return new Checkpoint(
        values,
        { id: randomId(), interval: program.interval, owners: [], planParts: 0, log },
        undefined,
      );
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
      decodeState(yield* values.readParts('log', head.log.parts), kept);
      // An owner stays on record once it has been, even if it has no entries now.
      for (const { state } of kept) state.map('cells');
      return new Checkpoint(values, { ...head, interval: program.interval }, plan, head.committed?.id ?? 0);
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
    const bytes = encodePlan({ ...plan, markTime: this.markTime });
    yield* this.write({ planParts: this.values.putParts('plan', 0, bytes) });
  }

  confirmPlan(): PromiseLike<void> {
    return drive(this.values.flush());
  }

  /** Saves the state and retires the plan, in one write. */
  *commit(owners: readonly Owner[], committed: Committed): Coroutine<void> {
    for (const { name, state } of owners) if (isSinkOwner(name)) marksSince(state, this.resumedAfter ?? 0);
    const checks = [...this.confirmations.values()];
    this.confirmations.clear();
    this.values.deleteParts('plan', [0, this.head.planParts]);
    const changes = { committed, planParts: 0, replayed: this.replayed, ...this.putState(owners) };
    yield* this.write(changes, () => Promise.all(checks.map((check) => check())));
  }

  /** Saves the state between two ticks: where new sources start. */
  *save(owners: readonly Owner[]): Coroutine<void> {
    yield* this.write(this.putState(owners));
  }

  private *write(changes: Partial<Head>, afterOutage?: AfterOutage): Coroutine<void> {
    this.head = { ...this.head, ...changes };
    this.values.put('head', encodeValue(this.head));
    yield* this.values.flush(afterOutage);
  }

  private putState(claimed: readonly Owner[]): Pick<Head, 'owners' | 'log'> {
    const owners = claimed.filter(({ state }) => state.maps.size > 0);
    const before = this.head.log;
    const whole = before.snapshotBytes === 0 || this.hasLostOwner(owners) || this.isMostlyStale(owners);

    const { bytes, operations } = encodeState(owners, whole);
    const [from, next] = before.parts;
    const to = this.values.putParts('log', next, bytes);
    if (whole) this.values.deleteParts('log', before.parts);
    return {
      owners: owners.map(({ name, operator, settings }) => ({ name, operator, settings })),
      log: whole
        ? { parts: [next, to], snapshotBytes: bytes.length, changeBytes: 0, operations }
        : {
            parts: [from, to],
            snapshotBytes: before.snapshotBytes,
            changeBytes: before.changeBytes + bytes.length + (to - next) * PART_COST,
            operations: before.operations + operations,
          },
    };
  }

  /** The log has entries of state that was given up, which whatever takes its name must not find. */
  private hasLostOwner(owners: readonly Owner[]): boolean {
    return this.head.owners.some((old) => !owners.some((now) => now.name === old.name && spell(now) === spell(old)));
  }

  /** A new snapshot is due when changes have outgrown the last one, or when most of its keys have gone. */
  private isMostlyStale(owners: readonly Owner[]): boolean {
    const { snapshotBytes, changeBytes, operations } = this.head.log;
    const entries = owners.reduce((sum, { state }) => sum + state.size, 0);
    return (
      changeBytes > Math.max(2 * snapshotBytes, MIN_LOG_BYTES) || operations > Math.max(8 * entries, MIN_OPERATIONS)
    );
  }
}

function encodePlan(plan: LoggedPlan): Uint8Array {
  try {
    return encodeValue(plan);
  } catch (error) {
    const message = `Records from a socket, an Observable or a pollSource with no replay are written ahead to the checkpoint, but ${messageOf(error)}`;
    throw new MicroBatchError('UNSAVABLE_VALUE', message, { cause: error, batch: plan });
  }
}
