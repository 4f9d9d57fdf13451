// V8 collects the whole heap for each 64 MiB of new buffers. A backlog on its way to the disk and back would set that
// off many times a second, so its buffers are used again.

/** A smaller one is not worth keeping, and sizes are rounded up to this so that one fits the next use. */
const STEP = 2 ** 18;
const MAX_SPARE = 4;
/** Milliseconds with no buffer given back, after which they all go. */
const KEPT_FOR = 2000;

const lent = new WeakSet<ArrayBufferLike>();
let spare: ArrayBufferLike[] = [];
let expiry: NodeJS.Timeout | undefined;

/** A buffer with anything in it. It need not be given back. */
export function borrow(length: number): Buffer {
  if (length < STEP) return Buffer.allocUnsafe(length);
  const n = spare.findIndex(({ byteLength }) => byteLength >= length && byteLength <= 2 * length);
  const memory = n >= 0 ? spare.splice(n, 1)[0] : Buffer.allocUnsafeSlow(STEP * Math.ceil(length / STEP)).buffer;
  lent.add(memory);
  return Buffer.from(memory, 0, length);
}

/** Takes any part of what `borrow` gave. Nothing may read that afterwards. */
export function giveBack({ buffer }: Uint8Array): void {
  if (!lent.delete(buffer)) return;
  spare = [buffer, ...spare].slice(0, MAX_SPARE);
  (expiry ??= setTimeout(() => (spare = []), KEPT_FOR).unref()).refresh();
}
