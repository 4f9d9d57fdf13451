import { STATES, type Verdict } from './states.js';
import { judge } from './group-verdict.js';
import { judgeTask } from './verdict.js';
import type { Watch } from './watch.js';

const told = ({ state, message, code }: Verdict) => ({ healthy: STATES[state].healthy, state, message, code });

/** The body of `/health`. Programs read it, so fields may be added but not changed. */
export function health(watch: Watch) {
  const tasks = watch.only
    ? undefined
    : watch.tasks.map((task) => ({ task: task.partition, pid: task.pid, ...told(judgeTask(task)) }));
  return { name: watch.name, ...told(judge(watch)), tasks };
}
