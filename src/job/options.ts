import { asyncScheduler, type SchedulerLike } from 'rxjs';
import type { StateBackend } from '../checkpoint/state-home.js';
import type { CheckpointStore } from '../checkpoint/store.js';
import type { Check } from '../common/check.js';
import { MAX_TIMER, type Duration } from '../common/duration.js';
import { checkLogger, type Logger } from '../common/logger.js';
import { checkInterval, checkScheduler } from '../runtime/clock.js';
import type { TaskScope } from '../runtime/task-scope.js';

/** Options of {@link createJob}. */
export interface JobOptions {
  /** Names the job's checkpoint within its store, and the job in messages. Required with `checkpoint` or `state`. */
  name?: string;
  /** The time between batches. */
  batchInterval: Duration;
  /** Where positions and state are saved, so that a restart goes on exactly where the job left off. */
  checkpoint?: CheckpointStore;
  /** Where keyed state is kept while the job runs: `diskState(path)` for more than the heap holds. Default: the heap. */
  state?: StateBackend;
  /** Names whose saved state may be dropped, if the job no longer has them or has changed their settings or version. */
  discardState?: readonly string[];
  /**
   * How long an output may hold a batch, with no sink or async step working on it, before the job fails. Default
   * `'1m'`.
   */
  stallTimeout?: Duration;
  /** For development: fails the job at the step that changes a record in place. It is slow. Default `false`. */
  detectMutation?: boolean;
  /** The source of time. Default `asyncScheduler`. */
  scheduler?: SchedulerLike;
  /** Default: the console's error stream. */
  logger?: Logger;
}

export interface JobSettings {
  readonly name: string;
  /** The user chose the name, so it can stand for the job outside this process. */
  readonly named: boolean;
  readonly interval: number;
  readonly store: CheckpointStore | undefined;
  readonly state?: StateBackend | undefined;
  readonly discard: readonly string[];
  readonly stallTimeout: number;
  readonly detectMutation: boolean;
  readonly scheduler: SchedulerLike;
  readonly logger: Logger;
  /** Present under `runPartitioned`. */
  readonly task?: TaskScope;
}

export const JOB_OPTIONS = [
  'name',
  'batchInterval',
  'checkpoint',
  'state',
  'discardState',
  'stallTimeout',
  'detectMutation',
  'scheduler',
  'logger',
] as const;

export function checkJobOptions(check: Check, options: JobOptions): JobSettings {
  const {
    name,
    batchInterval,
    checkpoint,
    state,
    discardState = [],
    stallTimeout = '1m',
    detectMutation = false,
    scheduler,
    logger,
  } = check.options(options, JOB_OPTIONS);
  if (checkpoint !== undefined && typeof checkpoint?.open !== 'function') {
    check.refuse(
      'checkpoint is not a store. Use directoryCheckpoint(path), redisCheckpoint(connection) or memoryCheckpoint().',
    );
  }
  if (state !== undefined && typeof state?.homeOf !== 'function')
    check.fail('state', state, "diskState(path), from 'rxjs-microbatch/node'");
  if (!Array.isArray(discardState) || discardState.some((item) => typeof item !== 'string')) {
    check.fail('discardState', discardState, 'an array of names');
  }
  return {
    name: check.string('name', checkpoint || state ? name : (name ?? 'job')),
    named: name !== undefined,
    interval: checkInterval(check, 'batchInterval', batchInterval),
    store: checkpoint,
    state,
    discard: [...discardState],
    stallTimeout: Math.min(MAX_TIMER, check.duration('stallTimeout', stallTimeout)),
    detectMutation: check.boolean('detectMutation', detectMutation),
    scheduler: checkScheduler(check, scheduler ?? asyncScheduler),
    logger: checkLogger(check, logger),
  };
}
