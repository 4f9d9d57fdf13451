import { hasCode, readStart, versionOf } from '../../clients/files/file-system.js';
import { MicroBatchError } from '../../common/errors.js';
import type { SourceContext } from '../../job/source.js';
import type { ReadAhead } from '../read-ahead.js';
import type { FileRange } from './backlog.js';
import { isRepacked } from './copies.js';
import type { FileStreamSettings } from './file-stream-options.js';
import { type Group, partOf, type Portion } from './group.js';
import { type FileRecord, HEAD_BYTES, recordOf, repackedName, sameTime, startsAlike, unpacksAlike } from './ledger.js';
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
    const head = await readStart(settings.fs, source, HEAD_BYTES, signal);
    // What was appended to a finished file is no part of it. An unfinished one may have been mended further down.
    if (startsAlike(file, head)) {
      if (file.done) source.size = file.size;
    } else if (!unpacksAlike(file, head) || (file.done && !isRepacked(file, recordOf(now, head), now)))
      return undefined;
    const trusted = versionOf(now) === versionOf(file);
    const options = { logger, signal, firstRules: !file.skipsHeaders, overflow: memory.overflow, trusted };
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

/**
 * Reads the records of a logged batch again, from files that may have been renamed, gzipped or restored since.
 *
 * @param known Whether the checkpoint has a record of the file with this id.
 */
export async function replayRanges(
  settings: FileStreamSettings,
  ranges: readonly FileRange[],
  context: SourceContext,
  readAhead: ReadAhead,
  known: (id: string) => boolean,
): Promise<Portion[]> {
  const memory: Memory = {
    used: 0,
    overflow: (bytes) => (readAhead.overflows(memory.used, true) ? readAhead.spill(bytes()) : undefined),
  };
  const scanner = new Scanner(settings, 'replay', context.logger, context.signal);
  const files = (await scanner.scan()).flatMap((found) => found.files);
  const byId = new Map(files.map((file) => [file.id, file]));
  const byPlace = new Map(files.map((file) => [file.place, file]));

  const logged = new Set(ranges.map(({ file }) => file.id));
  const isOther = ({ id }: FoundFile) => known(id) || logged.has(id);
  /** Files that were packed together may all have one time, and so each be tried for every range. */
  const starts = new Map<FoundFile, Buffer>();

  /** What `gzip` or `gunzip` has made of a file, if only one file can be that. */
  async function repacked(record: FileRecord): Promise<FoundFile | undefined> {
    const found: FoundFile[] = [];
    for (const file of files.filter((file) => sameTime(record, file) && !isOther(file))) {
      if (!starts.has(file)) starts.set(file, await readStart(settings.fs, file, HEAD_BYTES, context.signal));
      const head = starts.get(file)!;
      if (unpacksAlike(record, head) && isRepacked(record, recordOf(file, head), file)) found.push(file);
    }
    return found.length === 1 ? found[0] : found.find(({ place }) => place === repackedName(record.place));
  }

  async function fileOf(record: FileRecord): Promise<FoundFile | undefined> {
    if (byId.has(record.id)) return byId.get(record.id);
    const named = byPlace.get(record.place);
    return named && sameTime(record, named) ? named : ((await repacked(record)) ?? named);
  }

  const portions: Portion[] = [];
  for (const range of ranges) {
    const { place, taken } = range.file;
    const now = await fileOf(range.file);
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
        `${problem} Put it back with its old time, as \`cp -p\` does, or go on without them with \`onDataLoss: 'skip'\`.`,
      );
    context.logger.warn(`${problem} Going on without them.`);
    context.count('dropped', taken - range.from);
  }
  return portions;
}
