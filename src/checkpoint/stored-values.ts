import { describe } from '../common/describe.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import { isBytes } from '../common/kinds.js';
import { drive, Gate, wait, type Eventually, type Coroutine } from '../runtime/eventually.js';
import { FORMAT_VERSION, seal, unseal } from './envelope.js';
import { concat } from './log-format.js';
import type { AfterOutage, StoreSession } from './store.js';

/** Stores are slow with very large values, so longer bytes are kept in numbered parts. */
const PART_SIZE = 2 ** 20;
const READ_AHEAD = 4;

/** The parts `name/from` up to but not including `name/to`. */
export type Parts = readonly [from: number, to: number];

/** Checked reads and all-or-nothing writes over a store session, with errors that say which checkpoint is meant. */
export class StoredValues {
  private changes = new Map<string, Uint8Array | undefined>();
  private writing: Gate | undefined;

  /** @param title Such as "The checkpoint of job 'x' in …". */
  constructor(
    private readonly session: StoreSession,
    readonly title: string,
  ) {}

  damaged(reason: string, cause?: unknown): MicroBatchError {
    return new MicroBatchError(
      'CHECKPOINT_DAMAGED',
      `${this.title} is damaged: ${reason}. Restore it from a backup. To start afresh, delete it or give the job another name.`,
      cause === undefined ? {} : { cause },
    );
  }

  *keys(): Coroutine<string[]> {
    return yield* useStore(this.title, 'read', () => this.session.keys());
  }

  *has(key: string): Coroutine<boolean> {
    return (yield* valueOf(this.title, this.session, key)) !== undefined;
  }

  *read(key: string): Coroutine<Uint8Array> {
    const sealed = yield* valueOf(this.title, this.session, key);
    if (!sealed) throw this.damaged(`'${key}' is missing`);
    const opened = unseal(sealed);
    if (opened && opened.version > FORMAT_VERSION) {
      throw new MicroBatchError(
        'UNSUPPORTED_VERSION',
        `${this.title} has format version ${opened.version}, and this release reads up to ${FORMAT_VERSION}. Upgrade rxjs-microbatch.`,
      );
    }
    if (!opened?.payload) throw this.damaged(`'${key}' fails its checksum`);
    return opened.payload;
  }

  /** Gives parts to `take` in order, while the next few are being read. */
  *eachPart(name: string, [from, to]: Parts, take: (part: Uint8Array) => Eventually<void>): Coroutine<void> {
    const reads: PromiseLike<Uint8Array>[] = [];
    for (let n = from; n < to; n++) {
      while (reads.length < Math.min(READ_AHEAD, to - n)) reads.push(drive(this.read(`${name}/${n + reads.length}`)));
      yield* wait(take(yield* wait(reads.shift()!)));
    }
  }

  *readParts(name: string, parts: Parts): Coroutine<Uint8Array> {
    const pieces: Uint8Array[] = [];
    yield* this.eachPart(name, parts, (part) => void pieces.push(part));
    return concat(pieces);
  }

  put(key: string, payload: Uint8Array): void {
    this.changes.set(key, seal(payload));
  }

  /** Returns the number after the last part. */
  putParts(name: string, from: number, bytes: Uint8Array): number {
    for (let at = 0; at < bytes.length; at += PART_SIZE)
      this.put(`${name}/${from++}`, bytes.subarray(at, at + PART_SIZE));
    return from;
  }

  deleteParts(name: string, [from, to]: Parts): void {
    for (let n = from; n < to; n++) this.changes.set(`${name}/${n}`, undefined);
  }

  /** Writes what was put and deleted since the last call. */
  *flush(afterOutage?: AfterOutage): Coroutine<void> {
    const { changes } = this;
    this.changes = new Map();
    yield* this.write(changes, afterOutage);
  }

  /** Throws `FENCED` if a newer run has the checkpoint. It writes nothing, so it can be called at any time. */
  *confirmOwner(): Coroutine<void> {
    yield* this.write(new Map());
  }

  /** A store gets one write at a time. */
  private *write(changes: ReadonlyMap<string, Uint8Array | undefined>, afterOutage?: AfterOutage): Coroutine<void> {
    const [earlier, mine] = [this.writing, (this.writing = new Gate())];
    try {
      yield* wait(earlier);
      yield* useStore(this.title, 'written', () => this.session.write(changes, afterOutage));
    } finally {
      mine.resolve();
    }
  }
}

/** What a store of the user's gives in place of bytes would otherwise pass for a damaged checkpoint. */
export function* valueOf(title: string, session: StoreSession, key: string): Coroutine<Uint8Array | undefined> {
  const value = yield* useStore(title, 'read', () => session.get(key));
  if (value === undefined || isBytes(value)) return value;
  throw new MicroBatchError(
    'CHECKPOINT_FAILED',
    `${title} could not be read: the store's get gave ${describe(value)} for '${key}'. ` +
      'Make it give a Uint8Array, or undefined if there is no value, and try the store with checkStore.',
  );
}

export function* useStore<T>(title: string, verb: string, call: () => Eventually<T>): Coroutine<T> {
  try {
    return yield* wait(call());
  } catch (error) {
    if (error instanceof MicroBatchError) throw error;
    throw new MicroBatchError('CHECKPOINT_FAILED', `${title} could not be ${verb}: ${messageOf(error)}`, {
      cause: error,
    });
  }
}
