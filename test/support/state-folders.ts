import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadLmdb } from '../../src/checkpoint/disk/folder.js';

/** Gives a function that names a new folder for `diskState`, which is deleted after the test. */
export function stateFolders() {
  // Thousands of jobs each sync their folder as they end, which costs nothing in memory.
  const root = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'microbatch-state-'));
  const remove = () => rmSync(root, { recursive: true, force: true });
  // A virtual clock does not wait for an import.
  beforeAll(async () => void (await loadLmdb()));
  afterEach(remove);
  afterAll(remove);
  let count = 0;
  return () => join(root, String(count++));
}
