import { describe } from '../common/describe.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import type { Entry } from '../state/entry.js';
import { isOperator, keysIn, labelOf, layoutOf } from './layouts.js';
import type { LogWriter } from './log-format.js';
import type { Owner } from './owner.js';

/** Writes what has changed since the last call, which is to go into the log from `part` on. */
export function writeChanges(writer: LogWriter, owners: readonly Owner[], part: number): void {
  for (const owner of owners) {
    for (const [name, map] of owner.state.maps) {
      const { cleared, entries } = map.takeChanges(part);
      if (cleared) writer.clear(owner.name, name);
      for (const entry of entries) writeEntry(writer, owner, name, entry);
    }
  }
}

export function writeEntry(writer: LogWriter, owner: Owner, map: string, entry: Entry): void {
  try {
    if (entry.removed) writer.delete(owner.name, map, entry.key);
    else writer.put(owner.name, map, entry.key, entry.value, entry.time, entry.order);
  } catch (error) {
    const message = `In the state of ${placeOf(owner, map, entry)}: ${messageOf(error)}`;
    throw new MicroBatchError('UNSAVABLE_VALUE', message, { cause: error });
  }
}

/** Names the user's key, if the entry has just one. Many of an operator's entries are under numbers of its own. */
export function placeOf(owner: Owner, map: string, { key, value }: Entry): string {
  const layout = layoutOf(owner, map);
  const keys = layout ? keysIn(layout, key, value) : isOperator(owner) ? [] : [key];
  return keys.length === 1 ? `${labelOf(owner)}, at key ${describe(keys[0])}` : labelOf(owner);
}
