/**
 * Sockets, files, connection pools and checkpoints and state on disk.
 * @module rxjs-microbatch/node
 */
export { directoryCheckpoint } from './checkpoint/directory.js';
export { diskState, type DiskStateOptions } from './checkpoint/disk/disk-state.js';
export { createPool, type PoolLimits, type PoolOptions } from './clients/pool.js';
export type { TextOptions } from './clients/text/line-splitter.js';
export type { ReconnectOptions, SocketOptions } from './sources/socket/options.js';
export {
  fromSocket,
  socketStream,
  socketTextStream,
  type FromSocketOptions,
  type SocketStreamOptions,
  type SocketTextStreamOptions,
} from './sources/socket/socket-streams.js';

export { fileStream, type FromFile } from './sources/files/file-stream.js';
export type { FileStreamOptions } from './sources/files/file-stream-options.js';
export { latestFileTable, type LatestFileTableOptions } from './sources/files/latest-file-table.js';
export type { DirectoryOptions } from './sources/files/directory-options.js';
export { saveAsTextFiles, type SaveAsTextFilesOptions } from './sinks/files/save-as-text-files.js';
export { saveAsObjectFiles } from './sinks/files/save-as-object-files.js';
export { saveAsHadoopFiles, type SaveAsHadoopFilesOptions } from './sinks/files/save-as-hadoop-files.js';
export type { SaveOptions } from './sinks/files/folder-sink.js';
export type { FileSystem } from './clients/files/file-system.js';
export type { FileSystemOptions } from './clients/files/location.js';
export type { CsvReadOptions, CsvWriteOptions } from './clients/formats/csv-options.js';
export type { FileFormat, FileInfo, FileParser, FormatOptions } from './clients/formats/read-options.js';
export type { WritableType } from './clients/formats/writables.js';
