import { type FileSystemOptions, locate, type Location } from '../../clients/files/location.js';
import type { Reader } from '../../clients/formats/format.js';
import { FORMAT_OPTIONS, type FormatOptions, readerFor } from '../../clients/formats/read-options.js';
import type { Check } from '../../common/check.js';
import { type Duration, MAX_TIMER } from '../../common/duration.js';
import { tagOf } from '../../common/kinds.js';

/** The options that `fileStream` and `latestFileTable` share. */
export interface DirectoryOptions<T = unknown> extends FormatOptions<T>, FileSystemOptions {
  /** A local path, or one such as `webhdfs://namenode:9870/data`. It must exist when the job starts. */
  directory: string;
  /**
   * Which names in the directory, of files or of folders, to look at; with `recursive`, which files. A function also
   * gets the path from the directory on.
   *
   * Hidden and temporary names are always skipped: those that start with `.`, `_` or `~$`, or end in `~`, `.tmp`,
   * `.temp`, `.part`, `.partial`, `.filepart`, `.crdownload`, `.inprogress`, `.swp` or `._COPYING_`, and `#name#`,
   * `Thumbs.db`, `desktop.ini` and `lost+found`.
   *
   * Files about other files, such as `a.csv.md5`, `a.csv.sig`, `SHA256SUMS` and `a.csv:Zone.Identifier`, are skipped
   * unless `include` matches them and not the data. If the data is not there, the logger warns: `a.csv.md5` is still
   * skipped, and `list.md5` is read. A file that the stream has begun is always finished.
   */
  include?: RegExp | ((name: string, path: string) => boolean);
  /**
   * `true` reads the files in folders at any depth, and adds the values of `name=value` folders to CSV and JSON
   * records. By default only folders with `_SUCCESS` are read, and the logger warns of others, unless this is `false`.
   *
   * Values are strings with `%XX` decoded, and `null` for `__HIVE_DEFAULT_PARTITION__`. A record's own field of that
   * name is kept. Such a folder's name may start with `_`, but one with a temporary ending is skipped with a warning:
   * write `host=a.tmp` as `host=a%2Etmp`. A folder with `_temporary` and no `_SUCCESS` is waited for.
   */
  recursive?: boolean;
  /** How long a file must keep its size and time before it counts as complete. The default is `'1s'`. */
  settle?: Duration;
  /**
   * The source's name in checkpoints and progress. The default is made from `directory`, so set it if that may move.
   */
  name?: string;
}

export const DIRECTORY_OPTIONS = [
  'directory',
  'include',
  'recursive',
  'settle',
  'name',
  'fileSystem',
  ...FORMAT_OPTIONS,
] as const;

/** Those options, checked. */
export interface Directory extends Location {
  readonly operator: string;
  readonly reader: Reader;
  /** The records are the program's own values, which cannot be copied to disk and back. */
  readonly ownFormat: boolean;
  readonly include: (name: string, place: string) => boolean;
  readonly recursive: boolean | undefined;
  /** Records that are objects get the values of their folders as fields. */
  readonly addsValues: boolean;
  readonly settle: number;
}

export function checkDirectory(check: Check, options: DirectoryOptions): Directory {
  const { include = () => true, recursive, format, settle = '1s' } = options;
  if (typeof include !== 'function' && tagOf(include) !== 'RegExp')
    check.fail('include', include, 'a RegExp such as /\\.csv$/, or a function');
  return {
    ...locate(check, 'directory', options.directory, options.fileSystem),
    operator: check.owner,
    reader: readerFor(check, options),
    ownFormat: typeof format === 'function',
    // `search` ignores the position that a global RegExp keeps between calls.
    include: typeof include === 'function' ? include : (name) => name.search(include) >= 0,
    recursive: recursive === undefined ? undefined : check.boolean('recursive', recursive),
    addsValues: recursive === true && (format === 'csv' || format === 'json' || format === 'jsonl'),
    settle: Math.min(check.duration('settle', settle, { allowZero: true }), MAX_TIMER),
  };
}
