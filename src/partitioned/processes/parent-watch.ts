import { Worker } from 'node:worker_threads';

/** Text and not a file, so that it survives bundling. On Windows the system itself ends the children of a process. */
const WATCH = `
  const { workerData: parent } = require('node:worker_threads');
  const check = () => process.ppid === parent || process.kill(process.pid, 'SIGKILL');
  setInterval(check, 100);
  check();
`;

/** Ends this process when its parent has gone. It watches from a thread of its own, since the program's may be in a loop. */
export function dieWithParent(parent: number): void {
  // With no flags and no environment, the thread loads none of the program's loaders.
  new Worker(WATCH, { eval: true, workerData: parent, execArgv: [], env: {} }).unref();
}
