// One name can stand for a job, or for the tasks of runPartitioned. They share a consumer group and no checkpoint, so a
// program that went from one to the other would keep its offsets and lose its state.
import { MicroBatchError } from '../common/errors.js';
import type { Coroutine } from '../runtime/eventually.js';
import { lastTimeOf, peek, type Glimpse } from './glimpse.js';
import { JOB_SOURCE, TASK_SOURCE } from './layouts.js';
import { isSinkOwner, type SavedOwner } from './owner.js';
import type { StoreReader } from './store.js';

const has = (owners: readonly SavedOwner[], source: string) => owners.some(({ operator }) => operator === source);

export const readsKafka = (owners: readonly SavedOwner[]): boolean =>
  has(owners, JOB_SOURCE) || has(owners, TASK_SOURCE);

/** The error for a job or a task that would take over from a later run in the other shape, if it would. */
export function* shapeConflict(
  reader: StoreReader,
  store: string,
  job: string,
  owners: readonly SavedOwner[],
): Coroutine<MicroBatchError | undefined> {
  const isTask = has(owners, TASK_SOURCE);
  const name = isTask ? job.replace(/\/\d+$/, '') : job;
  const look = function* (job: string) {
    const found = yield* peek(reader, store, job);
    return found.head && found.mark?.state !== 'changing' && found.mark?.state !== 'split' ? found : undefined;
  };

  const other = yield* look(isTask ? name : `${name}/0`);
  if (!other || !has(other.head!.owners, isTask ? JOB_SOURCE : TASK_SOURCE)) return undefined;
  // A task that is new, as after the topic has grown, goes by the first.
  const own = (yield* look(job)) ?? (isTask ? yield* look(`${name}/0`) : undefined);
  if (own && lastTimeOf(own) >= lastTimeOf(other) && own.head!.committed) return undefined;
  const loss = own?.head!.committed ? 'Its own checkpoint is older, so records would count twice' : lossOf(other);
  if (loss === undefined) return undefined;

  const way = isTask
    ? `Stop that job, and move its state and positions with: npx rxjs-microbatch split STORE ${name}`
    : 'Keep runPartitioned, which also runs in one process';
  return new MicroBatchError(
    'CHECKPOINT_MISMATCH',
    `'${name}' last ran ${isTask ? 'as one job' : 'under runPartitioned'} on ${store}, and now starts ` +
      `${isTask ? 'under runPartitioned' : 'as one job'}. ${loss}. ${way}. To go on from the group's offsets with ` +
      `no state, give it another name and keep its groupId, which by default is '${name}'.`,
  );
}

/** What the group's offsets do not stand for. */
function lossOf({ head, mark }: Glimpse): string | undefined {
  const kept = head!.owners.filter((owner) => !isSinkOwner(owner.name) && !readsKafka([owner]));
  if (kept.length > 0) return `The state of ${kept.map(({ name }) => `'${name}'`).join(', ')} would be left behind`;
  const clean = head!.planParts === 0 && mark?.state !== 'running';
  return clean ? undefined : 'That run has not stopped cleanly, so its last batch could count twice';
}
