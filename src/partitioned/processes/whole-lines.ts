import { fstatSync } from 'node:fs';
import type { Readable, Writable } from 'node:stream';

/** Output that has no line breaks is passed on in pieces of this size. */
const MAX_LINE = 2 ** 24;

/** Long writes of two processes can cut into each other on a pipe or a socket, though not on a terminal or a file. */
export function canShare(descriptor: number): boolean {
  try {
    const stats = fstatSync(descriptor);
    return stats.isFile() || stats.isCharacterDevice();
  } catch {
    return true;
  }
}

/** Passes a copy's output on, whole lines at a time, and no faster than it is taken. */
export function forwardLines(from: Readable, to: Writable): void {
  let [held, size] = [[] as Buffer[], 0];
  const flush = (rest: Buffer) => {
    const lines = Buffer.concat(held);
    [held, size] = [[rest], rest.length];
    if (lines.length > 0 && !to.write(lines, () => from.resume())) from.pause();
  };
  from.on('data', (chunk: Buffer) => {
    const end = size + chunk.length > MAX_LINE ? chunk.length : chunk.lastIndexOf('\n') + 1;
    held.push(end === 0 ? chunk : chunk.subarray(0, end));
    if (end === 0) size += chunk.length;
    else flush(chunk.subarray(end));
  });
  from.on('close', () => flush(Buffer.alloc(0)));
}
