import { BehaviorSubject } from 'rxjs';
import type { TopicPartition } from '../clients/kafka/topic-partition.js';
import { MicroBatchError } from '../common/errors.js';
import { groupBy } from '../common/group-by.js';
import { TaskGroup } from './task-group.js';
import type { JobSettings } from '../job/options.js';
import { sessionTimeoutOf, type StreamSettings } from '../sources/kafka/options.js';
import { Subscription } from '../sources/kafka/subscription.js';
import type { Layout } from '../sources/kafka/topic-watch.js';
import type { Crew, Standing } from './crew.js';
import type { Run } from './run.js';
import { SharedRate } from './shared-rate.js';
import { ShuffleHost } from './shuffle/shuffle-host.js';
import { PartitionTask, type TaskSettings } from './task.js';

const POLL = 50;
/** The least time that it has to leave the group, when a stop's timeout is up. */
const FAREWELL = 1000;

const byNumber = (partitions: readonly TopicPartition[]) => groupBy(partitions, ({ partition }) => partition);

/** One process's part in `runPartitioned`: a place in the group, and a task for each partition number that it is given. */
export class TaskHost implements Run {
  readonly group: TaskGroup;
  readonly done: Promise<void>;
  readonly standing$ = new BehaviorSubject<Standing>('joining');
  private readonly place: TaskSettings;
  private readonly tasks = new Map<number, PartitionTask>();
  /** The tasks that have not reached the end of their input. */
  private readonly working = new Set<PartitionTask>();
  private partitionCount: number | undefined;
  private failure: { error: unknown } | undefined;
  private stopping = false;
  private deadline = Infinity;
  private wake = () => {};

  constructor(job: JobSettings, kafka: StreamSettings, groupId: string, build: TaskSettings['build'], crew: Crew) {
    const { interval, logger, scheduler } = job;
    const sessionTimeout = sessionTimeoutOf(kafka, interval);
    const subscription = new Subscription(kafka, {
      logger,
      interval,
      group: { groupId, sessionTimeout, byNumber: true, instanceId: crew.instanceId },
      listener: {
        assigned: (partitions) => this.assigned(partitions),
        revoked: (partitions, why) => this.revoked(partitions, why),
        failed: (error) => this.fail(error),
      },
    });
    const rateOptions = {
      ...kafka.rate,
      interval,
      // It is meant for all partitions, and the number of processes may not be known yet.
      get initialRate() {
        return kafka.rate.initialRate && kafka.rate.initialRate / crew.processes;
      },
    };
    const rate = new SharedRate(rateOptions, () => scheduler.now());
    this.group = new TaskGroup(job.name);
    const shuffles = new ShuffleHost(job, kafka, subscription, groupId, (error) => this.fail(error));
    this.place = { job, kafka, subscription, rate, shuffles, group: this.group, crew, grace: sessionTimeout, build };
    this.done = this.live();
  }

  get standing(): Standing {
    return this.standing$.value;
  }

  stop(timeout?: number): void {
    this.stopping = true;
    if (timeout !== undefined) {
      this.deadline = Math.min(this.deadline, performance.now() + timeout);
      for (const task of this.tasks.values()) void task.stop(timeout);
    }
    this.wake();
  }

  private fail(error: unknown): void {
    this.failure ??= { error };
    this.stop();
  }

  private async live(): Promise<void> {
    const { subscription, kafka, crew } = this.place;
    const stopped = new Promise<void>((resolve) => (this.wake = resolve));
    let started = false;
    subscription
      .start((layout) => this.checkLayout(layout))
      .then(
        () => {
          started = true;
          if (!this.stopping) this.group.announce();
        },
        (error) => this.stopping || this.fail(error),
      );
    // A member may be given nothing, or more after it has finished, so only a settled group says that the work is done.
    const finished = () => started && subscription.settled && this.working.size === 0;
    const watch = setInterval(() => {
      const standing =
        kafka.bounded && finished() ? 'finished' : started && subscription.settled ? 'settled' : 'joining';
      if (standing !== this.standing) this.standing$.next(standing);
      if (standing === 'finished' && crew.cue === 'finish') this.stop();
      if (!kafka.bounded && crew.cue !== 'wait' && standing === 'settled') clearInterval(watch);
    }, POLL);

    await stopped;
    clearInterval(watch);
    await Promise.all([...this.tasks.values()].map((task) => task.stop()));
    const within = Math.max(FAREWELL, this.deadline - performance.now());
    await this.place.shuffles.close(within);
    // A place that is kept carries on this run of the group, in which the tasks that have ended would read no more.
    await subscription.close(within, { keepPlace: crew.keepsPlace && !kafka.bounded });
    this.group.end(this.failure);
    if (this.failure) throw this.failure.error;
  }

  /** Records with one key meet in one task only if every topic has the same number of partitions. */
  private checkLayout(layout: Layout): void {
    const [count, ...otherCounts] = new Set(layout.values());
    if (otherCounts.length > 0) {
      const counts = [...layout].map(([topic, partitions]) => `'${topic}' has ${partitions}`).join(', ');
      throw new MicroBatchError(
        'STREAMS_MISMATCH',
        `runPartitioned: the topics must have the same number of partitions, but ${counts}. ` +
          'Copy one into a topic of the right size with kafkaSink, in a stage of its own.',
      );
    }
    if (count > (this.partitionCount ?? Infinity)) {
      this.place.job.logger.warn(
        `runPartitioned: the input has grown from ${this.partitionCount} to ${count} partitions. ` +
          'Producers now send some keys to other tasks, and state does not move with them. After a shuffleByKey, keys stay where they are.',
      );
    }
    this.partitionCount = count;
    this.place.crew.found?.(count ?? 0);
  }

  private async assigned(partitions: readonly TopicPartition[]): Promise<void> {
    for (const [number, inputs] of byNumber(partitions)) {
      if (this.stopping) return;
      const running = this.tasks.get(number);
      if (running) await running.add(inputs);
      else this.startTask(number, inputs);
    }
  }

  /** It does not wait for the task's state to be restored, so that the group can take the partition back meanwhile. */
  private startTask(number: number, inputs: readonly TopicPartition[]): void {
    const task = new PartitionTask(this.place, number, inputs);
    this.tasks.set(number, task);
    this.working.add(task);
    task.done.then(
      () => {
        this.working.delete(task);
        // As in a job, an output that completes ends the run.
        if (!task.leaving && !this.place.kafka.bounded) this.stop();
      },
      (error) => this.fail(error),
    );
  }

  private async revoked(partitions: readonly TopicPartition[], why: 'moved' | 'dropped'): Promise<void> {
    const revoke = async ([number, inputs]: [number, TopicPartition[]]) => {
      const task = this.tasks.get(number);
      await task?.revoke(inputs, why);
      if (!task?.leaving) return;
      this.tasks.delete(number);
      this.group.remove(number);
    };
    await Promise.all([...byNumber(partitions)].map(revoke));
  }
}
