import { sinkOwner } from '../checkpoint/owner.js';
import { roleOf, SHUFFLE } from '../checkpoint/layouts.js';
import type { Saved } from './saved-job.js';

/** How far one checkpoint has got. */
export interface CheckpointSummary {
  /** The job's name, or `NAME/3` for a task. */
  readonly name: string;
  /** The partition of a task of `runPartitioned`. */
  readonly task: number | undefined;
  /** The last batch that was committed. */
  readonly batch: { readonly id: number; readonly time: number } | undefined;
  /** Whether a further batch has been planned, which a restart replays. */
  readonly unfinished: boolean;
}

export const summaryOf = ({ name, task, head }: Pick<Saved, 'name' | 'task' | 'head'>): CheckpointSummary => ({
  name,
  task,
  batch: head.committed && { id: head.committed.id, time: head.committed.clock.time },
  unfinished: head.planParts > 0,
});

/** The exactly-once sinks that a checkpoint knows of. A shuffle has one, which is no output. */
export const sinksOf = ({ head }: Pick<Saved, 'head'>): { name: string; operator: string }[] =>
  head.owners
    .filter((owner) => roleOf(owner) === 'sink' && owner.operator !== SHUFFLE)
    .map(({ name, operator }) => ({ name: name.slice(sinkOwner('').length), operator }));
