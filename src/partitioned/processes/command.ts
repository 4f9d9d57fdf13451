// How this program was started, and so how to start it again.
import { isMainThread } from 'node:worker_threads';

/** Taken on loading, since a program may change these afterwards, and its copy will do the same. */
const [flags, args, folder] = [[...process.execArgv], process.argv.slice(1), currentFolder()];

const EVAL = /^(-e|-p|-pe|--eval|--print)(=|$)/;
/** A copy would wait for a debugger, or fail to open its port. */
const DEBUGGER = /^--(inspect|debug)(-brk|-wait|-port)?(=|$)/;
const TEST_RUNNER = /node_modules[\\/](?:\.bin[\\/])?(jest|vitest|mocha|ava|tinypool)(?:-cli|-worker)?(?:[\\/]|$)/;

const isEval = (flags: readonly string[]) => flags.some((flag) => EVAL.test(flag));

function currentFolder(): string | undefined {
  try {
    return process.cwd();
  } catch {
    return undefined;
  }
}

/** Why this program cannot be started again, if it cannot. */
export function obstacleToCopies(): string | undefined {
  if (!isMainThread) return 'this is a worker thread';
  if (isEval(flags)) return undefined;
  if (args.length === 0 || args[0] === '-') return 'this program has no file';
  return TEST_RUNNER.test(args[0]) ? 'a copy would be the whole test runner' : undefined;
}

export function commandOfCopy(): { args: string[]; cwd: string | undefined } {
  const takesPort = (flag: string | undefined) => flag === '--inspect-port' || flag === '--debug-port';
  const kept = flags.filter((flag, n) => !DEBUGGER.test(flag) && !takesPort(flags[n - 1]));
  return { args: [...kept, '--', ...args], cwd: folder };
}
