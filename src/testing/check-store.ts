import type { CheckpointStore, StoreSession } from '../checkpoint/store.js';
import { Check } from '../common/check.js';
import { isBytes } from '../common/kinds.js';
import { randomId } from '../common/random-id.js';
import { countByValue } from '../operators/aggregates.js';
import { updateStateByKey } from '../operators/update-state-by-key.js';
import type { Eventually } from '../runtime/eventually.js';
import { foreachBatch } from '../sinks/foreach.js';
import { checkRules, must, mustFail, mustMatch, runJob, type Rules } from './rules.js';

/** One rule's use of a store. It has a job's name of its own, and closes what it has opened. */
class Trial {
  readonly job = `check-${randomId()}`;
  private readonly opened = new Set<Pick<StoreSession, 'close'>>();

  constructor(readonly store: () => Eventually<CheckpointStore>) {}

  async open(job = this.job): Promise<StoreSession> {
    return this.keep(await (await this.store()).open(job));
  }

  keep<T extends Pick<StoreSession, 'close'>>(opened: T): T {
    this.opened.add(opened);
    return opened;
  }

  async close(...some: Pick<StoreSession, 'close'>[]): Promise<void> {
    for (const each of some) if (this.opened.delete(each)) await each.close();
  }

  run(rule: (trial: Trial) => Promise<unknown>): Promise<unknown> {
    return rule(this).finally(() => this.close(...this.opened));
  }
}

type Texts = Record<string, string | undefined>;

async function write(session: StoreSession, texts: Texts): Promise<void> {
  const bytesOf = (text: string | undefined) => (text === undefined ? text : new TextEncoder().encode(text));
  await session.write(new Map(Object.entries(texts).map(([key, text]) => [key, bytesOf(text)])));
}

function textOf(value: Uint8Array | undefined): string | undefined {
  must(value === undefined || isBytes(value), 'get should give a Uint8Array, or undefined if there is no value.');
  return value && new TextDecoder().decode(value);
}

async function contentsOf(session: StoreSession): Promise<Texts> {
  const texts: Texts = {};
  for (const key of await session.keys()) texts[key] = textOf(await session.get(key)) ?? 'listed, but has no value';
  return texts;
}

const mustHold = async (session: StoreSession, texts: Texts) => mustMatch('the key', await contentsOf(session), texts);

const mustBeFenced = (session: StoreSession, texts: Texts) =>
  mustFail('a write of the earlier session', 'FENCED', () => write(session, texts));

async function mustEmpty(session: StoreSession): Promise<void> {
  await session.write(new Map((await session.keys()).map((key) => [key, undefined])));
  await mustHold(session, {});
}

/** A race is won by timing, so it is run several times. */
const RACES = 5;

