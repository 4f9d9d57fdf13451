import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { borrow } from '../spare-buffers.js';
import type { Address, ConnectionSettings } from './options.js';

/** Far above any reply that we ask for. The first bytes of TLS or HTTP, taken for a length, are above it too. */
const MAX_REPLY = 300 * 2 ** 20;
const KEEP_ALIVE = 60_000;

export const NOT_KAFKA = "its answer is not in Kafka's protocol";

/**
 * A socket that hands over whole replies. Once a reply's length is known the rest is read
 * straight into the reply's own buffer: gathering chunks would allocate every fetched byte twice, and it is such
 * allocations that set off V8's full collections.
 */
export function replySocket(
  { host, port }: Address,
  ssl: ConnectionSettings['ssl'],
  onReply: (reply: Buffer) => void,
): Socket {
  const head = Buffer.alloc(4);
  let target: Buffer = head;
  let filled = 0;

  function callback(bytes: number): boolean {
    if ((filled += bytes) < target.length) return true;
    if (target !== head) {
      const reply = target;
      [target, filled] = [head, 0];
      onReply(reply);
      return true;
    }
    const length = head.readInt32BE();
    if (length < 4 || length > MAX_REPLY) {
      filled = 0;
      socket.destroy(new Error(NOT_KAFKA));
      return false;
    }
    [target, filled] = [borrow(length), 0];
    return true;
  }

  const options = { host, port, onread: { buffer: () => target.subarray(filled), callback } };
  const tls = { ...(isIP(host) ? {} : { servername: host }), ...(ssl === true ? {} : ssl) };
  const socket: Socket = ssl ? connectTls({ ...options, ...tls }) : connect(options);
  return socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE);
}
