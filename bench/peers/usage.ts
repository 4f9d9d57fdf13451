// What a process has used, read from outside it in Linux's /proc.
import { readdirSync, readFileSync } from 'node:fs';

const TICKS_PER_SECOND = 100;

/** The name, and the CPU seconds: user and system, then the same for children that have ended. */
function stat(path: string) {
  const text = readFileSync(`${path}/stat`, 'utf8');
  const end = text.lastIndexOf(')');
  const ticks = text.slice(end).split(' ').slice(12, 16);
  return { name: text.slice(text.indexOf('(') + 1, end), seconds: ticks.map((n) => Number(n) / TICKS_PER_SECOND) };
}

export const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

/** All its threads, and the commands that it has run. */
export const cpuSeconds = (pid: number): number => sum(stat(`/proc/${pid}`).seconds);

/** The part of that which went to a JVM's compiler threads. */
export function compilerSeconds(pid: number): number {
  let total = 0;
  for (const thread of readdirSync(`/proc/${pid}/task`)) {
    try {
      const { name, seconds } = stat(`/proc/${pid}/task/${thread}`);
      if (/^C[12] Compiler/.test(name)) total += seconds[0] + seconds[1];
    } catch {
      // The thread has just ended.
    }
  }
  return total;
}

/** Resident memory in MiB: `VmRSS` now, or `VmHWM` at its highest. */
export function residentMiB(pid: number, field: 'VmRSS' | 'VmHWM'): number {
  return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024;
}

/** The processes that it has started and that are still there. */
export function childrenOf(pid: number): number[] {
  const parentOf = (other: string) => {
    try {
      return Number(/^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${other}/status`, 'utf8'))?.[1]);
    } catch {
      return undefined;
    }
  };
  return readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) && parentOf(name) === pid ? [Number(name)] : []));
}
