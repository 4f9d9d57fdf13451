import type { Layout } from './entry.js';
import { HeapMap } from './heap-map.js';
import type { StateMap } from './state-map.js';

/** One saved value. */
export interface Cell<V> {
  get(): V | undefined;
  set(value: V): void;
}

/** Makes the maps of one space on disk. */
export interface Shelf {
  /** A map that is read through a cache. */
  cached(name: string): StateMap;
  /** A map that is read into the heap now. */
  loaded(name: string): StateMap;
}

/** Maps that say something about the others, and are not counted. */
const BOOKKEEPING = ['cells', 'paneSizes'];

/**
 * The state of one operator or source, as named maps. Under a checkpoint they come back as they were at the last
 * commit. Their names and the shapes of their values are part of the checkpoint format.
 */
export class StateSpace {
  readonly maps = new Map<string, StateMap>();
  /** What has been saved under its owner's name is its own, and not that of one that was given up. */
  onRecord = false;

  /** @param saved Whether a checkpoint saves this state. */
  constructor(
    readonly saved: boolean,
    private readonly shelf?: Shelf,
  ) {}

  get onDisk(): boolean {
    return this.shelf !== undefined;
  }

  /** A small map, which is always in the heap. */
  map<K, V>(name: string): StateMap<K, V> {
    const found = this.maps.get(name);
    if (!(found instanceof HeapMap))
      this.maps.set(name, found ? this.shelf!.loaded(name) : new HeapMap(this.saved || this.onDisk));
    return this.maps.get(name) as StateMap<K, V>;
  }

  /** A map that may grow large, which is on disk if the job keeps its state there. */
  keyed<K, V>(name: string, layout: Layout = 'keys'): StateMap<K, V> {
    const map = this.open(name);
    if (map.layout !== layout) map.arrange(layout);
    return map as StateMap<K, V>;
  }

  /** For the checkpoint: a map whose use is not known. */
  open(name: string): StateMap {
    if (!this.maps.has(name)) this.maps.set(name, this.shelf?.cached(name) ?? new HeapMap(this.saved));
    return this.maps.get(name)!;
  }

  cell<V>(name: string): Cell<V> {
    const cells = this.map<string, V>('cells');
    return { get: () => cells.get(name), set: (value) => void cells.set(name, value) };
  }

  /** The number of entries in the maps, not counting cells. */
  get size(): number {
    let size = 0;
    for (const [name, map] of this.maps) if (!BOOKKEEPING.includes(name)) size += map.size;
    return size;
  }
}
