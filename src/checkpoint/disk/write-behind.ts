// A put at a random place in LMDB searches cold pages and copies one, which takes five times as long as a put beside
// the last. So rows are gathered over a few commits, and written in the order of their keys over the next few.
import type { ValueReader } from '../../state/value-reader.js';
import { fnv } from './fnv.js';
import { RowBuffer, type RowTaker } from './row-buffer.js';

/** No buffer takes more commits than this to write, which limits how far back a start after a crash has to read. */
const MAX_COMMITS = 8;
/** Any commit may write one row for this many bytes of the allowance, so small ones are written at once. */
const BYTES_PER_PROMPT_ROW = 4096;

/** Rows that have been committed, and may not be in the database yet. */
export class WriteBehind {
  private filling = new RowBuffer();
  private draining: { rows: RowBuffer; upTo: number } | undefined;
  private filled = 0;

  constructor(private readonly write: RowTaker) {}

  get bytes(): number {
    return this.filling.bytes + (this.draining?.rows.bytes ?? 0);
  }

  /** How many rows have yet to be written. */
  get left(): number {
    return this.filling.size + (this.draining?.rows.left ?? 0);
  }

  /** An empty row if the key has been deleted. */
  get(key: Uint8Array): ValueReader | undefined {
    if (this.filling.size === 0 && !this.draining) return undefined;
    const hash = fnv(key);
    return this.filling.get(key, hash) ?? this.draining?.rows.get(key, hash);
  }

  set(key: Uint8Array, bytes: Uint8Array, from: number, to: number): void {
    this.filling.set(key, bytes, from, to);
  }

  /**
   * Writes a commit's share, at a pace that keeps each of the two buffers, and the stretch of the log that it is from,
   * to about `allowance` bytes.
   *
   * @param upTo The rows so far are those of the log's parts before this one.
   * @param logged The size of the commit's changes, with those that are not left behind.
   * @returns The like of `upTo` for what has now been written in full, if that has moved on.
   */
  step(upTo: number, logged: number, allowance: number): number | undefined {
    const bytes = Math.max(logged, this.filling.bytes - this.filled);
    const share = 1 / Math.min(MAX_COMMITS, Math.ceil((allowance + 1) / bytes));
    let written: number | undefined;
    for (let turned = false; !turned;) {
      turned = !this.draining;
      const { rows } = this.draining ?? this.turn(upTo);
      rows.give(Math.ceil(Math.max(share * rows.size, allowance / BYTES_PER_PROMPT_ROW)), this.write);
      if (rows.left > 0) break;
      [written, this.draining] = [this.draining!.upTo, undefined];
      // The next commit begins on the other buffer, unless that is very small or very large.
      if (share < 1 && this.filling.size * BYTES_PER_PROMPT_ROW > allowance) break;
    }
    this.filled = this.filling.bytes;
    return written;
  }

  flush(): void {
    for (const rows of [this.draining?.rows, this.filling]) rows?.give(Infinity, this.write);
    [this.filling, this.draining, this.filled] = [new RowBuffer(), undefined, 0];
  }

  private turn(upTo: number): { rows: RowBuffer } {
    [this.draining, this.filling] = [{ rows: this.filling, upTo }, new RowBuffer()];
    return this.draining;
  }
}
