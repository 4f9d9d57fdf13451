import type { Check } from '../../common/check.js';
import { MicroBatchError } from '../../common/errors.js';
import type { JobSettings } from '../../job/options.js';
import type { StreamSettings } from '../../sources/kafka/options.js';
import { obstacleToCopies } from './command.js';
import { usableCores } from './cpu-limit.js';
import type { EarlierCall, Essentials } from './messages.js';

const MAX_PROCESSES = 256;
/** The calls go to a copy in its environment, which has room for little more than this on Windows. */
const MAX_EARLIER = 24_000;

export function checkProcesses(check: Check, processes: unknown = 1): number | 'auto' {
  const fits = Number.isInteger(processes) && Number(processes) >= 1 && Number(processes) <= MAX_PROCESSES;
  if (fits || processes === 'auto') return processes as number | 'auto';
  check.fail('processes', processes, `'auto', or a whole number from 1 to ${MAX_PROCESSES}`);
}

export function checkInstanceId(check: Check, id: unknown): string | undefined {
  if (id === undefined || (typeof id === 'string' && /^[\w.-]{1,200}$/.test(id))) return id;
  check.fail('instanceId', id, "up to 200 letters, digits, '.', '_' and '-', such as the name of the host");
}

/** The number of processes for a number of tasks, or nothing if this one is to work alone. */
export function planProcesses(
  check: Check,
  processes: number | 'auto',
  job: JobSettings,
  earlier: readonly EarlierCall[],
): ((tasks: number) => number) | undefined {
  if (processes === 1) return undefined;
  const problem = problemWithCopies(job);
  if (problem && processes !== 'auto') check.refuse(`processes is ${processes}, but ${problem}`);
  if (problem) return void job.logger.warn(`runPartitioned: processes: 'auto' uses only this one, since ${problem}`);
  if (JSON.stringify(earlier).length > MAX_EARLIER) {
    throw new MicroBatchError(
      'LIMIT_EXCEEDED',
      `runPartitioned: a copy would have to go through the ${earlier.length} calls that this program has made ` +
        'before this one. Start the program afresh for each run.',
    );
  }
  if (processes !== 'auto') return () => processes;
  const cores = Math.min(MAX_PROCESSES, usableCores());
  return (tasks) => Math.min(cores, tasks);
}

function problemWithCopies({ store }: JobSettings): string | undefined {
  if (store?.description === 'memoryCheckpoint()') {
    return (
      'other processes cannot reach a memoryCheckpoint, so a partition would change hands without its state. ' +
      'Use directoryCheckpoint(path), or processes: 1.'
    );
  }
  const obstacle = obstacleToCopies();
  return obstacle && `${obstacle}. Use processes: 1 here, or start the program from a file of its own.`;
}

export function essentialsOf(job: JobSettings, kafka: StreamSettings): Essentials {
  return {
    checkpoint: job.store?.description ?? 'nothing',
    batchInterval: `${job.interval}ms`,
    'kafka.groupId': String(kafka.groupId),
    'kafka.topics': String(kafka.topics),
    'kafka.until': kafka.bounded ? "'end'" : 'nothing',
  };
}
