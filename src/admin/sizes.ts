import type { MapVisitor } from '../checkpoint/log-format.js';
import type { SavedOwner } from '../checkpoint/owner.js';
import { encodeValue } from '../state/codec.js';
import { putRow } from './log.js';

/** How many bytes of a log are each owner's entries, as the log goes by. */
export class Sizes {
  private readonly totals = new Map<string, { bytes: number }>();

  of({ name }: SavedOwner): number {
    return this.totals.get(name)?.bytes ?? 0;
  }

  /** @param next Sees the same operations. */
  visit({ name }: SavedOwner, next: MapVisitor | undefined): MapVisitor {
    const total = this.totals.get(name) ?? { bytes: 0 };
    this.totals.set(name, total);
    return {
      put(key, value, time, order) {
        total.bytes += encodeValue([key, value]).length;
        next?.put(key, value, time, order);
      },
      row(bytes, from, to) {
        total.bytes += to - from;
        if (next?.row) next.row(bytes, from, to);
        else if (next) putRow(next.put, bytes, from, to);
      },
      delete: (key) => next?.delete(key),
      clear: () => next?.clear(),
    };
  }
}
