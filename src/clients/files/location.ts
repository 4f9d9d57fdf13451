import { posix, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Check } from '../../common/check.js';
import type { FileSystem } from './file-system.js';
import { localFileSystem } from './local.js';
import { parseWebHdfsPath } from './webhdfs-options.js';
import { webHdfs } from './webhdfs.js';

/** The option that every file source and sink takes. */
export interface FileSystemOptions {
  /**
   * `webHdfs({ user, … })` from `rxjs-microbatch/hdfs`, for a `webhdfs://` path that needs other options than the
   * defaults.
   */
  fileSystem?: FileSystem;
}

/** An absolute path, with no slash at its end, and the file system that it is on. */
export interface Location {
  readonly fs: FileSystem;
  readonly path: string;
}

const KINDS = "a local path, or one such as 'webhdfs://namenode:9870/data'";

/** Checks a path that the user gave as `option`, and finds its file system. */
export function locate(check: Check, option: string, given: unknown, fileSystem?: FileSystem): Location {
  const path = check.string(option, given);
  const scheme = /^([a-z][\w+.-]+):\/\//i.exec(path)?.[1].toLowerCase();
  const remote = scheme !== undefined && scheme !== 'file';
  if (remote && /^[^/]*\/\/[^/]*@|[?&]delegation=/.test(path))
    check.refuse(`${option} holds credentials. Pass them as \`fileSystem: webHdfs({ user, token })\`.`);
  if (scheme === 'hdfs')
    check.refuse(`${option} is an hdfs:// path. Use webhdfs:// with the NameNode's HTTP port, usually 9870.`);
  const hdfs = parseWebHdfsPath(path);
  if (remote && !hdfs) check.refuse(`${option} is not a ${scheme}:// path that can be read or written. Use ${KINDS}.`);

  if (fileSystem !== undefined && fileSystem?.kind !== (hdfs ? 'webhdfs' : 'local'))
    check.refuse(`fileSystem does not fit ${option}. Use the result of webHdfs() with a webhdfs:// path.`);
  if (hdfs) {
    const normal = posix.normalize(hdfs.path).replace(/\/$/, '');
    return { fs: fileSystem ?? webHdfs(), path: `${scheme}://${hdfs.host}${normal}` };
  }
  try {
    return { fs: fileSystem ?? localFileSystem, path: resolve(scheme ? fileURLToPath(path) : path) };
  } catch {
    return check.fail(option, path, KINDS);
  }
}
