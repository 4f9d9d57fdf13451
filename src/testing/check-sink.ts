import { firstValueFrom, identity, tap, timer } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import { memoryCheckpoint } from '../checkpoint/memory.js';
import type { CheckpointStore } from '../checkpoint/store.js';
import { Check } from '../common/check.js';
import type { Duration } from '../common/duration.js';
import type { ErrorCode } from '../common/errors.js';
import type { BatchOperator } from '../operators/operator.js';
import { filterRecords } from '../operators/records.js';
import { Gate, type Eventually } from '../runtime/eventually.js';
import { foreachBatch } from '../sinks/foreach.js';
import { checkRules, countsOf, crashing, must, mustCrash, mustFail, mustMatch, runJob, type Rules } from './rules.js';

/** What {@link checkSink} needs to use a sink, and to look into its store. */
export interface SinkUnderTest {
  /** Makes a sink of this name that adds 1 to the total of each word that it gets. */
  sink: (options: { name: string }) => BatchOperator<string, string>;
  /** Reads the totals from the store. */
  totals: () => Eventually<Readonly<Record<string, number>>>;
  /** Removes the totals and the marks. It is called before each rule. */
  clear: () => unknown;
  /** Copies the totals and the marks, and gives a function that puts the copy back. Without it, restores go untested. */
  backUp?: () => Eventually<() => unknown>;
  /** A word that the store refuses, as a constraint would. Without it, a write that fails halfway goes untested. */
  refused?: string;
}

interface Run {
  readonly checkpoint?: CheckpointStore;
  readonly discardState?: string[];
  readonly sinkName?: string;
  readonly partitions?: number;
  readonly maxRecords?: number;
  readonly before?: BatchOperator<string, string>;
  readonly after?: BatchOperator<string, string>;
}

const WORDS = Array.from({ length: 400 }, (_, n) => `word${n % 37}`);

/** A backup of the checkpoint of `runJob`. */
export async function copyOf(store: CheckpointStore): Promise<CheckpointStore> {
  const [copy, from, values] = [memoryCheckpoint(), await store.open('test'), new Map()];
  for (const key of await from.keys()) values.set(key, await from.get(key));
  await (await copy.open('test')).write(values);
  return copy;
}

/**
 * A sink asks the checkpoint between reading its mark and writing. With a checkpoint that takes a moment, runs that
 * race have all read the mark before one of them writes, even if the sink's store answers at once.
 */
const slowed = (store: CheckpointStore): CheckpointStore => ({
  description: store.description,
  async open(job) {
    const session = await store.open(job);
    return {
      keys: () => session.keys(),
      get: (key) => session.get(key),
      async write(changes) {
        if (changes.size === 0) await firstValueFrom(timer(20));
        await session.write(changes);
      },
      close: () => session.close(),
    };
  },
});

const SHORT = 5;

/** One rule's runs of a job that writes to the sink, which share a checkpoint unless they are given another. */
export class SinkTrial {
  readonly checkpoint = memoryCheckpoint();
  batchInterval: Duration = SHORT;
  private latest = 0;

  constructor(readonly target: SinkUnderTest) {}

  async write(words: readonly string[], run: Run = {}): Promise<void> {
    // An input that ends runs ahead of the clock, and a sink may rightly refuse two checkpoints' batches of one time.
    // A job that resumes starts with the interval that has already begun.
    while (this.batchInterval === SHORT && Date.now() < this.latest + SHORT) await firstValueFrom(timer(1));
    const note = tap<Batch<string>>(({ time }) => (this.latest = Math.max(this.latest, time)));
    const { checkpoint = this.checkpoint, discardState, sinkName = 'totals', partitions = 4, maxRecords } = run;
    return runJob({ checkpoint, discardState, batchInterval: this.batchInterval }, (job) =>
      job
        .stream(words, { partitions, maxRecords })
        .pipe(note, run.before ?? identity, this.target.sink({ name: sinkName }), run.after ?? identity),
    );
  }

