import type { Observable } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import { Check } from '../common/check.js';
import { isCopy } from '../common/is-copy.js';
import type { Job, JobGroup } from '../job/job.js';
import { checkJobOptions, JOB_OPTIONS, type JobOptions } from '../job/options.js';
import { type StopOptions, stopTimeoutOf } from '../job/stop-timeout.js';
import type { Decoded, KafkaDecoder, KafkaHeaders, KafkaMessage, KafkaRawHeaders } from '../sources/kafka/message.js';
import { sessionTimeoutOf, streamSettings, type KafkaStreamOptions } from '../sources/kafka/options.js';
import type { Crew } from './crew.js';
import { callsSoFar, noteCall } from './processes/calls.js';
import { runInCopy } from './processes/in-copy.js';
import { checkInstanceId, checkProcesses, essentialsOf, planProcesses } from './processes/options.js';
import { Parent } from './processes/parent.js';
import type { Run } from './run.js';
import type { TaskSettings } from './task.js';
import { TaskHost } from './task-host.js';

/** Options of {@link runPartitioned}: those of each task's job, and those of its input. */
export interface PartitionedOptions<
  K extends KafkaDecoder = KafkaDecoder,
  V extends KafkaDecoder = KafkaDecoder,
  H extends 'string' | 'raw' = 'string' | 'raw',
> extends JobOptions {
  /** The same in every process. The task of partition 3 is the job `NAME/3`, and the group is `NAME` by default. */
  name: string;
  /** The input, as for `kafkaStream`. Several topics must have the same number of partitions. */
  kafka: KafkaStreamOptions<K, V, H>;
  /**
   * How many processes share the tasks: this one, and copies of the program that it starts. `'auto'` is one for each
   * core that the container may use, and no more than there are partitions. Default 1.
   */
  processes?: number | 'auto';
  /**
   * A name that is unique in the group and stays the same over a restart. If the program is back within
   * `kafka.sessionTimeout`, it gets the same partitions and no other is disturbed. Default: none.
   */
  instanceId?: string;
}

/** The least `sessionTimeout` by default for a program that is to keep its partitions through a restart. */
const RESTART_TIME = 45_000;

/** Which task is being built. */
export interface TaskContext {
  /** The Kafka partition number that it reads, in every input topic. */
  readonly partition: number;
}

/** The tasks that this process and its copies run. Await it as you would `job.run`. */
export interface PartitionedRun extends Promise<void>, JobGroup {
  /**
   * Commits each task's current batch, and ends the run. With no `instanceId` it leaves the group, and the others take
   * over at once.
   */
  stop(options?: StopOptions): Promise<void>;
}

/**
 * Runs one job for each Kafka partition number that the consumer group gives this process. Set `processes`, or start
 * the program any number of times, with a checkpoint store that all reach. Each task's state follows its partition.
 *
 *     await runPartitioned({ name: 'totals', batchInterval: '1s', checkpoint, kafka }, (job, messages) =>
 *       messages.pipe(countRecords(), print()),
 *     );
 *
 * @param build Called whenever a task starts in this process. It returns the task's output, or an array of them.
 */
export function runPartitioned<
  K extends KafkaDecoder = 'string',
  V extends KafkaDecoder = 'string',
  H extends 'string' | 'raw' = 'string',
>(
  options: PartitionedOptions<K, V, H>,
  build: (
    job: Job,
    messages: Observable<Batch<KafkaMessage<Decoded<K>, Decoded<V>, H extends 'raw' ? KafkaRawHeaders : KafkaHeaders>>>,
    task: TaskContext,
  ) => Observable<Batch<unknown>> | readonly Observable<Batch<unknown>>[],
): PartitionedRun {
  const check = new Check('runPartitioned');
  const own = ['kafka', 'processes', 'instanceId'] as const;
  const { kafka, processes, instanceId, ...jobOptions } = check.options(options, [...JOB_OPTIONS, ...own]);
  const job = checkJobOptions(check, { ...jobOptions, name: check.string('name', jobOptions.name) });
  const given = streamSettings(
    check,
    kafka ?? check.fail('kafka', kafka, "kafkaStream's options: { brokers, topics }"),
  );
  const groupId = check.string('kafka.groupId', given.groupId ?? job.name);
  const count = checkProcesses(check, processes);
  const keepsPlace = checkInstanceId(check, instanceId) !== undefined;
  const shortest = keepsPlace && given.sessionTimeout === undefined ? RESTART_TIME : 0;
  const sessionTimeout = Math.max(shortest, sessionTimeoutOf(given, job.interval));
  const stream = { ...given, groupId, sessionTimeout };
  check.function('build', build);

  const host = (crew: Crew) => new TaskHost(job, stream, groupId, build as TaskSettings['build'], crew);
  const essentials = essentialsOf(job, stream);
  if (isCopy()) return handleOf(runInCopy(job.name, essentials, host));

  const earlier = count === 1 ? [] : callsSoFar();
  const processesFor = planProcesses(check, count, job, earlier);
  const run = processesFor
    ? new Parent({ job, essentials, earlier, instanceId, sessionTimeout, processesFor, host })
    : host({ instanceId, keepsPlace, cue: 'finish', processes: 1 });
  noteCall(job.name, run.done);
  return handleOf(run);
}

function handleOf(run: Run): PartitionedRun {
  const { name, progress$, members$ } = run.group;
  const stop = async (options?: StopOptions) => {
    run.stop(stopTimeoutOf(options));
    return run.done.catch(() => {});
  };
  return Object.assign(run.done.then(), { name, progress$, members$, stop });
}