const RULES: Rules<Trial> = {
  async 'it has a description'(trial) {
    must(typeof (await trial.store()).description === 'string', 'messages need it, to say which store they mean.');
  },

  async 'a new job has no keys'(trial) {
    const session = await trial.open();
    await mustHold(session, {});
    must(textOf(await session.get('head')) === undefined, 'get gave a value for a key that was never written.');
  },

  async 'puts, replacements and deletes are kept for the next session'(trial) {
    const first = await trial.open();
    await write(first, { head: 'one', 'log/0': 'a', 'log/1': 'b' });
    await write(first, { head: 'two', 'log/0': undefined, 'never/there': undefined });
    await write(first, {});
    await trial.close(first);
    await mustHold(await trial.open(), { head: 'two', 'log/1': 'b' });
  },

  async 'every byte is kept of many large values in one write, and of a view into a buffer'(trial) {
    const large = new Uint8Array(2 ** 20 + 8).map((_, n) => n % 251);
    const values = new Map(Array.from({ length: 20 }, (_, n) => [`log/${n}`, large.subarray(n)]));
    const session = await trial.open();
    await session.write(values);
    for (const [key, value] of values) {
      const found = await session.get(key);
      const same = found?.length === value.length && value.every((byte, n) => byte === found[n]);
      must(same, `get gave other bytes for '${key}' than were written.`);
    }
    await mustEmpty(session);
  },

  async 'one write takes ten thousand changes'(trial) {
    const keys = Array.from({ length: 10_000 }, (_, n) => `log/${n}`);
    const session = await trial.open();
    await write(session, Object.fromEntries(keys.map((key) => [key, key])));
    const { length } = await session.keys();
    must(length === keys.length, `keys gave ${length} of them.`);
    await mustEmpty(session);
  },

  async 'opening a job fences its earlier session, which then writes nothing'(trial) {
    const stale = await trial.open();
    await write(stale, { head: 'old', 'log/0': 'kept' });
    const owner = await trial.open();
    await mustBeFenced(stale, { head: 'stale', 'log/0': undefined });
    await mustHold(owner, { head: 'old', 'log/0': 'kept' });
    await trial.close(stale);
    await write(owner, { head: 'new' });
    await mustHold(owner, { head: 'new', 'log/0': 'kept' });
  },

  async 'an earlier session stays fenced after its successor has closed, even for a write with no changes'(trial) {
    const stale = await trial.open();
    await trial.close(await trial.open());
    await mustBeFenced(stale, {});
    const other = await trial.open(`${trial.job}-other`);
    await trial.close(await trial.open(`${trial.job}-other`));
    await mustBeFenced(other, { head: 'stale' });
  },

  async 'a write that races with an open lands whole before it, or not at all'(trial) {
    for (let race = 0; race < RACES; race++) {
      const job = `${trial.job}-${race}`;
      const stale = await trial.open(job);
      const texts = Object.fromEntries(Array.from({ length: 20 }, (_, n) => [`log/${n}`, 'raced']));
      const landed = write(stale, texts).then(
        () => texts,
        () => ({}),
      );
      const owner = await trial.open(job);
      const seen = await contentsOf(owner);
      mustMatch('just after the open, the key', seen, await landed);
      await mustHold(owner, seen);
      await trial.close(stale, owner);
    }
  },

  async 'of sessions that are opened at the same time, one can write'(trial) {
    for (let race = 0; race < RACES; race++) {
      const opens = await Promise.allSettled([trial.open(), trial.open()]);
      const sessions = opens.flatMap((open) => (open.status === 'fulfilled' ? [open.value] : []));
      const writes = await Promise.allSettled(sessions.map((session) => write(session, { head: 'mine' })));
      const { length } = writes.filter(({ status }) => status === 'fulfilled');
      must(length === 1, `${length} of the two could.`);
      await trial.close(...sessions);
    }
  },

  async 'jobs are kept apart, whatever their names'(trial) {
    const { job } = trial;
    const names = [job, job.toUpperCase(), `${job}/0`, `${job}%2f0`, `../${job}`, `{${job}}:*`, `${job} é😀`];
    for (const name of names) await write(await trial.open(name), { head: name });
    for (const name of names) await mustHold(await trial.open(name), { head: name });
  },

  async 'read, if there is one, sees every write, and neither fences nor creates a job'(trial) {
    const [{ job }, store] = [trial, await trial.store()];
    if (!store.read) return;
    const reader = trial.keep(await store.read());
    must((await reader.get(job, 'head')) === undefined, 'get gave a value of a job that was never opened.');
    must(!(await reader.jobs()).includes(job), 'jobs has one that was never opened.');
    for (const name of [job, `${job.toUpperCase()}/0`, `{${job}}:* é😀%2f`]) {
      const session = await trial.open(name);
      for (const head of ['one', 'two']) {
        await write(session, { head });
        const found = { head: textOf(await reader.get(name, 'head')), none: textOf(await reader.get(name, 'none')) };
        mustMatch('the key', found, { head });
      }
      must((await reader.jobs()).includes(name), `jobs lacks '${name}'.`);
    }
  },

  async 'a job resumes its state'(trial) {
    let totals = {};
    for (const words of ['aba', 'ac']) {
      await runJob({ name: trial.job, checkpoint: await trial.store() }, (job) =>
        job.stream([...words]).pipe(
          countByValue(),
          updateStateByKey((counts, total = 0) => counts.reduce((a, b) => a + b, total), { name: 'totals' }),
          foreachBatch((batch) => void (totals = Object.fromEntries(batch))),
        ),
      );
    }
    mustMatch('the total of', totals, { a: 3, b: 1, c: 1 });
  },
};

/**
 * Tests a checkpoint store of your own, and rejects with `CHECK_FAILED` and the first rule that it breaks. It leaves
 * small checkpoints behind, under names with `check-` in them.
 *
 *     await checkStore(() => sqliteCheckpoint('test.db'));
 *
 * @param store Gives a store as a new process would make it, each time on the same storage.
 */
export async function checkStore(store: () => Eventually<CheckpointStore>): Promise<void> {
  new Check('checkStore').function('store', store);
  await checkRules('checkStore', RULES, (rule) => new Trial(store).run(rule));
}
