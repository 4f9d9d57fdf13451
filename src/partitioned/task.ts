import { setTimeout as pause } from 'node:timers/promises';
import type { Observable } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import { nameOf, type TopicPartition } from '../clients/kafka/topic-partition.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import type { TaskGroup } from './task-group.js';
import { addSource, RunnableJob, type Job } from '../job/job.js';
import type { JobSettings } from '../job/options.js';
import type { AssignedPartitions } from '../sources/kafka/assigned-partitions.js';
import type { SubscriptionLink } from '../sources/kafka/kafka-source.js';
import type { StreamSettings } from '../sources/kafka/options.js';
import type { Subscription } from '../sources/kafka/subscription.js';
import type { Crew } from './crew.js';
import type { SharedRate } from './shared-rate.js';
import { Exchange } from './shuffle/exchange.js';
import type { ShuffleHost } from './shuffle/shuffle-host.js';
import { TaskInput, throttled } from './task-input.js';

type Stream = Observable<Batch<unknown>>;

/** What the tasks of one process share. */
export interface TaskSettings {
  readonly job: JobSettings;
  readonly kafka: StreamSettings;
  readonly subscription: Subscription;
  readonly rate: SharedRate;
  readonly shuffles: ShuffleHost;
  readonly group: TaskGroup;
  readonly crew: Crew;
  /** How long a task may take to finish its batch once its partition has to move. */
  readonly grace: number;
  build(job: Job, messages: Stream, task: { partition: number }): Stream | readonly Stream[];
}

/** A process that was frozen can fence the rightful owner once or twice as it wakes. More than this is no accident. */
const MAX_RESTARTS = 3;
const RESTART_WINDOW = 5 * 60_000;
const RESTART_PAUSE = 500;
const POLL = 50;

/** The work on one partition number, for as long as it is this process's: one job, or another if that is fenced. */
export class PartitionTask {
  /** Resolves when the task has let go of everything. It rejects if the whole run has to fail. */
  readonly done: Promise<void>;
  leaving = false;
  private abandoned = false;
  private job: RunnableJob | undefined;
  private reading: AssignedPartitions | undefined;

  constructor(
    private readonly place: TaskSettings,
    private readonly partition: number,
    private inputs: readonly TopicPartition[],
  ) {
    this.done = this.live();
  }

  /** A topic that matches the pattern has appeared. */
  async add(inputs: readonly TopicPartition[]): Promise<void> {
    this.inputs = [...this.inputs, ...inputs];
    await this.reading?.add(inputs);
  }

  /** Stops reading these. If they are all that it reads, the task ends: at once if another process has them already. */
  async revoke(inputs: readonly TopicPartition[], why: 'moved' | 'dropped'): Promise<void> {
    const gone = new Set(inputs.map(nameOf));
    const left = this.inputs.filter((input) => !gone.has(nameOf(input)));
    if (left.length > 0) {
      this.inputs = left;
      return this.reading?.remove(inputs);
    }
    if (why === 'dropped') this.abandon();
    // The group waits for us, so a sink that hangs must not hold up every other member.
    const timer = setTimeout(() => this.abandon(), this.place.grace);
    await this.stop();
    clearTimeout(timer);
  }

  /** Commits the batch at hand. A restore that is under way is cancelled. */
  async stop(timeout?: number): Promise<void> {
    this.leaving = true;
    void this.job?.stop({ timeout });
    await this.done.catch(() => {});
  }

  private abandon(): void {
    this.abandoned = this.leaving = true;
    this.job?.runner.abort(new MicroBatchError('FENCED', `Partition ${this.partition} has gone to another process.`));
  }

  private async live(): Promise<void> {
    const { subscription, crew, job: settings } = this.place;
    for (let restarts: number[] = []; ;) {
      // Opening the checkpoint fences whoever has it, so only a process that is sure of its place may.
      while ((!subscription.active || crew.cue === 'wait') && !this.leaving) await pause(POLL);
      if (this.leaving) return;
      try {
        return await this.runJob();
      } catch (error) {
        const displaced = (error instanceof MicroBatchError && error.code === 'FENCED') || !subscription.active;
        if (this.abandoned || (displaced && this.leaving)) return;
        restarts = [...restarts.filter((time) => time > performance.now() - RESTART_WINDOW), performance.now()];
        if (!displaced || restarts.length > MAX_RESTARTS) throw error;
        settings.logger.warn(
          `runPartitioned: the task of partition ${this.partition} stopped, and starts again if the partition is still ours: ${messageOf(error)}`,
        );
        await pause(RESTART_PAUSE);
      }
    }
  }

  private async runJob(): Promise<void> {
    const { place, partition } = this;
    const exchange = new Exchange(place.shuffles, partition);
    const job = new RunnableJob({ ...place.job, name: `${place.job.name}/${partition}`, task: exchange });
    this.job = exchange.job = job;
    const outputs = [this.build(job, addSource(job, new TaskInput(exchange, () => this.feed(exchange))))].flat();
    place.group.add(partition, job);
    await job.run(...outputs);
  }

  private build(job: Job, messages: Stream): Stream | readonly Stream[] {
    try {
      return this.place.build(job, messages, { partition: this.partition });
    } catch (error) {
      if (error instanceof MicroBatchError) throw error;
      throw new MicroBatchError('USER_CODE', `runPartitioned could not build '${job.name}': ${messageOf(error)}`, {
        cause: error,
      });
    }
  }

  private feed(exchange: Exchange): SubscriptionLink {
    const rate = this.place.rate.join();
    return {
      subscription: this.place.subscription,
      rate: throttled(rate, exchange),
      start: (partitions) => (this.reading = partitions).add(this.inputs),
      close: async () => {
        this.reading = undefined;
        rate.leave();
        exchange.host.forget(exchange.throttle);
      },
    };
  }
}
