import { userInfo } from 'node:os';
import { Check } from '../../common/check.js';
import { type Duration, MAX_TIMER } from '../../common/duration.js';
import { checkRetry, RETRY_OPTIONS, type RetryOptions } from '../database/retry.js';

/** How to reach HDFS. The NameNode's address comes from the `webhdfs://` or `swebhdfs://` path. */
export interface WebHdfsOptions extends RetryOptions {
  /** Whom to act as on a cluster without Kerberos. The default is `HADOOP_USER_NAME`, or else the login name. */
  user?: string;
  /**
   * A delegation token, for a cluster with Kerberos. A function is asked before each request, so it can renew it. The
   * token appears in no message.
   */
  token?: string | (() => string | Promise<string>);
  /** The other NameNodes of a high-availability cluster, as `host:port`. They are tried when one is down or standby. */
  nameNodes?: readonly string[];
  /** How long a server may stay silent before the request counts as failed. The default is `'30s'`. */
  timeout?: Duration;
  /** Certificates for `swebhdfs://`, in PEM: the authority to trust, and the client's own. */
  tls?: { ca?: string | Buffer; cert?: string | Buffer; key?: string | Buffer };
}

export type WebHdfsSettings = ReturnType<typeof webHdfsSettings>;

function loginName(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    return undefined; // A container's user often has no name.
  }
}

export function webHdfsSettings(given: WebHdfsOptions | undefined) {
  const check = new Check('webHdfs');
  const options = check.options(given, ['user', 'token', 'nameNodes', 'timeout', 'tls', ...RETRY_OPTIONS]);
  const { user, token, nameNodes = [], timeout = '30s' } = options;
  if (token !== undefined && typeof token !== 'function' && (typeof token !== 'string' || token === ''))
    check.refuse('token is not usable. Use a string that is not empty, or a function that returns one.');
  const isAddress = (node: unknown) => typeof node === 'string' && /^[^/@\s]+:\d+$/.test(node);
  if (!Array.isArray(nameNodes) || !nameNodes.every(isAddress))
    check.refuse("nameNodes is not a list of addresses. Use one such as ['namenode2:9870'].");
  if (typeof options.tls === 'string') check.refuse('tls is a string. Use an object: { ca, cert, key }.');
  return {
    user: user === undefined ? process.env.HADOOP_USER_NAME || loginName() : check.string('user', user),
    token,
    nameNodes: nameNodes as readonly string[],
    timeout: Math.min(check.duration('timeout', timeout), MAX_TIMER),
    retry: checkRetry(check, options),
    tls: check.options(options.tls, ['ca', 'cert', 'key'], 'tls'),
  };
}

/** The parts of a WebHDFS path. As in Hadoop, the path is taken literally: `%`, `?` and `#` are parts of names. */
export function parseWebHdfsPath(location: string): { protocol: string; host: string; path: string } | undefined {
  const match = /^(s?)webhdfs:\/\/([^/@?#\s]+)(\/.*)?$/is.exec(location);
  if (!match || !URL.canParse(`http://${match[2]}`)) return undefined;
  const [, secure, host, path = '/'] = match;
  const port = /:\d+$/.test(host) ? '' : secure ? ':9871' : ':9870';
  return { protocol: secure ? 'https:' : 'http:', host: host + port, path };
}
