// What stands in the way of adding a shuffle to a job that has run.
import { partitionOf } from '../../batch/partitioner.js';
import { keysIn, labelOf, layoutOf } from '../../checkpoint/layouts.js';
import type { Owner } from '../../checkpoint/owner.js';
import { describe } from '../../common/describe.js';
import { MicroBatchError } from '../../common/errors.js';
import type { Shuffle } from './options.js';

/** A replay would send the batch's pairs on to a later batch, which a sink that holds them already takes for new. */
export const unfinishedBefore = ({ label, name }: Shuffle, task: number) =>
  new MicroBatchError(
    'CHECKPOINT_MISMATCH',
    `${label} is new, and task ${task} has an unfinished batch, which a sink would write twice. Run the program once more ` +
      `without the shuffle and with discardState: ['${name}'], and stop it with stop(). Then add the shuffle again.`,
  );

/** Refuses a new shuffle if the operator after it has state for a key that this task would never see again. */
export function requireOwnKeys(shuffle: Shuffle, owner: Owner, job: string, task: number, tasks: number): void {
  // Its key need not be the pair's, and `split` gives every task all of them.
  if (owner.operator === 'dropDuplicates') return;
  for (const [name, map] of owner.state.maps) {
    const layout = layoutOf(owner, name);
    if (!layout) continue;
    for (const entry of map.scan()) {
      const stray = keysIn(layout, entry.key, entry.value).find((key) => partitionOf(key, tasks) !== task);
      if (stray === undefined) continue;
      throw new MicroBatchError(
        'CHECKPOINT_MISMATCH',
        `${shuffle.label} is new, and would send the key ${describe(stray)} to task ${partitionOf(stray, tasks)}, but ` +
          `${labelOf(owner)} has state for it in task ${task}, which would be left behind. To start that state afresh, ` +
          `rename the operator and pass discardState: ['${owner.name}']. To compute it again, run: npx rxjs-microbatch ` +
          `rewind STORE ${job} --to earliest --state clear, and since other tasks may have sent pairs already, rename each ` +
          `new shuffle and pass its old name in discardState.`,
      );
    }
  }
}
