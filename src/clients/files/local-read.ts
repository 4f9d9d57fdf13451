import type { BigIntStats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { type FileEntry, vanished } from './file-system.js';

/** How much is read and checked at a time, and how much is passed on at a time. */
const [PIECE_BYTES, CHUNK_BYTES] = [256 * 1024, 64 * 1024];

interface Piece {
  readonly at: number;
  readonly bytes: Buffer;
}

/**
 * The first `file.size` bytes of an open file. It fails in place of giving a chunk of other content, if the file is
 * overwritten meanwhile. One that is only touched or appended to still has its start, its end and the last piece.
 */
export async function* readUnchanged(handle: FileHandle, file: FileEntry, opened: BigIntStats, signal: AbortSignal) {
  async function pieceAt(at: number, length = Math.min(PIECE_BYTES, file.size - at)): Promise<Piece> {
    const bytes = Buffer.allocUnsafe(length);
    for (let have = 0; have < length;) {
      const { bytesRead } = await handle.read(bytes, have, length - have, at + have);
      if (bytesRead === 0) throw vanished(file.path);
      have += bytesRead;
    }
    return { at, bytes };
  }
  // Copies, since a format of the user's may change the chunks that it is given.
  const endOf = ({ at, bytes }: Piece): Piece => {
    const skip = Math.max(0, bytes.length - 4096);
    return { at: at + skip, bytes: Buffer.from(bytes.subarray(skip)) };
  };

  const ends = file.size > PIECE_BYTES ? [await pieceAt(0, 4096), await pieceAt(file.size - 4096)] : [];
  let [known, last] = [opened, undefined as Piece | undefined];
  async function checkedPieceAt(at: number): Promise<Piece> {
    const piece = await pieceAt(at);
    const now = await handle.stat({ bigint: true });
    if (now.ctimeNs !== known.ctimeNs || now.mtimeNs !== known.mtimeNs || now.size !== known.size) {
      // With nothing from before the change to compare, only a file that is known to be growing is trusted.
      if (!last && !file.mayGrow) throw vanished(file.path);
      for (const { at, bytes } of last ? [...ends, last] : ends)
        if (!bytes.equals((await pieceAt(at, bytes.length)).bytes)) throw vanished(file.path);
      known = now;
    }
    last = endOf(piece);
    return piece;
  }

  let next: Promise<Piece> | undefined;
  for (let at = 0; at < file.size; at += PIECE_BYTES) {
    signal.throwIfAborted();
    const piece = await (next ?? checkedPieceAt(at));
    // The next is read while this one is parsed. If nobody comes for it, its failure is of no interest.
    next = at + PIECE_BYTES < file.size ? checkedPieceAt(at + PIECE_BYTES) : undefined;
    next?.catch(() => {});
    for (let from = 0; from < piece.bytes.length; from += CHUNK_BYTES)
      yield piece.bytes.subarray(from, from + CHUNK_BYTES);
  }
}