  /** Ticks in which the sink has nothing to write. */
  async idle(ticks: number, run?: Run): Promise<void> {
    const nothing = filterRecords<string>(() => false);
    if (ticks > 0) await this.write(Array(ticks).fill(''), { ...run, maxRecords: 1, before: nothing });
  }

  async mustHave(totals: Record<string, number>): Promise<void> {
    mustMatch('the total of', await this.target.totals(), totals);
  }

  /** The refusal has to hold at a second start too, which replays the batch. Gives its message. */
  async mustRefuse(code: ErrorCode, run?: Run): Promise<string> {
    const before = { ...(await this.target.totals()) };
    const { message } = await mustFail('the next write', code, () => this.write(['word0'], run));
    await mustFail('its replay', code, () => this.write([], run));
    await this.mustHave(before);
    return message;
  }

  followAdvice(message: string, run?: Run): Promise<void> {
    const name = /a new name and pass discardState: \['(.+)'\]/.exec(message)?.[1];
    must(name, `the refusal does not say how to go on: ${message}`);
    return this.write([], { ...run, discardState: [name], sinkName: 'renamed' });
  }
}

const checkpointWentBack = (batches: number, ticks: number) => async (trial: SinkTrial) => {
  await trial.write(WORDS);
  const checkpoint = await copyOf(trial.checkpoint);
  for (let n = 0; n < batches; n++) await trial.write(WORDS);
  await trial.idle(ticks, { checkpoint });
  const message = await trial.mustRefuse('FENCED', { checkpoint });
  must(message.includes('restored from an older copy'), `the refusal does not name that cause: ${message}`);
  await trial.followAdvice(message, { checkpoint });
  const totals = countsOf(WORDS, 1 + batches);
  await trial.mustHave({ ...totals, word0: totals.word0 + 1 });
};

const storeWentBack = (ticks: number) => async (trial: SinkTrial) => {
  await trial.write(WORDS);
  const restore = await trial.target.backUp!();
  await trial.write(WORDS);
  await restore();
  await trial.idle(ticks);
  const message = await trial.mustRefuse('DATA_LOST');
  must(/after batch 1 up to batch \d/.test(message), `the refusal does not name the lost batches: ${message}`);
};

