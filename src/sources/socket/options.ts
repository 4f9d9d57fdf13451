import type { Check } from '../../common/check.js';
import { MAX_TIMER, type Duration } from '../../common/duration.js';

/** When to connect again after a connection has failed or closed. */
export interface ReconnectOptions {
  /**
   * How many attempts in a row may bring no data before the stream fails with `CONNECTION_FAILED`. Default: no limit.
   */
  retries?: number;
  /** The first pause, which doubles with each attempt. Default `'100ms'`. */
  delay?: Duration;
  /** The longest pause. Default `'5s'`. */
  maxDelay?: Duration;
}

/** Where a socket source gets its bytes. */
export interface SocketOptions {
  /** The server to connect to, or the address to listen on. Default `'127.0.0.1'`. */
  host?: string;
  /** With `listen`, 0 picks a free port. */
  port: number;
  /** Accept connections, up to 1,024 at a time, in place of making one. Default `false`. */
  listen?: boolean;
  /** Called once the source is listening. */
  onListening?: (address: { host: string; port: number }) => void;
  /** `false` ends the stream when the server closes the connection, and fails it on an error. Default `true`. */
  reconnect?: boolean | ReconnectOptions;
}

export const SOCKET_OPTIONS = ['host', 'port', 'listen', 'onListening', 'reconnect'] as const;

export interface Endpoint {
  readonly operator: string;
  readonly host: string;
  readonly port: number;
  readonly listen: boolean;
  readonly onListening: SocketOptions['onListening'];
  readonly reconnect: { readonly retries: number; readonly delay: number; readonly maxDelay: number } | undefined;
}

export function checkEndpoint(
  check: Check,
  { host = '127.0.0.1', port, listen = false, onListening, reconnect = true }: SocketOptions,
): Endpoint {
  const policy =
    typeof reconnect === 'boolean' ? {} : check.options(reconnect, ['retries', 'delay', 'maxDelay'], 'reconnect');
  const { retries = Infinity, delay = '100ms', maxDelay = '5s' } = policy;
  return {
    operator: check.owner,
    host: check.string('host', host),
    listen: check.boolean('listen', listen),
    port: check.integer('port', port, { min: listen ? 0 : 1, max: 65535 }),
    onListening: onListening && check.function('onListening', onListening),
    reconnect:
      reconnect === false
        ? undefined
        : {
            retries: check.integer('reconnect.retries', retries, { min: 0, max: Infinity }),
            delay: check.duration('reconnect.delay', delay),
            maxDelay: Math.min(MAX_TIMER, check.duration('reconnect.maxDelay', maxDelay)),
          },
  };
}
