import { hasCode, readStart } from '../../clients/files/file-system.js';
import { MicroBatchError } from '../../common/errors.js';
import type { SourceContext } from '../../job/source.js';
import type { ReadAhead } from '../read-ahead.js';
import type { FileRange } from './backlog.js';
import type { FileStreamSettings } from './file-stream-options.js';
import { type Group, partOf, type Portion } from './group.js';
import { HEAD_BYTES, startsAlike } from './ledger.js';
import { readFile } from './read-file.js';
import { Scanner } from './scanner.js';
import type { Overflow } from './spilled-group.js';
import type { FoundFile } from './walk.js';

/** How much of the batch is in memory so far, and where the rest goes. */
interface Memory {
  used: number;
  readonly overflow: Overflow;
}

/** The records of a range, or `undefined` if `now` does not hold them. */
async function reread(
  settings: FileStreamSettings,
  { file, from }: FileRange,
  now: FoundFile,
  context: SourceContext,
  memory: Memory,
) {
  const groups: Group[] = [];
  const { logger, signal } = context;
  // The records had the values of the folders that the file was in then.
  const source = { ...now, place: file.place, mayGrow: true };
  try {
    if (!startsAlike(file, await readStart(settings.fs, source, HEAD_BYTES, signal))) return undefined;
    // What was appended to a finished file is no part of it. An unfinished one may have been mended further down.
    if (file.done) source.size = file.size;
    const options = { logger, signal, firstRules: !file.skipsHeaders, overflow: memory.overflow };
    for await (const group of readFile(settings, source, from, options)) {
      if (!group.onDisk) memory.used += group.weight;
      const wanted = file.taken - group.from;
      if (group.count >= wanted) return [...groups, partOf(group, 0, wanted)];
      groups.push(group);
    }
  } catch (error) {
    if (!hasCode(error, 'NOT_FOUND')) throw error;
  }
  return undefined;
}

/** Reads the records of a logged batch again, from files that may have been renamed or restored since. */
export async function replayRanges(
  settings: FileStreamSettings,
  ranges: readonly FileRange[],
  context: SourceContext,
  readAhead: ReadAhead,
): Promise<Portion[]> {
  const memory: Memory = {
    used: 0,
    overflow: (bytes) => (readAhead.overflows(memory.used, true) ? readAhead.spill(bytes()) : undefined),
  };
  const scanner = new Scanner(settings, 'replay', context.logger, context.signal);
  const files = (await scanner.scan()).flatMap((found) => found.files);
  const byId = new Map(files.map((file) => [file.id, file]));
  const byPlace = new Map(files.map((file) => [file.place, file]));

  const portions: Portion[] = [];
  for (const range of ranges) {
    const { id, place, taken } = range.file;
    const now = byId.get(id) ?? byPlace.get(place);
    const groups = now && (await reread(settings, range, now, context, memory));
    if (groups) {
      for (const group of groups) portions.push({ file: range.file, group });
      continue;
    }
    const problem =
      `fileStream: records ${range.from + 1} to ${taken} of ${place} in ${settings.path} belong to a batch that was ` +
      `not committed, and the file has been ${now ? 'changed' : 'removed'}.`;
    if (settings.onDataLoss === 'fail')
      throw new MicroBatchError(
        'DATA_LOST',
        `${problem} Put it back, or go on without them with \`onDataLoss: 'skip'\`.`,
      );
    context.logger.warn(`${problem} Going on without them.`);
    context.count('dropped', taken - range.from);
  }
  return portions;
}