const RULES: Rules<SinkTrial> = {
  async 'a replayed batch is skipped, and the next is written'(trial) {
    for (const times of [1, 2]) {
      await mustCrash(trial.write(WORDS, { after: crashing() }));
      await trial.mustHave(countsOf(WORDS, times));
      await trial.write([]);
      await trial.mustHave(countsOf(WORDS, times));
    }
    await trial.write(['next']);
    await trial.mustHave({ ...countsOf(WORDS, 2), next: 1 });
  },

  async 'partitions may be empty, and come and go'(trial) {
    for (const partitions of [4, 1, 6, 2]) {
      await trial.write(WORDS, { partitions });
      await trial.idle(2);
      await trial.write(['lone'], { partitions });
    }
    await trial.mustHave({ ...countsOf(WORDS, 4), lone: 4 });
  },

  async 'a batch that was written, and is empty when it is replayed, is no obstacle'(trial) {
    await trial.write(WORDS);
    await mustCrash(trial.write(WORDS, { after: crashing() }));
    await trial.idle(1);
    await trial.write(WORDS);
    await trial.mustHave(countsOf(WORDS, 3));
  },

  async 'a fresh checkpoint is not taken for a replay'(trial) {
    await trial.write(WORDS);
    await trial.write(WORDS, { checkpoint: memoryCheckpoint() });
    await trial.write(WORDS);
    await trial.mustHave(countsOf(WORDS, 3));
  },

  // The first has no mark to lock yet. Runs may fail as they collide, so one more finishes the batch.
  async 'runs that write one batch at the same time apply it once'(trial) {
    for (const times of [1, 2]) {
      await mustCrash(trial.write(WORDS, { before: crashing() }));
      const copies = await Promise.all([1, 2, 3].map(() => copyOf(trial.checkpoint).then(slowed)));
      const together = new Gate();
      let absent = copies.length;
      const before = foreachBatch<string>(() => (--absent === 0 && together.resolve(), together));
      const runs = copies.map((checkpoint) => trial.write([], { checkpoint, before }).finally(together.resolve));
      await Promise.allSettled(runs);
      await trial.write([]);
      await trial.mustHave(countsOf(WORDS, times));
    }
  },

  'a checkpoint that went back by a batch is refused, with advice that works': checkpointWentBack(1, 0),
  'a checkpoint that went back by two batches is refused': checkpointWentBack(2, 0),
  'a checkpoint that went back is refused after empty ticks': checkpointWentBack(1, 5),

  async "a checkpoint from before the sink's first write is refused"(trial) {
    await trial.idle(1);
    const checkpoint = await copyOf(trial.checkpoint);
    await trial.write(WORDS);
    await trial.idle(5, { checkpoint });
    await trial.mustRefuse('FENCED', { checkpoint });
  },

  async 'a batch with the id and the time of one that the checkpoint has lost is not taken for it'(trial) {
    // An input that ends does not wait for the clock, so both runs get the next multiple of the interval.
    trial.batchInterval = '10d';
    await checkpointWentBack(1, 0)(trial);
  },

  async 'a new, empty store is refused, with advice that works'(trial) {
    await trial.write(WORDS);
    await trial.target.clear();
    await trial.followAdvice(await trial.mustRefuse('DATA_LOST'));
    await trial.write(['next'], { sinkName: 'renamed' });
    await trial.mustHave({ word0: 1, next: 1 });
  },
};

const WITH_BACK_UP: Rules<SinkTrial> = {
  'a store that has lost a write is refused': storeWentBack(0),
  'a store that has lost a write is refused after empty ticks': storeWentBack(5),

  async 'a checkpoint and a store that went back together go on exactly'(trial) {
    await trial.write(WORDS);
    const [checkpoint, restore] = [await copyOf(trial.checkpoint), await trial.target.backUp!()];
    await trial.write(WORDS, { maxRecords: 100 });
    await restore();
    await trial.write(['other'], { checkpoint });
    await trial.mustHave({ ...countsOf(WORDS), other: 1 });
  },
};

const WITH_REFUSED: Rules<SinkTrial> = {
  async 'a write that fails halfway leaves neither records nor a mark'(trial) {
    const { refused } = trial.target;
    const words = [...WORDS, refused!, ...WORDS];
    await mustFail('a write with the refused word', 'SINK_FAILED', () => trial.write(words, { partitions: 1 }));
    await trial.write([], { before: filterRecords((word) => word !== refused) });
    await trial.mustHave(countsOf(WORDS, 2));
  },
};

/** The rules that can be tried with what is given. */
export const sinkRules = ({ backUp, refused }: SinkUnderTest): Rules<SinkTrial> => ({
  ...RULES,
  ...(backUp && WITH_BACK_UP),
  ...(refused !== undefined && WITH_REFUSED),
});

/**
 * Tests a sink that is built on `transactionalSink`, through replays, races and restored checkpoints. It rejects with
 * `CHECK_FAILED` and the first rule that the sink breaks.
 */
export async function checkSink(target: SinkUnderTest): Promise<void> {
  const check = new Check('checkSink');
  const given = check.options(target, ['sink', 'totals', 'clear', 'backUp', 'refused']);
  for (const name of ['sink', 'totals', 'clear'] as const) check.function(name, given[name]);
  if (given.backUp !== undefined) check.function('backUp', given.backUp);
  await checkRules(check.owner, sinkRules(given), async (rule) => {
    await given.clear();
    await rule(new SinkTrial(given));
  });
}
