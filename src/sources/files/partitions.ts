import { Partition } from '../../batch/partition.js';
import { cutPoint } from '../../batch/plan.js';
import { childOf } from '../../clients/files/file-system.js';
import type { MemoryGauge } from '../memory-gauge.js';
import { partOf, type Portion } from './group.js';
import { valuesIn } from './names.js';

interface Options {
  readonly origin: string;
  /** With it, each record comes with its file. */
  readonly directory: string | undefined;
  readonly gauge: MemoryGauge;
}

export const countOf = (portions: readonly Portion[]): number =>
  portions.reduce((sum, { group }) => sum + group.count, 0);

function* chunkOf({ file, group }: Portion, directory: string | undefined): Iterable<unknown[]> {
  const records = group.records();
  const from = directory && Object.freeze({ path: childOf(directory, file.place), values: valuesIn(file.place) });
  yield from ? records.map((record) => ({ record, file: from })) : records;
}

function* chunksOf(portions: readonly Portion[], { directory, gauge }: Options): Iterable<unknown[]> {
  for (const portion of portions) {
    const chunk = chunkOf(portion, directory);
    yield* portion.group.onDisk ? gauge.read(portion.group.weight, chunk) : chunk;
  }
}

/** The records in order, cut where `splitEvenly` would cut them. */
export function partitionsOf<T>(portions: readonly Portion[], count: number, options: Options): Partition<T>[] {
  const total = countOf(portions);
  let [index, used] = [0, 0];
  return Array.from({ length: count }, (_, n) => {
    const size = cutPoint(total, count, n + 1) - cutPoint(total, count, n);
    const own: Portion[] = [];
    for (let left = size; left > 0;) {
      const { file, group } = portions[index];
      const end = Math.min(group.count, used + left);
      own.push({ file, group: partOf(group, used, end) });
      left -= end - used;
      [index, used] = end === group.count ? [index + 1, 0] : [index, end];
    }
    return Partition.chunked(() => chunksOf(own, options) as Iterable<T[]>, size, options.origin);
  });
}
