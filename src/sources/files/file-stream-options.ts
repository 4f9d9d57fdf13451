import { checkPartitions } from '../../batch/options.js';
import { Check } from '../../common/check.js';
import { type Duration, MAX_TIMER } from '../../common/duration.js';
import { checkDirectory, DIRECTORY_OPTIONS, type DirectoryOptions } from './directory-options.js';

/** The options of `fileStream`. */
export interface FileStreamOptions<T = unknown> extends DirectoryOptions<T> {
  /**
   * Whether to take the files that are there when the job first starts. The default is `false`, or `true` with
   * `until: 'end'`. After a restart from a checkpoint, the files that arrived in between are taken either way.
   */
  existing?: boolean;
  /** `'end'` completes the stream after the files that are there at the start. */
  until?: 'end';
  /**
   * Says that no file's records are older than those of the files read before it, so that event time need not wait for
   * the files that are still to be read. The default is `false`.
   */
  inOrder?: boolean;
  /** `true` gives each record as `{ record, file }`, with the file's path and the values of its `name=value` folders. */
  withFile?: boolean;
  /** How often the directory is listed. The default is the batch interval or `'1s'`, whichever is shorter. */
  pollInterval?: Duration;
  /** How many partitions each batch has. The default is 1. */
  partitions?: number;
  /** The most records in a batch. The default is no limit but `maxBufferBytes`. */
  maxRecords?: number;
  /**
   * About how much is read ahead, and so the size of the largest batch. By default that is 32 MiB, and in a backlog as
   * much more as fits the interval, in temporary files.
   */
  maxBufferBytes?: number;
  /** What to do if a batch must be replayed and one of its files has gone: `'fail'`, the default, or `'skip'` it. */
  onDataLoss?: 'fail' | 'skip';
}

export type FileStreamSettings = ReturnType<typeof fileStreamSettings>;

export function fileStreamSettings(given: FileStreamOptions) {
  const check = new Check('fileStream');
  const options = check.options(given, [
    ...DIRECTORY_OPTIONS,
    ...([
      'existing',
      'until',
      'inOrder',
      'withFile',
      'pollInterval',
      'partitions',
      'maxRecords',
      'maxBufferBytes',
      'onDataLoss',
    ] as const),
  ]);
  const { until, pollInterval, partitions = 1, onDataLoss = 'fail' } = options;
  const { existing = until !== undefined, maxRecords = Infinity, maxBufferBytes } = options;
  return {
    ...checkDirectory(check, options),
    name: check.name(options.name),
    untilEnd: until !== undefined && check.oneOf('until', until, ['end']) === 'end',
    existing: check.boolean('existing', existing),
    inOrder: check.boolean('inOrder', options.inOrder ?? false),
    withFile: check.boolean('withFile', options.withFile ?? false),
    pollInterval:
      pollInterval === undefined ? undefined : Math.min(check.duration('pollInterval', pollInterval), MAX_TIMER),
    partitions: checkPartitions(check, partitions),
    maxRecords: check.integer('maxRecords', maxRecords, { max: Infinity }),
    maxBufferBytes:
      maxBufferBytes === undefined ? undefined : check.integer('maxBufferBytes', maxBufferBytes, { max: 2 ** 31 }),
    onDataLoss: check.oneOf('onDataLoss', onDataLoss, ['fail', 'skip']),
  };
}
