import type { Header } from './messages.js';

/**
 * Which messages of a partition have been taken. Tasks write side by side, and each one's deliveries are taken whole,
 * so that is not always all those before one offset. Part of the checkpoint format.
 */
export interface Cursor {
  /** All before this offset have been taken, but for those in `left`. */
  readonly until: number;
  /** By sender: the offset from which its messages have not been taken. */
  readonly left: ReadonlyMap<number, number>;
}

export const firstUntaken = ({ until, left }: Cursor): number => Math.min(until, ...left.values());

const boundOf = ({ until, left }: Cursor, sender: number): number => left.get(sender) ?? until;

/** A message, or several that one large pair runs through. */
export interface Piece extends Header {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

export const pairsIn = (pieces: readonly Piece[]): number => pieces.reduce((sum, { count }) => sum + count, 0);

/** The messages of one partition that have been fetched and not yet taken, by sender. */
export class Mailbox {
  pairs = 0;
  bytes = 0;
  private readonly queues = new Map<number, Piece[]>();
  private readonly fragments = new Map<number, Piece[]>();

  /** @param start What had been taken before. Such messages are passed over when they are added. */
  constructor(private readonly start: Cursor) {}

  /** Call it in the order of offsets. */
  add(message: Piece): void {
    const { sender, offset, count, bytes } = message;
    if (offset < boundOf(this.start, sender)) return;
    this.pairs += count;
    this.bytes += bytes.length;
    const before = this.fragments.get(sender);
    if (count === 0 && bytes.length > 0) return void this.fragments.set(sender, [...(before ?? []), message]);
    this.fragments.delete(sender);
    const piece = before
      ? { ...message, offset: before[0].offset, bytes: Buffer.concat([...before, message].map(({ bytes }) => bytes)) }
      : message;
    const queue = this.queues.get(sender);
    if (queue) queue.push(piece);
    else this.queues.set(sender, [piece]);
  }

  /** Those that have messages here, the one that has waited longest first. */
  get senders(): number[] {
    return [...this.queues].sort(([, a], [, b]) => a[0].offset - b[0].offset).map(([sender]) => sender);
  }

  /** The sender's first piece, whether or not the rest of its delivery has come. */
  first(sender: number): Piece | undefined {
    return this.queues.get(sender)?.[0];
  }

  /** What is left of the sender's first delivery, once its end has come. */
  delivery(sender: number): Piece[] | undefined {
    const queue = this.queues.get(sender) ?? [];
    const last = queue.findIndex(({ closing }) => closing);
    return last < 0 ? undefined : queue.slice(0, last + 1);
  }

  /** Removes the sender's first pieces. */
  take(sender: number, count: number): Piece[] {
    const queue = this.queues.get(sender)!;
    const pieces = queue.splice(0, count);
    if (queue.length === 0) this.queues.delete(sender);
    this.pairs -= pairsIn(pieces);
    for (const { bytes } of pieces) this.bytes -= bytes.length;
    return pieces;
  }

  /** Removes all that had been taken at a later cursor. */
  takeUpTo(cursor: Cursor): Piece[] {
    return [...this.queues].flatMap(([sender, queue]) =>
      this.take(sender, queue.filter(({ offset }) => offset < boundOf(cursor, sender)).length),
    );
  }

  /** @param added The offset before which every message has been added. */
  cursor(added: number): Cursor {
    const until = Math.max(added, this.start.until);
    const left = new Map<number, number>();
    for (const [sender, bound] of this.start.left) if (added < until) left.set(sender, Math.max(bound, added));
    for (const waiting of [this.fragments, this.queues]) {
      for (const [sender, [{ offset }]] of waiting) left.set(sender, offset);
    }
    return { until, left };
  }
}
