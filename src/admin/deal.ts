// Deals the operations of one job's log out to the logs of its tasks, in order, so that no state is ever held.
import { keyId } from '../batch/keys.js';
import { partitionOf } from '../batch/partitioner.js';
import type { LogWriter, MapVisitor } from '../checkpoint/log-format.js';
import type { SavedOwner } from '../checkpoint/owner.js';
import { nameOf } from '../clients/kafka/topic-partition.js';
import { groupBy } from '../common/group-by.js';
import { WHEREABOUTS } from '../sources/kafka/whereabouts.js';
import type { SavedWatermark } from '../state/event-time/watermark.js';
import { labelOf, layoutOf, type MapLayout } from '../checkpoint/layouts.js';
import { keyOfRow, scanLog } from './log.js';
import type { SavedJob } from './saved-job.js';
import { cannotSplit, type SplitPlan } from './split-plan.js';
import { POSITION_MAPS, topicsOf } from './survey.js';

/** @param drain Called after each part that is read, to write out what has gathered. */
export async function deal(job: SavedJob, plan: SplitPlan, logs: readonly LogWriter[], drain: () => Promise<void>) {
  const { survey, source, operators, copied } = plan;
  const visit = (owner: SavedOwner, map: string): MapVisitor | undefined => {
    if (map === 'cells' || !operators.some(({ name }) => name === owner.name)) return undefined;
    const layout = layoutOf(owner, map);
    if (!layout)
      throw cannotSplit(
        `${labelOf(owner)} has a map '${map}' that this release does not know. Upgrade rxjs-microbatch.`,
      );
    if (layout.kind === 'derived') return undefined;
    return ordered(dealer(logs, owner.name, map, copied.has(owner.name) ? undefined : layout));
  };
  await scanLog(job, survey.snapshot, 'Splitting', visit, drain);

  const positions = survey.space(source);
  const [topics, placed] = [topicsOf(source.places), new Set(source.places.map(nameOf))];
  for (const [task, log] of logs.entries()) {
    if (source.whereabouts) log.put(source.name, 'cells', WHEREABOUTS, source.whereabouts);
    for (const map of POSITION_MAPS)
      for (const { key, value } of positions.map<[string, number], unknown>(map))
        if (key[1] === task) log.put(source.name, map, key, value);
    // The job would have read all of a partition that was added since it ran. Its task cannot tell that it is new.
    for (const topic of topics)
      if (!placed.has(nameOf({ topic, partition: task }))) log.put(source.name, 'landmarks', [topic, task], 'earliest');

    for (const owner of operators) {
      const isGone = ({ partition }: { partition: number }) => partition !== task || plan.shuffled.includes(owner.name);
      const gone = new Set(source.places.filter(isGone).map(nameOf));
      for (const { key, value } of survey.space(owner).map<string, unknown>('cells'))
        // A join counts what it owes when that is not saved.
        if (key !== 'owed') log.put(owner.name, 'cells', key, cellFor(key, value, gone));
    }
    await drain();
  }
}

/** With no layout, every task gets everything. */
function dealer(
  logs: readonly LogWriter[],
  owner: string,
  map: string,
  layout: Exclude<MapLayout, { kind: 'derived' }> | undefined,
): MapVisitor {
  const taskOf = (key: unknown) => partitionOf(key, logs.length);
  const toAll: MapVisitor = {
    put: (key, value, time, order) => logs.forEach((log) => log.put(owner, map, key, value, time, order)),
    delete: (key) => logs.forEach((log) => log.delete(owner, map, key)),
    clear: () => logs.forEach((log) => log.clear(owner, map)),
  };
  switch (layout?.kind) {
    case undefined:
      return toAll;
    case 'key':
      return {
        ...toAll,
        put: (key, value, time, order) => logs[taskOf(layout.keyOf(key))].put(owner, map, key, value, time, order),
        row: (bytes, from, to) =>
          logs[taskOf(layout.keyOf(keyOfRow(bytes, from, to)))].row(owner, map, bytes, from, to),
        delete: (key) => logs[taskOf(layout.keyOf(key))].delete(owner, map, key),
      };
    case 'item': {
      const homes = new Homes();
      return {
        ...toAll,
        put: (key, value, time, order) =>
          logs[homes.set(key as number, taskOf(layout.keyOf(value)))].put(owner, map, key, value, time, order),
        delete: (key) => logs[homes.get(key as number)].delete(owner, map, key),
      };
    }
    case 'many':
      return {
        ...toAll,
        put(key, value, time, order) {
          const keys = layout.keysOf(value);
          for (const [task, indexes] of groupBy(keys.keys(), (n) => taskOf(keys[n])))
            logs[task].put(owner, map, key, layout.pick(value, indexes), time, order);
        },
      };
  }
}

/**
 * Format 1 gives no orders, and a task that counted for itself would get ones that clash with those of later rows.
 * So this counts as the job did. It holds the keys of that format, which had to fit in the heap with their values.
 */
export function ordered(map: MapVisitor): MapVisitor {
  const orders = new Map<unknown, number>();
  let added = 0;
  function orderOf(id: unknown): number {
    if (!orders.has(id)) orders.set(id, added++);
    return orders.get(id)!;
  }
  return {
    ...map,
    put: (key, value, time, order) => map.put(key, value, time, order ?? orderOf(keyId(key))),
    delete: (key) => (orders.delete(keyId(key)), map.delete(key)),
    clear: () => (orders.clear(), map.clear()),
  };
}

/** The task of each numbered item, for its deletion, which names only the number. Numbers come in runs. */
class Homes {
  private readonly runs = new Map<number, Uint32Array>();

  set(item: number, task: number): number {
    const run = Math.floor(item / RUN);
    if (!this.runs.has(run)) this.runs.set(run, new Uint32Array(RUN));
    return (this.runs.get(run)![item % RUN] = task);
  }

  get(item: number): number {
    return this.runs.get(Math.floor(item / RUN))?.[item % RUN] ?? 0;
  }
}

const RUN = 256;

/** @param gone The source partitions whose records this operator will not see in this task. */
function cellFor(name: string, value: unknown, gone: ReadonlySet<string>): unknown {
  if (name === 'fed') return new Map([...(value as Map<string, number>)].filter(([origin]) => !gone.has(origin)));
  if (name !== 'watermark') return value;
  // They count as long idle: the watermark does not wait for them, but can still run on to close their windows.
  const watermark = value as SavedWatermark;
  const idle = { quiet: Number.MAX_SAFE_INTEGER, behind: false };
  const tracks = [...watermark.tracks].map(
    ([origin, track]) => [origin, gone.has(origin) ? { ...track, ...idle } : track] as const,
  );
  return { ...watermark, tracks: new Map(tracks) };
}
