// Gives every `virtualJob` its state on disk, behind a cache that holds a few keys.
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { diskState } from 'rxjs-microbatch/node';
import { loadLmdb } from '../../src/checkpoint/disk/folder.js';
import { jobDefaults } from './virtual.js';

// Thousands of jobs each sync their folder as they end.
const root = mkdtempSync(join(existsSync('/dev/shm') ? '/dev/shm' : tmpdir(), 'microbatch-state-'));
const folders = new WeakMap();
let count = 0;

/** A job that is started again finds its folder two times in three, and builds it from its checkpoint otherwise. */
jobDefaults.of = ({ checkpoint = {} }) => {
  if (!folders.has(checkpoint)) folders.set(checkpoint, { path: join(root, String(count++)), runs: 0 });
  const folder = folders.get(checkpoint);
  if (++folder.runs % 3 === 0) rmSync(folder.path, { recursive: true, force: true });
  return { state: diskState(folder.path, { cacheBytes: 2000 }) };
};

// A virtual clock does not wait for an import.
beforeAll(async () => void (await loadLmdb()));
afterEach(() => rmSync(root, { recursive: true, force: true }));
