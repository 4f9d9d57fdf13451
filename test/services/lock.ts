import { linkSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { randomUUID } from 'node:crypto';
import { homedir, uptime } from 'node:os';
import { join } from 'node:path';
import { until } from '../support/until.js';

/** Where downloads are kept: outside the clone, so that every clone on a machine shares them. */
export function cacheDirectory() {
  const directory = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'rxjs-microbatch');
  mkdirSync(directory, { recursive: true });
  return directory;
}

export function isAlive(pid: number) {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return error.code === 'EPERM';
  }
}

/** Creates `path` with this process's id already in it, unless it exists. */
function claim(path: string) {
  const draft = `${path}.${randomUUID()}`;
  writeFileSync(draft, String(process.pid));
  try {
    linkSync(draft, path);
    return true;
  } catch (error) {
    if (error.code !== 'EEXIST') throw error;
    return false;
  } finally {
    rmSync(draft);
  }
}

function isAbandoned(path: string) {
  try {
    // After a power cut it may be empty, or name a process that has since been given the same id.
    const pid = Number(readFileSync(path, 'utf8'));
    return !pid || !isAlive(pid) || statSync(path).mtimeMs < Date.now() - uptime() * 1000;
  } catch {
    return false;
  }
}

/** Removing a dead process's lock takes a lock too, or a slow waiter could remove the next holder's. */
function acquire(path: string) {
  if (isAbandoned(path) && acquire(`${path}.removal`)) {
    if (isAbandoned(path)) rmSync(path);
    rmSync(`${path}.removal`);
  }
  return claim(path);
}

/** Runs `work` while no other process of this user runs work under the same name. */
export async function withLock<T>(name: string, work: () => Promise<T>): Promise<T> {
  const path = join(cacheDirectory(), `${name}.lock`);
  await until(() => acquire(path), { timeout: 20 * 60_000, every: 200 });
  try {
    return await work();
  } finally {
    rmSync(path, { force: true });
  }
}
