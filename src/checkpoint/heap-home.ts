import type { Coroutine } from '../runtime/eventually.js';
import type { Entry } from '../state/entry.js';
import type { HeapMap } from '../state/heap-map.js';
import { StateSpace } from '../state/state-space.js';
import { writeEntry } from './log-changes.js';
import type { LogWriter } from './log-format.js';
import type { Owner } from './owner.js';
import type { SavedLog, StateHome } from './state-home.js';

/** To look at an entry that needs no copy takes about as long as to write this many bytes. */
const LOOK = 2;

/** All the state is in the heap. */
export class HeapHome implements StateHome {
  private loadedTo = 0;
  /** The maps that the sweep has yet to finish. One that is made after its start has nothing to be copied. */
  private unswept: { owner: Owner; map: string; entries: Iterator<Entry> }[] | undefined;

  space(_: string, saved: boolean): StateSpace {
    return new StateSpace(saved);
  }

  *load(log: SavedLog | undefined, owners: readonly Owner[]): Coroutine<void> {
    if (!log) return;
    const { parts, sweep } = log.extent;
    const stateOf = (name: string) => owners.find((owner) => owner.name === name)?.state;
    let from = Math.max(this.loadedTo, parts[0]);
    const reader = yield* log.reader(from, {
      select(owner, name) {
        const map = stateOf(owner)?.open(name) as HeapMap | undefined;
        return (
          map && {
            put: (key, value, time, order) => map.restore(key, value, time, order, from),
            delete: (key) => map.restoreDeletion(key),
            clear: () => map.clear(),
          }
        );
      },
      drop: (owner) => stateOf(owner)?.maps.forEach((map) => map.clear()),
    });
    for (const to of [Math.max(from, sweep?.from ?? 0), parts[1]]) {
      yield* log.read([from, to], (part) => reader.push(part));
      reader.end();
      this.loadedTo = from = to;
    }
    for (const { state } of owners) for (const map of state.maps.values()) map.takeChanges(from);
  }

  sweep(from: number, owners: readonly Owner[], writer: LogWriter, bytes: number): boolean {
    const unswept = (this.unswept ??= owners.flatMap((owner) =>
      Array.from(owner.state.maps, ([map, all]) => ({ owner, map, entries: all.scan()[Symbol.iterator]() })),
    ));
    for (; unswept.length > 0; unswept.pop()) {
      const { owner, map, entries } = unswept.at(-1)!;
      if (!owners.some(({ state }) => state === owner.state)) continue;
      for (let next; !(next = entries.next()).done;) {
        const entry = next.value;
        if (entry.savedIn < from && !entry.removed) {
          writeEntry(writer, owner, map, entry);
          entry.savedIn = from;
        }
        if (writer.length >= (bytes -= LOOK)) return false;
      }
    }
    this.unswept = undefined;
    return true;
  }
}
