// Lets a command tell a job that has crashed from one that runs, where both are on one machine.
import type * as Fs from 'node:fs';
import type * as Os from 'node:os';

export interface ProcessId {
  readonly pid: number;
  readonly host: string;
  /** Where `pid` has its meaning. On Linux that is one boot and one container. */
  readonly space: string;
}

type Runtime = Pick<NodeJS.Process, 'pid' | 'platform'> & { getBuiltinModule?(name: string): unknown };

/** Nothing in a browser, or where the system does not say. */
export function thisProcess(): ProcessId | undefined {
  try {
    const runtime = globalThis.process as Runtime;
    const fs = runtime.getBuiltinModule!('node:fs') as typeof Fs;
    const host = (runtime.getBuiltinModule!('node:os') as typeof Os).hostname();
    const space =
      runtime.platform === 'linux'
        ? `${fs.readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()} ${fs.readlinkSync('/proc/self/ns/pid')}`
        : runtime.platform;
    return { pid: runtime.pid, host, space };
  } catch {
    return undefined;
  }
}

/** `undefined` if that cannot be told from here. */
export function isAlive(other: ProcessId | undefined): boolean | undefined {
  const own = thisProcess();
  if (!other || other.host !== own?.host || other.space !== own.space) return undefined;
  try {
    return process.kill(other.pid, 0);
  } catch (error) {
    return (error as { code?: string }).code !== 'ESRCH';
  }
}
