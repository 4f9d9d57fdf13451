import type { Observable } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import { memoryCheckpoint } from '../checkpoint/memory.js';
import type { CheckpointStore } from '../checkpoint/store.js';
import { Check } from '../common/check.js';
import { MAX_TIMER, type Duration } from '../common/duration.js';
import type { Job } from '../job/job.js';
import { foreachBatch } from '../sinks/foreach.js';
import { checkRules, countsOf, crash, crashed, mustCrash, mustMatch, runJob, type Rules } from './rules.js';

/** What {@link checkSource} needs to use a source, and to feed it. */
export interface SourceUnderTest {
  /** Makes a source that starts at the beginning of the input, and gives each record as the word that was appended. */
  source: (job: Job) => Observable<Batch<string>>;
  /** Adds a record to the input for each word. */
  append: (words: string[]) => unknown;
  /** Leaves the input as a new, empty one is. It is called before each rule. */
  clear: () => unknown;
  /** How long to wait for the next record, before it counts as lost. Default `'10s'`. */
  timeout?: Duration;
}

/** How many empty batches show that a source has nothing more to give. */
const QUIET_TICKS = 3;

/** One rule's runs of a job that reads the source. They share a checkpoint. */
class Trial {
  readonly checkpoint = memoryCheckpoint();
  private readonly appended: string[] = [];
  /** The words of each batch, by its id. As an exactly-once sink would, it keeps only a batch's first delivery. */
  private readonly batches = new Map<number, string[]>();

  constructor(
    private readonly target: SourceUnderTest,
    private readonly timeout: number,
  ) {}

  async append(count: number): Promise<void> {
    const words = Array.from({ length: count }, (_, n) => `word${this.appended.length + n}`);
    this.appended.push(...words);
    await this.target.append(words);
  }

  /** Runs the job until it has read all that was appended. `each` is called after each batch with records. */
  async read(each?: () => unknown, checkpoint: CheckpointStore = this.checkpoint): Promise<void> {
    let [quiet, timer] = [0, undefined as ReturnType<typeof setTimeout> | undefined];
    await runJob({ checkpoint }, (job) => {
      const waitForMore = () => {
        clearTimeout(timer);
        timer = setTimeout(() => void job.stop({ timeout: this.timeout }), this.timeout);
      };
      const take = async (batch: Batch<string>) => {
        const isEmpty = this.note(batch) === 0;
        const { length } = this.words;
        quiet = isEmpty && length === this.appended.length ? quiet + 1 : 0;
        if (quiet === QUIET_TICKS || length > this.appended.length) void job.stop();
        if (isEmpty) return;
        waitForMore();
        await each?.();
      };
      waitForMore();
      return this.target.source(job).pipe(foreachBatch(take, { includeEmpty: true }));
    }).finally(() => clearTimeout(timer));
    mustMatch('the count of', countsOf(this.words), countsOf(this.appended));
  }

  private get words(): string[] {
    return [...this.batches.values()].flat();
  }

  private note(batch: Batch<string>): number {
    const words = batch.collect();
    const first = this.batches.get(batch.id) ?? words;
    this.batches.set(batch.id, first);
    mustMatch(`in the replay of batch ${batch.id}, record`, { ...(words as object) }, { ...(first as object) });
    return words.length;
  }
}

/** A store that ends the job at its nth write, just before it or just after. Like a dead process, it writes no more. */
function crashingAt(store: CheckpointStore, nth: number, applied: boolean): CheckpointStore {
  let writes = 0;
  return {
    description: store.description,
    async open(job) {
      const session = await store.open(job);
      return {
        ...session,
        async write(changes) {
          if (++writes < nth || (writes === nth && applied)) await session.write(changes);
          if (writes >= nth) crash();
        },
      };
    },
  };
}

/** The writes of a run, from its start past the commit of a second batch. */
const FIRST_WRITES = 7;

const RULES: Rules<Trial> = {
  async 'each record is read once, whether it came before the job or while it runs'(trial) {
    let rounds = 0;
    await trial.append(3);
    await trial.read(() => ++rounds <= 4 && trial.append(rounds));
  },

  async 'a job that stopped goes on where it was, also if it had read nothing'(trial) {
    for (const count of [0, 5, 0, 7]) {
      if (count > 0) await trial.append(count);
      await trial.read();
    }
  },

  async 'a backlog that takes several batches is read whole'(trial) {
    await trial.append(2500);
    await trial.read();
  },

  async 'a replay gives the same records in the same order, though more have come'(trial) {
    for (const count of [12, 1]) {
      await trial.append(count);
      await mustCrash(trial.read(crash));
      await trial.append(2);
      await mustCrash(trial.read(crash));
      await trial.read();
    }
  },

  async 'no record is lost or repeated, whichever write of the checkpoint a crash hits'(trial) {
    for (let nth = 1; nth <= FIRST_WRITES; nth++) {
      for (const applied of [false, true]) {
        await trial.append(3);
        await crashed(trial.read(undefined, crashingAt(trial.checkpoint, nth, applied)));
        await trial.read();
      }
    }
  },
};

/**
 * Tests a source of your own, through stops, backlogs and crashes. It rejects with `CHECK_FAILED` and the first rule that
 * the source breaks.
 */
export async function checkSource(target: SourceUnderTest): Promise<void> {
  const check = new Check('checkSource');
  const given = check.options(target, ['source', 'append', 'clear', 'timeout']);
  for (const name of ['source', 'append', 'clear'] as const) check.function(name, given[name]);
  const timeout = Math.min(MAX_TIMER, check.duration('timeout', given.timeout ?? '10s'));
  await checkRules(check.owner, RULES, async (rule) => {
    await given.clear();
    await rule(new Trial(given, timeout));
  });
}
