// A worker's view of its own ticks, from outside the library: through the checkpoint store and taps on the streams.
import type { BatchProgress, CheckpointStore } from 'rxjs-microbatch';
import { unseal } from '../../src/checkpoint/envelope.js';
import { decodeValue } from '../../src/state/codec.js';
import { SHUFFLE, type Aim, type Report } from './protocol.js';

/** Writes to a pipe are synchronous, so a report is out before the signal that follows it. */
export const report = (line: Report) => void process.stdout.write(`${JSON.stringify(line)}\n`);

const PLAN = 'plan/0';

const recordsIn = (plan: Uint8Array) =>
  decodeValue(unseal(plan).payload)
    .slices.flatMap(({ log }) => log)
    .reduce((sum, { count, pairs }) => sum + (count ?? pairs), 0);

export class Probe {
  /** For each task, the records in its latest tick. */
  #records = new Map<string, number>();
  #planned = new Set<string>();

  constructor(public aim: Aim | undefined) {}

  /** Sends this process the signal that is aimed at the step, unless the tick is an empty one. */
  reach(step: Aim['step'], task: string) {
    const { aim } = this;
    if (aim?.step !== step || (step !== 'restoring' && !this.#records.get(task))) return;
    if (aim.skip-- > 0) return;
    this.aim = undefined;
    report({ type: 'hit', step });
    process.kill(process.pid, aim.signal);
  }

  /** A batch whose plan this session has not written is a replay. */
  emitted(task: string, batch) {
    if (!this.#planned.has(task)) this.#begin(task, batch.count(), true);
  }

  progressed({ job, id, time, sources }: BatchProgress) {
    const ranges = sources.flatMap(({ name, offsetRanges }) =>
      offsetRanges.map((range) => ({
        shuffled: name === SHUFFLE,
        partition: range.partition,
        from: range.fromOffset,
        until: range.untilOffset,
      })),
    );
    report({ type: 'progress', id, time, ranges });
    this.reach('reported', job);
  }

  watch(store: CheckpointStore): CheckpointStore {
    return {
      description: store.description,
      open: async (task, context) => this.#watchSession(task, await store.open(task, context)),
    };
  }

  #begin(task: string, records: number, replayed: boolean) {
    this.#planned.add(task);
    this.#records.set(task, records);
    report({ type: 'began', task, records, replayed });
  }

  #watchSession(task: string, session) {
    return {
      keys: () => session.keys(),
      get: async (key) => {
        const value = await session.get(key);
        this.reach('restoring', task);
        return value;
      },
      write: async (changes, afterOutage) => {
        if (!changes.has(PLAN)) return session.write(changes, afterOutage);
        const plan = changes.get(PLAN);
        if (plan) this.#begin(task, recordsIn(plan), false);
        this.reach(plan ? 'planned' : 'written', task);
        await session.write(changes, afterOutage);
        this.reach(plan ? 'logged' : 'committed', task);
        if (!plan) report({ type: 'committed', task });
      },
      close: () => {
        this.#planned.delete(task);
        report({ type: 'closed', task });
        return session.close();
      },
    };
  }
}
