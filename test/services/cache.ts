import { createHash } from 'node:crypto';
import {
  closeSync,
  existsSync,
  fsyncSync,
  lstatSync,
  mkdtempSync,
  openSync,
  readdirSync,
  renameSync,
  rmSync,
} from 'node:fs';
import { join } from 'node:path';
import { cacheDirectory, withLock } from './lock.js';

function syncFiles(folder: string) {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name));
  for (const path of paths.filter((path) => lstatSync(path).isFile())) {
    const file = openSync(path, 'r');
    fsyncSync(file);
    closeSync(file);
  }
}

/**
 * A folder in the user's cache, which `fill` makes the first time that it is asked for with these pins. It is whole or
 * absent: each attempt has a draft of its own, which gets the name when it is on disk. The lock only saves work.
 */
export async function cached(name: string, pins: string, fill: (draft: string) => Promise<unknown>): Promise<string> {
  const folder = join(cacheDirectory(), `${name}-${createHash('sha256').update(pins).digest('hex').slice(0, 12)}`);
  if (existsSync(folder)) return folder;
  return withLock(name, async () => {
    if (existsSync(folder)) return folder;
    const draft = mkdtempSync(`${folder}.draft-`);
    try {
      await fill(draft);
      syncFiles(draft);
      renameSync(draft, folder);
    } catch (error) {
      // Containers that share the cache take each other's locks for abandoned, so another may have finished first.
      if (!existsSync(folder)) throw error;
    } finally {
      rmSync(draft, { recursive: true, force: true });
    }
    return folder;
  });
}
