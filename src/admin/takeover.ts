// A command's hold on the checkpoints that it changes. Each write is atomic, but only within one checkpoint. So a command
// that changes several marks them all first, and no job starts from one that is marked.
import { isDeepStrictEqual } from 'node:util';
import { decodeMark, encodeMark, RUN, stoppedAt, type Command, type RunMark } from '../checkpoint/run-mark.js';
import type { StoreSession } from '../checkpoint/store.js';
import { StoredValues, useStore } from '../checkpoint/stored-values.js';
import { drive, type Eventually } from '../runtime/eventually.js';
import type { SavedJob, Slot } from './saved-job.js';
import { jobRunning } from './standing.js';

const DELETES_IN_A_WRITE = 64;

type Changes = Iterable<readonly [string, Uint8Array | undefined]>;

/** One checkpoint that has been taken over. */
export class Held {
  readonly values: StoredValues;

  constructor(
    private readonly session: StoreSession,
    title: string,
  ) {
    this.values = new StoredValues(session, title);
  }

  get(key: string): Promise<Uint8Array | undefined> {
    return this.call('read', () => this.session.get(key));
  }

  write(changes: Changes): Promise<void> {
    return this.call('written', () => this.session.write(new Map(changes)));
  }

  mark(mark: RunMark): Promise<void> {
    return this.write([[RUN, encodeMark(mark)]]);
  }

  markChanging(command: Command): Promise<void> {
    return this.mark({ state: 'changing', command });
  }

  /** Lets a job start from it. With no head, that is a first start. */
  async release(): Promise<void> {
    const head = await this.get('head');
    await this.write([[RUN, head && encodeMark(stoppedAt(head))]]);
  }

  /** Deletes all but its mark and what `keep` chooses. The head goes first, so that none names a missing part. */
  async sweep(keep: (key: string) => boolean = () => false): Promise<void> {
    const keys = (await this.call('read', () => this.session.keys())).filter((key) => key !== RUN && !keep(key));
    keys.sort((a, b) => Number(b === 'head') - Number(a === 'head'));
    while (keys.length > 0) await this.write(keys.splice(0, DELETES_IN_A_WRITE).map((key) => [key, undefined]));
  }

  private async call<T>(verb: string, call: () => Eventually<T>): Promise<T> {
    return drive(useStore(this.values.title, verb, call));
  }
}

/** Takes over each checkpoint, which must still be as it was seen. */
export async function takeOver<T>(
  job: SavedJob,
  slots: readonly Slot[],
  work: (held: Held[]) => Promise<T>,
): Promise<T> {
  const sessions: StoreSession[] = [];
  try {
    const all = [];
    for (const { name, mark, sealedHead, damage } of slots) {
      sessions.push(await drive(useStore(job.title(name), 'opened', () => job.store.open(name))));
      const held = new Held(sessions.at(-1)!, job.title(name));
      const [head, none] = [await held.get('head'), new Uint8Array()];
      const same =
        isDeepStrictEqual(decodeMark(await held.get(RUN)), mark) && !Buffer.compare(head ?? none, sealedHead ?? none);
      if (!same && !damage)
        throw jobRunning(
          `Job '${name}' was started while this command was at work. Nothing was changed. Stop it, and try again.`,
        );
      all.push(held);
    }
    return await work(all);
  } finally {
    await Promise.allSettled(sessions.map(async (session) => session.close()));
  }
}
