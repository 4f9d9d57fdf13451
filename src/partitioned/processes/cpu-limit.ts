import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { posix } from 'node:path';

/** Gives a file's text, or nothing if it cannot be read. */
export type ReadText = (path: string) => string;

function readText(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** The whole cores that this process may use. Node 20 counts those that it may run on, but not a container's quota. */
export function usableCores(read = readText, visible = availableParallelism()): number {
  const quotas = cpuGroups(read).map(({ folder, version }) => {
    const [quota, period] =
      version === 2
        ? read(`${folder}/cpu.max`).split(' ')
        : [read(`${folder}/cpu.cfs_quota_us`), read(`${folder}/cpu.cfs_period_us`)];
    return Number(quota) / Number(period);
  });
  // No quota is written as 'max' or -1.
  return Math.max(1, Math.floor(Math.min(visible, ...quotas.filter((cores) => cores > 0))));
}

/** The folders of this process's control group and of those above it, since each of them can set a quota. */
function cpuGroups(read: ReadText): { folder: string; version: 1 | 2 }[] {
  const memberships = [...read('/proc/self/cgroup').matchAll(/^\d+:([^:]*):(.*)$/gm)];
  const mounts = [...read('/proc/self/mountinfo').matchAll(/^(?:\S+ ){3}(\S+) (\S+) .* - cgroup(2?) \S+ (\S+)$/gm)];
  const hasCpu = (controllers: string) => controllers.split(',').includes('cpu');

  return mounts.flatMap(([, root, mountPoint, unified, options]) => {
    const own = memberships.find(([, controllers]) => (unified ? controllers === '' : hasCpu(controllers)));
    if (!own || !(unified || hasCpu(options))) return [];
    // A container often has only its own group mounted, under a name that differs from the one that it is told.
    const below = posix.relative(unescaped(root), own[2]);
    const names = below === '' || below.startsWith('..') ? [] : below.split('/');
    return Array.from({ length: names.length + 1 }, (_, depth) => ({
      folder: posix.join(unescaped(mountPoint), ...names.slice(0, depth)),
      version: unified ? 2 : 1,
    }));
  });
}

const unescaped = (path: string) => path.replace(/\\(\d{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8)));
