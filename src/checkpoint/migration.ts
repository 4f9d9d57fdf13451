import { notAPromise } from '../batch/records.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import { Entry } from '../state/entry.js';
import { placeOf } from './log-changes.js';
import type { Owner } from './owner.js';

type Change = (state: unknown) => unknown;
type Saved = Record<string, unknown>;

const each = (change: Change) => (items: unknown) => (items as unknown[]).map((item) => change(item));
const inField = (saved: unknown, field: string, change: Change) => ({
  ...(saved as Saved),
  [field]: change((saved as Saved)[field]),
});

/** Changes the values in an entry that are the user's. Operators keep those in the maps that are named here. */
function withUsersValues(operator: string, map: string, { key, value }: Entry, change: Change): unknown {
  if (map === 'states' || map === 'open' || (map === 'panes' && operator === 'eventTimeWindow')) return change(value);
  if (map === 'panes') return inField(value, 'records' in (value as Saved) ? 'records' : 'values', each(change));
  if (map === 'sessions') return inField(value, 'aggregate', change);
  if (map === 'left' || map === 'right') return inField(value, 'record', change);
  return map === 'cells' && key === 'last' ? inField(value, 'partitions', each(each(change))) : undefined;
}

/** The entries of a map that hold values of the user's, as `migrate` makes them from version `from`. */
export function* migrated(owner: Owner, map: string, from: number): Iterable<Entry> {
  function change(state: unknown): unknown {
    const next = notAPromise(owner.migrate!(state, from), 'the new state');
    if (next === undefined && state !== undefined) throw new Error('it returned undefined. Return the new state.');
    return next;
  }
  for (const entry of owner.state.maps.get(map)!.scan()) {
    let value;
    try {
      value = withUsersValues(owner.operator, map, entry, change);
    } catch (cause) {
      const message = `migrate failed for ${placeOf(owner, map, entry)}, and the checkpoint is as it was: ${messageOf(cause)}`;
      throw new MicroBatchError('USER_CODE', message, { cause });
    }
    if (value !== undefined) yield new Entry(entry.key, value, entry.time, entry.order);
  }
}
