import { concat, defer, EMPTY, ignoreElements, isObservable, of, throwError } from 'rxjs';
import type { Observable, ObservableInput } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import { Check } from '../common/check.js';
import { describe } from '../common/describe.js';
import { FROM_ANOTHER_COPY, MicroBatchError } from '../common/errors.js';
import { isCopy } from '../common/is-copy.js';
import { inputSource, type StreamOptions } from './input-source.js';
import { checkJobOptions, type JobOptions, type JobSettings } from './options.js';
import type { BatchProgress } from './progress.js';
import { Runner } from './runner.js';
import type { Source } from './source.js';
import type { StateReader } from './state-reads.js';
import type { JobStatus } from './status.js';
import { stopTimeoutOf, type StopOptions } from './stop-timeout.js';

/** One job, or several that run as one, such as the tasks of `runPartitioned`. `serveMonitor` takes either. */
export interface JobGroup {
  /** The name that it was created with. */
  readonly name: string;
  /** One event after each commit. It completes when the job ends or fails. */
  readonly progress$: Observable<BatchProgress>;
  /**
   * @internal The jobs that run in this process and its copies: the present list on subscription, and another after each change.
   * It is silent while a group is starting, completes when the group has stopped, and errors with what failed it.
   */
  readonly members$: Observable<readonly Member[]>;
}

/** One job of a group. */
export interface Member {
  readonly job: MemberJob;
  /** The Kafka partition number that a task works on. A job that runs alone has none. */
  readonly partition?: number;
  /** The process that runs it, if the group has several. */
  readonly pid?: number;
}

/** As much of a job as can be seen from another process. */
export interface MemberJob {
  readonly settings: JobSettings;
  readonly progress$: Observable<BatchProgress>;
  readonly runner: { readonly status: JobStatus };
}

/** Runs streams one tick at a time, with backpressure, checkpoints and commits. A job runs once. */
export interface Job extends JobGroup {
  /**
   * Cuts any input into the job's batches. Iterables, async iterables and streams are pulled only while there is room
   * in the buffer. An Observable cannot be paused, so one that outruns the job fails it, unless `overflow` is `'drop'`.
   */
  stream<T>(input: ObservableInput<T>, options?: StreamOptions): Observable<Batch<T>>;

  /**
   * Runs until the input ends, an output completes or `stop()` is called, and then closes the sources and sinks.
   * A tick is committed when every output has emitted it.
   */
  run(...outputs: Observable<Batch<unknown>>[]): Promise<void>;

  /**
   * Finishes and commits the current batch, and one more if a socket or an Observable has records in its buffer.
   * Resolves when the job has closed, even if it failed: the error goes to `run`. Do not await it inside a sink.
   */
  stop(options?: StopOptions): Promise<void>;

  /** Reads the committed states of the `mapWithState`, `updateStateByKey` or `processByKey` that has this name. */
  state<K = unknown, S = unknown>(name: string): StateReader<K, S>;
}

/** A job, with what the library's other parts need of it. */
export class RunnableJob implements Job {
  readonly name: string;
  readonly progress$: Observable<BatchProgress>;
  readonly runner: Runner;
  private running: Promise<void> | undefined;
  private started = false;

  constructor(readonly settings: JobSettings) {
    this.name = settings.name;
    this.runner = new Runner(settings);
    this.progress$ = this.runner.progress.asObservable();
  }

  /** @internal A job is a group of one. */
  get members$(): Observable<readonly Member[]> {
    const outcome = defer(() => {
      const { phase, error } = this.runner.status;
      return phase === 'failed' ? throwError(() => error) : EMPTY;
    });
    return concat(of([{ job: this }]), this.progress$.pipe(ignoreElements()), outcome);
  }

  stream<T>(input: ObservableInput<T>, options?: StreamOptions): Observable<Batch<T>> {
    return this.runner.addSource(inputSource(input, options));
  }

  async run(...outputs: Observable<Batch<unknown>>[]): Promise<void> {
    const refuse = (problem: string) => new MicroBatchError('INVALID_JOB', `job.run: ${problem}`);
    if (this.started) throw refuse(`job '${this.name}' has been run already. Create a new job to run again.`);
    if (outputs.length === 0)
      throw refuse('there is no output. Pass one or more streams, such as stream.pipe(print()).');
    const stray = outputs.findIndex((output) => !isObservable(output));
    if (stray >= 0)
      throw refuse(`output ${stray + 1} is ${describe(outputs[stray])}. Pass each stream as an argument of its own.`);
    this.started = true;
    return (this.running = Promise.resolve(this.runner.run(outputs)));
  }

  state<K, S>(name: string): StateReader<K, S> {
    new Check('job.state').string('name', name);
    return { get: async (key) => (await this.runner.reads.get(name, key)) as S | undefined };
  }

  async stop(options?: StopOptions): Promise<void> {
    this.runner.stop(stopTimeoutOf(options));
    await this.running?.catch(() => {});
  }
}

/** A job that the program made itself, and so would make again in each copy that `runPartitioned` starts. */
class OwnJob extends RunnableJob {
  override async run(...outputs: Observable<Batch<unknown>>[]): Promise<void> {
    if (isCopy()) {
      const problem = `job.run: the job '${this.name}' runs in every copy that runPartitioned's processes starts`;
      const advice = 'To run it once, put it inside if (!isCopy()).';
      if (this.settings.store)
        throw new MicroBatchError('INVALID_JOB', `${problem}, and they cannot share its checkpoint. ${advice}`);
      this.settings.logger.warn(`${problem}, and each writes its own results. ${advice}`);
    }
    return super.run(...outputs);
  }
}

/**
 * Makes a job. Give it sources, pipe them through operators and sinks, and pass the results to `job.run`.
 *
 *     const job = createJob({ name: 'count', batchInterval: '1s' });
 *     await job.run(job.stream(words).pipe(countByValue(), print()));
 */
export function createJob(options: JobOptions): Job {
  return new OwnJob(checkJobOptions(new Check('createJob'), options));
}

/** Checks the `job` argument of a public function. */
export function checkJob(check: Check, job: Job): RunnableJob {
  if (job instanceof RunnableJob) return job;
  if ((job as Partial<RunnableJob> | undefined)?.runner) check.refuse(`the job ${FROM_ANOTHER_COPY}`);
  return check.refuse('the first argument is not a job. Pass what createJob returned.');
}

/** The stream of a source's batches, one for each tick of the job. */
export function addSource<T, L>(job: Job, source: Source<T, L>): Observable<Batch<T>> {
  return checkJob(new Check(source.operator), job).runner.addSource(source as Source<T>);
}
