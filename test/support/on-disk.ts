// Gives every `virtualJob` its state on disk, behind a cache that holds a few keys.
import { rmSync } from 'node:fs';
import { diskState } from 'rxjs-microbatch/node';
import { stateFolders } from './state-folders.js';
import { jobDefaults } from './virtual.js';

// A job on disk costs several times one in the heap, so each property gets the first third of its cases.
jest.mock('fast-check', () => {
  const fc = jest.requireActual('fast-check');
  const assert = (property, options) =>
    fc.assert(property, { ...options, numRuns: Math.ceil((options?.numRuns ?? 100) / 3) });
  return { ...fc, assert, default: { ...fc, assert }, __esModule: true };
});

const newFolder = stateFolders();
const folders = new WeakMap();

/** A job that is started again finds its folder two times in three, and builds it from its checkpoint otherwise. */
jobDefaults.of = ({ checkpoint = {} }) => {
  if (!folders.has(checkpoint)) folders.set(checkpoint, { path: newFolder(), runs: 0 });
  const folder = folders.get(checkpoint);
  if (++folder.runs % 3 === 0) rmSync(folder.path, { recursive: true, force: true });
  return { state: diskState(folder.path, { cacheBytes: 2000 }) };
};
