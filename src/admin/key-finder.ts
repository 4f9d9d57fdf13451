import { keyId } from '../batch/keys.js';
import type { MapVisitor } from '../checkpoint/log-format.js';
import type { SavedOwner } from '../checkpoint/owner.js';
import { keysIn, layoutOf } from '../checkpoint/layouts.js';
import { keyOfRow, putRow } from './log.js';

/** One saved entry of a key. */
export interface KeyEntry {
  /** The operator's name. */
  readonly name: string;
  /** Which of the operator's maps holds it, such as `'states'`. */
  readonly map: string;
  /** What it is saved under: the key itself, the key with a window's start or a timer's time, or a serial number. */
  readonly under: unknown;
  readonly value: unknown;
  /** The time by which it expires or is ordered, if it has one. */
  readonly time: number | undefined;
}

/** Keeps the entries of one key as a log goes by. */
export class KeyFinder {
  private readonly id: unknown;
  private readonly maps = new Map<string, Map<unknown, KeyEntry>>();

  constructor(key: unknown) {
    this.id = keyId(key);
  }

  get entries(): KeyEntry[] {
    return [...this.maps.values()].flatMap((entries) => [...entries.values()]);
  }

  visit(owner: SavedOwner, map: string): MapVisitor | undefined {
    const layout = layoutOf(owner, map);
    // The map 'keys' only keeps their order.
    if (!layout || map === 'keys') return undefined;
    const place = JSON.stringify([owner.name, map]);
    const found = this.maps.get(place) ?? new Map<unknown, KeyEntry>();
    this.maps.set(place, found);
    const put: MapVisitor['put'] = (under, saved, time) => {
      const indexes = keysIn(layout, under, saved).flatMap((key, n) => (keyId(key) === this.id ? n : []));
      if (indexes.length === 0) return;
      const value = layout.kind === 'many' ? layout.pick(saved, indexes) : saved;
      found.set(keyId(under), { name: owner.name, map, under, value, time: time || undefined });
    };
    return {
      put,
      row: (bytes, from, to) => {
        if (layout.kind !== 'key' || keyId(layout.keyOf(keyOfRow(bytes, from, to))) === this.id)
          putRow(put, bytes, from, to);
      },
      delete: (under) => void (found.size > 0 && found.delete(keyId(under))),
      clear: () => found.clear(),
    };
  }
}
