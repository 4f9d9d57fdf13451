import { createHash } from 'node:crypto';
import { join, resolve } from 'node:path';
import { Check } from '../../common/check.js';
import { heapUse } from '../../common/heap.js';
import { folderOf } from '../directory.js';
import type { StateBackend } from '../state-home.js';
import { DiskHome, type CacheShare } from './disk-home.js';
import { DiskScratch } from './disk-scratch.js';

/** A source's name may be longer than a folder's can. */
const digest = (name: string) => createHash('sha256').update(name).digest('hex').slice(0, 16);

/** Options of {@link diskState}. */
export interface DiskStateOptions {
  /**
   * About how many bytes of state to cache in the heap between batches. Jobs that are given the same `diskState` share
   * them. Default: 64 MiB, or a quarter of the heap if that is less.
   */
  cacheBytes?: number;
}

/**
 * Keeps keyed state on a local disk, in one folder for each job name, so that it can be larger than the heap. The
 * checkpoint still holds all of it, so a folder that is missing, out of date or damaged is built again from it.
 *
 *     createJob({ name: 'totals', batchInterval: '1s', checkpoint, state: diskState('/var/lib/totals') })
 */
export function diskState(path: string, options?: DiskStateOptions): StateBackend {
  const check = new Check('diskState');
  const root = resolve(check.string('path', path));
  const quarter = Math.floor((heapUse()?.limit ?? Infinity) / 4);
  const { cacheBytes = Math.min(64 * 2 ** 20, quarter) } = check.options(options, ['cacheBytes']);
  const bytes = check.integer('cacheBytes', cacheBytes, { min: 0 });
  if (bytes > 2 * quarter)
    check.refuse(`cacheBytes is over half of the heap. Pass at most ${2 * quarter}, or raise --max-old-space-size.`);
  const cache: CacheShare = { bytes, homes: new Set() };
  // The suffix keeps the folder apart from a checkpoint's, which may be in the same place.
  const pathOf = (job: string) => join(root, `${folderOf(job)}.state`);
  return {
    description: root,
    homeOf: (job, logger) => new DiskHome(pathOf(job), cache, logger),
    scratchOf: (job, source, logger) => new DiskScratch(join(pathOf(job), `scratch-${digest(source)}`), cache, logger),
  };
}
