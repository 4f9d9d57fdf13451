// Writes to a checkpoint's log of state from outside its job.
import type { Head } from '../checkpoint/checkpoint.js';
import { seal, unseal } from '../checkpoint/envelope.js';
import { edited, withAddition } from '../checkpoint/log-extent.js';
import { LogWriter } from '../checkpoint/log-format.js';
import { drive } from '../runtime/eventually.js';
import { encodeValue } from '../state/codec.js';
import type { Saved } from './saved-job.js';
import type { Held } from './takeover.js';

/** Adds to the end of a log, where nothing counts until `commit` writes a head that says so. */
export class LogEdit {
  readonly writer = new LogWriter();
  private head: Head;

  constructor(
    private readonly held: Held,
    head: Head,
  ) {
    this.head = { ...head, log: edited(head.log) };
  }

  /** Clears all the state of the owners that `choose` picks. */
  drop(choose: (name: string) => boolean): void {
    const { owners } = this.head;
    for (const { name } of owners) if (choose(name)) this.writer.drop(name);
    this.head = { ...this.head, owners: owners.filter(({ name }) => !choose(name)) };
  }

  /** Writes out what has gathered, if that is at least so many bytes. */
  async drain(bytes: number): Promise<void> {
    if (this.writer.length < bytes) return;
    this.append();
    await drive(this.held.values.flush());
  }

  async commit(changes: Partial<Omit<Head, 'log' | 'owners'>>): Promise<void> {
    const { values } = this.held;
    this.append();
    values.deleteParts('plan', [changes.planParts ?? Infinity, this.head.planParts]);
    values.put('head', encodeValue({ ...this.head, ...changes }));
    await drive(values.flush());
  }

  private append(): void {
    const { operations, length } = this.writer;
    const { log } = this.head;
    const to = this.held.values.putParts('log', log.parts[1], this.writer.take());
    this.head = { ...this.head, log: withAddition(log, { to, bytes: length, operations }) };
  }
}

/** The head for a copy of a log whose parts have numbers that are higher by `shift`. It keeps its format. */
export function headOfCopy({ head, sealedHead }: Pick<Saved, 'head' | 'sealedHead'>, shift: number) {
  const [from, to] = head.log.parts;
  const moved: Head = { ...head, log: { ...edited(head.log), garbage: undefined, parts: [from + shift, to + shift] } };
  return { head: moved, sealedHead: seal(encodeValue(moved), unseal(sealedHead)!.version) };
}
