import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname } from 'node:path';

const CHUNK = 2 ** 20;

/** An open file goes on working when its name is deleted or given to another, and is gone once it is closed. */
export class HeldFile {
  private fd: number | undefined;
  /** By its path too: on Windows, some releases of Node give another device for a descriptor. */
  private readonly own: fs.BigIntStats;

  constructor(private readonly path: string) {
    this.own = fs.statSync(path, { bigint: true });
    this.fd = fs.openSync(path, 'r');
  }

  /** What its path leads to now. */
  get atPath(): 'this' | 'another' | 'nothing' {
    const named = fs.statSync(this.path, { bigint: true, throwIfNoEntry: false });
    if (!named) return 'nothing';
    return named.ino === this.own.ino && named.dev === this.own.dev ? 'this' : 'another';
  }

  /** Puts a copy at its path, whole or not at all, and never over another file. */
  putBack(): void {
    const draft = `${this.path}.${randomUUID()}`;
    fs.mkdirSync(dirname(draft), { recursive: true });
    const copy = fs.openSync(draft, 'wx', Number(this.own.mode));
    try {
      const chunk = Buffer.allocUnsafe(CHUNK);
      for (let at = 0, read; (read = fs.readSync(this.fd!, chunk, 0, CHUNK, at)) > 0; at += read)
        fs.writeFileSync(copy, chunk.subarray(0, read));
      fs.fsyncSync(copy);
      fs.linkSync(draft, this.path);
    } finally {
      fs.closeSync(copy);
      fs.rmSync(draft, { force: true });
    }
  }

  close(): void {
    if (this.fd !== undefined) fs.closeSync(this.fd);
    this.fd = undefined;
  }
}
