import type { Batch } from '../batch/batch.js';
import type { Meta } from '../batch/meta.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import { isPromiseLike } from '../common/kinds.js';
import { defaultLogger } from '../common/logger.js';
import type { Counter, JobScope, StateClaim } from '../runtime/scope.js';
import type { TaskScope } from '../runtime/task-scope.js';
import type { StateSpace } from '../state/state-space.js';
import { KeyWatch } from './own-keys.js';
import type { SavedAs } from './state-options.js';
import { isTimeless, timeless } from './timeless.js';

/** The logic of a stateful operator, as plain code. */
export interface Machine<T, U> {
  /** Gets every tick once, due or not, and never a `'repeat'`. What it returns must not change when the state does. */
  next(batch: Batch<T>): Batch<U>;
  /** Whether it has records that would stay behind if the input ended. It then gets an `'ending'` tick. */
  holding?(): boolean;
}

/** How a machine speaks to the user. */
export interface Reporter {
  /** The operator and its name. */
  readonly label: string;
  /** Whether `count` shows anywhere. */
  readonly counts: boolean;
  /** These two are present under `runPartitioned`. */
  readonly task: TaskScope | undefined;
  readonly keys: KeyWatch | undefined;
  count(counter: Counter, records: number): void;
  /** Says that it has a watermark. */
  followsEventTime(): void;
  /** Nothing waits for a handler, but if it returned a Promise that rejects, the job fails. */
  watch(handler: string, result: unknown): void;
  /** Logs the first warning of each kind. */
  warnOnce(kind: string, message: () => string): void;
}

export interface Stateful<T, U> extends Pick<StateClaim, 'operator'>, Partial<Pick<StateClaim, 'settings'>> {
  readonly saved: SavedAs;
  /** What batches with no time do to it: make its results wrong, or only keep its keys from expiring. */
  readonly needsTime?: 'for results' | 'for expiry' | undefined;
  /** It folds each record into a total, so a record that revises an earlier one would count twice. */
  readonly accumulates?: boolean;
  /** It keeps state by this key, so under `runPartitioned` all the records of a key have to reach one task. */
  readonly keyOf?: ((record: T, task: TaskScope) => unknown) | undefined;
  /** The results that several tasks have for one key can be merged, as those of a window can. */
  readonly mergeable?: boolean | undefined;
  /** Called with the first batch. Under a checkpoint, `state` is as it was at the last commit. */
  start(state: StateSpace, first: Meta, reporter: Reporter): Machine<T, U>;
}

export function reporterFor(label: string, job: JobScope | undefined): Reporter {
  const warned = new Set<string>();
  return {
    label,
    counts: job !== undefined,
    task: job?.task,
    keys: job?.task && new KeyWatch(job.task, label),
    count: (counter, records) => job?.count(counter, records),
    followsEventTime() {
      if (job) job.followsEventTime = true;
    },
    watch(handler, result) {
      if (!isPromiseLike(result)) return;
      result.then(undefined, (cause) => {
        const error = new MicroBatchError('USER_CODE', `${label}: ${handler} failed: ${messageOf(cause)}`, { cause });
        if (job && !job.closing) job.noteFailure(error, 'fatal');
        else (job?.logger ?? defaultLogger).warn(error.message);
      });
    },
    warnOnce(kind, message) {
      if (!warned.has(kind)) (job?.logger ?? defaultLogger).warn(`${label}: ${message()}`);
      warned.add(kind);
    },
  };
}

/** Starts a machine behind a check for input that would make it wrong in silence. */
export function startMachine<T, U>(
  logic: Stateful<T, U>,
  state: StateSpace,
  first: Meta,
  reporter: Reporter,
): Machine<T, U> {
  const { next: advance, holding } = logic.start(state, first, reporter);
  const { keyOf, mergeable } = logic;
  const { keys } = reporter;
  let withoutTime = 0;

  function next(batch: Batch<T>): Batch<U> {
    const result = advance(keys && keyOf ? batch.with(keys.sample(batch.plan, keyOf)) : batch);
    if (result.due) keys?.report(mergeable ? result.plan.lineage : undefined);
    return result;
  }

  function check(meta: Meta): void {
    if (logic.needsTime && isTimeless(meta) && ++withoutTime > 1) {
      if (logic.needsTime === 'for results') throw timeless('It');
      reporter.warnOnce('timeless', () => `no key expires. ${timeless('It').message}`);
    }
    const { revisedBy } = meta;
    if (logic.accumulates && revisedBy)
      reporter.warnOnce('updates', () => updatesCounted(revisedBy, 'keep only the last update of each window'));
  }
  return { next: (batch) => (check(batch.meta), next(batch)), holding };
}

export const updatesCounted = (window: string, fix: string): string =>
  `${window} has emit: 'update', and has sent a window again with a new total. Here each update is counted as a ` +
  `record of its own, so a sum or a count is too high. Use emit: 'final' there, or ${fix}.`;
