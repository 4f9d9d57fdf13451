// What each operator's saved maps hold, as far as the commands and messages need to know: whose entry is which.
import { isSinkOwner, type SavedOwner } from './owner.js';

type Keyed = { key: unknown };
type Totals = { keys: unknown[]; values: unknown[] };
type Records = { records: [unknown, unknown][] };

export type MapLayout =
  /** The entry's own key has the user's key in it. */
  | { readonly kind: 'key'; keyOf(key: unknown): unknown }
  /** Entries are numbered, and each value has one key. */
  | { readonly kind: 'item'; keyOf(value: unknown): unknown }
  /** Each value has many keys. `pick` gives the value with only those at some indexes. */
  | { readonly kind: 'many'; keysOf(value: unknown): unknown[]; pick(value: unknown, indexes: number[]): unknown }
  /** It is rebuilt when it is missing. */
  | { readonly kind: 'derived' };

const byKey: MapLayout = { kind: 'key', keyOf: (key) => key };
const byPart = (index: number): MapLayout => ({ kind: 'key', keyOf: (key) => (key as unknown[])[index] });
const items: MapLayout = { kind: 'item', keyOf: (value) => (value as Keyed).key };
const derived: MapLayout = { kind: 'derived' };

const totals: MapLayout = {
  kind: 'many',
  keysOf: (pane) => (pane as Totals).keys,
  pick(pane, indexes) {
    const { keys, values } = pane as Totals;
    return { ...(pane as Totals), keys: indexes.map((n) => keys[n]), values: indexes.map((n) => values[n]) };
  },
};

const pairs: MapLayout = {
  kind: 'many',
  keysOf: (pane) => (pane as Records).records.map(([key]) => key),
  pick: (pane, indexes) => ({ ...(pane as Records), records: indexes.map((n) => (pane as Records).records[n]) }),
};

const reduced = { open: byKey, keys: byKey, panes: totals, paneSizes: derived };

const KEYED: Readonly<Record<string, Readonly<Record<string, MapLayout>>>> = {
  mapWithState: { states: byKey },
  updateStateByKey: { states: byKey },
  processByKey: {
    states: byKey,
    timers: byPart(0),
    waiting: { kind: 'item', keyOf: (value) => (value as [number, unknown[]])[1][0] },
  },
  dropDuplicates: { seen: byKey },
  eventTimeWindow: { panes: byPart(1) },
  sessionWindow: { sessions: items },
  intervalJoin: { left: items, right: items },
  reduceByKeyAndWindow: reduced,
  countByValueAndWindow: reduced,
  aggregateByKeyAndWindow: reduced,
  groupByKeyAndWindow: { panes: pairs, paneSizes: derived },
};

const UNKEYED = ['slidingWindow', 'countByWindow', 'reduceByWindow', 'remember', 'lastBatch'];

export const JOB_SOURCE = 'kafkaStream';
export const TASK_SOURCE = 'runPartitioned';
export const SHUFFLE = 'shuffleByKey';

export type Role = 'kafka' | 'shuffle' | 'source' | 'keyed' | 'unkeyed' | 'sink';

export function roleOf({ name, operator }: SavedOwner): Role {
  if (isSinkOwner(name)) return 'sink';
  if (operator === JOB_SOURCE || operator === TASK_SOURCE) return 'kafka';
  if (operator === SHUFFLE) return 'shuffle';
  return Object.hasOwn(KEYED, operator) ? 'keyed' : UNKEYED.includes(operator) ? 'unkeyed' : 'source';
}

export const isOperator = (owner: SavedOwner): boolean => ['keyed', 'unkeyed'].includes(roleOf(owner));

export const layoutOf = (owner: SavedOwner, map: string): MapLayout | undefined =>
  roleOf(owner) === 'keyed' ? KEYED[owner.operator][map] : undefined;

/** The user's keys in an entry. */
export function keysIn(layout: MapLayout, key: unknown, value: unknown): unknown[] {
  if (layout.kind === 'derived') return [];
  return layout.kind === 'many' ? layout.keysOf(value) : [layout.keyOf(layout.kind === 'key' ? key : value)];
}

export const labelOf = ({ operator, name }: SavedOwner): string => `${operator} '${name}'`;
