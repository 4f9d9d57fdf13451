import { randomInt } from 'node:crypto';
import { connect, createServer } from 'node:net';

export const HOST = '127.0.0.1';

const given = new Set<number>();

export const canListen = (port: number) =>
  new Promise((resolve) => {
    const server = createServer().once('error', () => resolve(false));
    server.listen(port, HOST, () => server.close(() => resolve(true)));
  });

/** A free port below the range that outgoing connections use, so that none takes it while its server restarts. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(12_000, 32_000);
    if (given.has(port)) continue;
    given.add(port);
    if (await canListen(port)) return port;
  }
}

export interface PortOption {
  /** The port for clients. By default it is any free one. */
  port?: number;
}

export async function portOr(wanted: number | undefined): Promise<number> {
  if (wanted === undefined) return freePort();
  given.add(wanted);
  if (await canListen(wanted)) return wanted;
  throw new Error(`Port ${wanted} is in use, or not open to this user. Stop what has it, or choose another.`);
}

export const freePorts = (count: number) => Promise.all(Array.from({ length: count }, freePort));

export const isListening = (port: number) =>
  new Promise<boolean>((resolve) => {
    const socket = connect(port, HOST, () => {
      socket.destroy();
      resolve(true);
    }).once('error', () => resolve(false));
  });
