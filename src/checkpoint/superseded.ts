// Most of a restore goes into putting rows in their place, and in a log that has been in use most rows are replaced by
// later ones. Counting the rows of each key first, which takes little, lets a restore pass over all but the last.
import { ValueReader } from '../state/value-reader.js';
import { giveRow, type LogVisitor, type MapVisitor } from './log-format.js';

const PAGE = 4096;
/** 64 MiB for a map. The rows of further keys are not counted, and so all taken in. */
const MAX_PAGES = 16_384;
const UNCOUNTED = new Uint8Array(PAGE);

/** The rows of one map by their order, which stands for a key for as long as the key is there. */
class Counts {
  /** What a put with no order means depends on every row before it. */
  spoilt = false;
  private readonly pages = new Map<number, Uint8Array>();

  add(order: number): void {
    const n = Math.floor(order / PAGE);
    let page = this.pages.get(n);
    if (!page && this.pages.size < MAX_PAGES) this.pages.set(n, (page = new Uint8Array(PAGE)));
    if (page && page[order % PAGE] < 0xff) page[order % PAGE]++;
  }

  /** Whether another row is known to follow this one. */
  take(order: number): boolean {
    const page = this.pages.get(Math.floor(order / PAGE)) ?? UNCOUNTED;
    return page[order % PAGE] > 1 && page[order % PAGE]-- > 0;
  }
}

function orderOf(bytes: Uint8Array, from: number, to: number): number {
  const reader = new ValueReader(bytes, from, to);
  reader.pass();
  return reader.natural();
}

/** Give it a log once as a visitor, and then again through `without`. */
export class Superseded implements LogVisitor {
  private readonly maps = new Map<string, Counts>();

  select(owner: string, map: string): MapVisitor {
    const counts = this.countsOf(owner, map);
    return {
      row: (bytes, from, to) => counts.add(orderOf(bytes, from, to)),
      put: () => void (counts.spoilt = true),
      delete() {},
      clear() {},
    };
  }

  drop(): void {}

  without(visitor: LogVisitor): LogVisitor {
    return {
      drop: (owner) => visitor.drop(owner),
      select: (owner, name) => {
        const [map, counts] = [visitor.select(owner, name), this.countsOf(owner, name)];
        if (!map || counts.spoilt) return map;
        return {
          row: (bytes, from, to) => void (counts.take(orderOf(bytes, from, to)) || giveRow(map, bytes, from, to)),
          put: (...put) => map.put(...put),
          delete: (key) => map.delete(key),
          clear: () => map.clear(),
        };
      },
    };
  }

  private countsOf(owner: string, map: string): Counts {
    const id = JSON.stringify([owner, map]);
    if (!this.maps.has(id)) this.maps.set(id, new Counts());
    return this.maps.get(id)!;
  }
}
