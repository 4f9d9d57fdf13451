import { Checkpoint } from '../checkpoint/checkpoint.js';
import type { Program } from '../checkpoint/compatibility.js';
import { titleOf } from '../checkpoint/glimpse.js';
import { readsKafka, shapeConflict } from '../checkpoint/other-shape.js';
import { thisProcess } from '../checkpoint/process-id.js';
import { decodeMark, encodeMark, requireStartable, RUN, stoppedAt } from '../checkpoint/run-mark.js';
import type { StateHome } from '../checkpoint/state-home.js';
import type { CheckpointStore, StoreSession } from '../checkpoint/store.js';
import { StoredValues, useStore, valueOf } from '../checkpoint/stored-values.js';
import { messageOf } from '../common/errors.js';
import { drive, Gate, wait, type Coroutine } from '../runtime/eventually.js';
import type { WaitingOn } from '../runtime/scope.js';
import { watched } from './blocked.js';
import type { JobSettings } from './options.js';

/** How long a job that has ended waits for its store to note that. */
const FAREWELL = 2000;

/** A job's session with its checkpoint store. */
export class Saving {
  private readonly title: string;
  private readonly closed = new AbortController();
  private opening: Gate<StoreSession> | undefined;
  private openingOn: WaitingOn | undefined;
  private session: StoreSession | undefined;
  private marked = false;

  constructor(
    private readonly job: JobSettings,
    private readonly store: CheckpointStore,
  ) {
    this.title = titleOf(job.name, store.description);
  }

  *restore(program: Program, home: StateHome): Coroutine<Checkpoint> {
    const waitingOn = (describe: WaitingOn) => (this.openingOn = describe);
    const context = { logger: this.job.logger, signal: this.closed.signal, waitingOn };
    const opening = (this.opening = new Gate<StoreSession>().follow(() => this.store.open(this.job.name, context)));
    this.session = yield* this.watch(useStore(this.title, 'opened', () => opening));
    yield* this.watch(this.markRunning(this.session));
    if (readsKafka(program.owners)) yield* this.watch(this.requireSameShape(program));
    return yield* this.watch(Checkpoint.restore(new StoredValues(this.session, this.title), program, home));
  }

  /** Warns if a call to the checkpoint takes long. */
  watch<T>(call: Coroutine<T>): Coroutine<T> {
    return watched(
      this.job.logger,
      this.title,
      () => (this.session ? this.session.waitingOn?.() : this.openingOn?.()),
      call,
    );
  }

  /** A store that could not be opened has failed the job already, and has nothing to close. */
  close(): PromiseLike<void> | undefined {
    if (!this.session) this.closed.abort();
    return this.opening?.then(
      (session) => drive(this.leave(session)),
      () => {},
    );
  }

  private *markRunning(session: StoreSession): Coroutine<void> {
    requireStartable(this.title, decodeMark(yield* valueOf(this.title, session, RUN)));
    const mark = encodeMark({ state: 'running', since: Date.now(), process: thisProcess() });
    this.marked = true;
    yield* useStore(this.title, 'written', () => session.write(new Map([[RUN, mark]])));
  }

  /** The job's own checkpoint can be used without the others, so a failure to read those does not end it. */
  private *requireSameShape({ owners }: Program): Coroutine<void> {
    const { store, job } = this;
    if (!store.read) return;
    const opening = new Gate<Awaited<ReturnType<typeof store.read>>>().follow(() => store.read!());
    const conflict = opening
      .then((reader) => drive(shapeConflict(reader, store.description, job.name, owners)))
      .then(undefined, (error) => {
        if (this.marked)
          job.logger.warn(`Could not check for a switch between one job and runPartitioned: ${messageOf(error)}`);
      });
    try {
      const error = yield* wait(conflict);
      if (error) throw error;
    } finally {
      void opening.then((reader) => reader.close()).then(undefined, () => {});
    }
  }

  /** If the store does not take the mark, the job looks as if it had crashed, which does no harm. */
  private *leave(session: StoreSession): Coroutine<void> {
    if (this.marked) {
      this.marked = false;
      const done = new Gate();
      const timer = this.job.scheduler.schedule(() => done.resolve(), FAREWELL);
      void drive(markStopped(session)).then(done.resolve, () => done.resolve());
      yield* wait(done);
      timer.unsubscribe();
    }
    yield* wait(session.close());
  }
}

function* markStopped(session: StoreSession): Coroutine<void> {
  const head = yield* wait(session.get('head'));
  yield* wait(session.write(new Map([[RUN, head && encodeMark(stoppedAt(head))]])));
}
