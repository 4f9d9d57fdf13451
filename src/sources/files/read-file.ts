import { type FileEntry, hasCode } from '../../clients/files/file-system.js';
import type { ReadContext, Reader } from '../../clients/formats/format.js';
import { gunzipIfNeeded } from '../../clients/formats/gzip.js';
import { type ErrorCode, MicroBatchError, messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { sizeOf } from '../../job/size-of.js';
import type { Directory } from './directory-options.js';
import { type Group, groupOf, partOf, weightOf } from './group.js';
import { valuesIn } from './names.js';
import { addValues, type Overflow, spilled } from './spilled-group.js';
import type { FoundFile } from './walk.js';

/** The kinds of warning that each source's reader has given. */
const warned = new WeakMap<Reader, Set<string>>();

/** Names the source and the file in any error from reading it. */
export function errorIn({ operator }: Directory, { path }: FileEntry, error: unknown, code: ErrorCode) {
  const ours = error instanceof MicroBatchError;
  const message = `${operator} cannot read ${path}: ${messageOf(error)}`;
  return new MicroBatchError(ours ? error.code : code, message, { cause: ours ? (error.cause ?? error) : error });
}

/** A file is parsed from its start, which for a larger one leaves batches empty for a while. */
const SLOW_TO_PASS = 64 * 2 ** 20;

interface ReadOptions {
  readonly logger: Logger;
  readonly signal: AbortSignal;
  readonly firstRules?: boolean;
  readonly overflow?: Overflow;
  /** As in `gunzipIfNeeded`. */
  readonly trusted?: boolean;
}

/** The records of a file from number `from` on, counted from 0. No group is empty. */
export async function* readFile(
  directory: Directory,
  file: FoundFile,
  from: number,
  { logger, signal, firstRules, overflow, trusted }: ReadOptions,
): AsyncGenerator<Group> {
  if (file.size === 0) return;
  let source: AsyncIterator<Buffer> | undefined;
  const read = () => ({
    [Symbol.asyncIterator]: () => (source = directory.fs.read(file, signal)[Symbol.asyncIterator]()),
  });
  let [bytes, memory] = [0, 0];
  // Kept apart, because a user's format may swallow or rewrap what reading threw.
  let fault: unknown;

  async function* content() {
    try {
      for await (const chunk of gunzipIfNeeded(read, trusted)) {
        signal.throwIfAborted();
        bytes += chunk.length;
        yield chunk;
      }
    } catch (error) {
      throw (fault = error);
    }
  }

  const values = valuesIn(file.place ?? '');
  const about = (message: string) => `${directory.operator}: in ${file.path}, ${message}`;
  const context: ReadContext = {
    path: file.path,
    values,
    firstRules,
    note: (message) => logger.info(about(message)),
    warn(kind, message) {
      const kinds = warned.get(directory.reader) ?? new Set();
      if (!kinds.has(kind)) logger.warn(about(`${message} This is said only once.`));
      warned.set(directory.reader, kinds.add(kind));
    },
    unpacked: (more) => void (bytes += more),
    takesMemory: (more) => void (memory += more),
  };
  if (from > 0 && file.size > SLOW_TO_PASS)
    context.note(`reading past the ${from} records that earlier batches have had.`);
  try {
    let count = 0;
    const added = directory.addsValues ? values : {};
    for await (const parsed of directory.reader(content(), context)) {
      const { records, lines } = parsed;
      if (fault) break;
      if (records.length === 0) continue;
      addValues(records, added);
      const weight = weightOf(records.length, bytes, lines ? memory : guessMemory(records, bytes));
      let group = groupOf(parsed, count, weight);
      count += records.length;
      bytes = memory = 0;
      if (count <= from) continue;
      if (overflow && !directory.ownFormat) group = spilled(group, parsed, added, overflow);
      yield group.from < from ? partOf(group, from - group.from) : group;
    }
    if (fault) throw fault;
  } catch (error) {
    throw errorIn(directory, file, fault ?? error, fault ? 'SOURCE_FAILED' : 'DECODE_FAILED');
  } finally {
    await source?.return?.();
  }
}

/** For a format that does not say. `sizeOf` counts an object as a quarter of what an empty one takes. */
function guessMemory(records: unknown[], bytes: number): number {
  const sample = [0, records.length >> 1, records.length - 1].reduce((sum, n) => sum + sizeOf(records[n]), 0);
  return Math.max(0, 4 * ((sample / 3) * records.length - bytes));
}

/** Whether a file is still as it was listed, and no writer is known to hold it open. */
export async function isAtRest({ fs }: Directory, file: FileEntry, signal: AbortSignal): Promise<boolean> {
  // In this order, so that a file which is closed between the two calls shows as changed.
  if (await fs.isBeingWritten(file.path, signal)) return false;
  const now = await fs.stat(file.path, signal);
  return now?.id === file.id && now.size === file.size && now.modified === file.modified;
}

/** A fault that is worth waiting out once the job is running: an outage, or a directory or file that has gone. */
export const isPassing = (error: unknown): boolean => hasCode(error, 'CONNECTION_FAILED', 'NOT_FOUND');
