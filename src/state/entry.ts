/** In place of the number of a log part: the entry has changed since the last commit. */
export const UNSAVED = -1;

/**
 * One key of a `StateMap`. After changing `value`, in place or not, pass it to `touch`. On disk an entry stands for its
 * key only until the next commit.
 */
export class Entry<K = unknown, V = unknown> {
  removed = false;
  /** The checkpoint's log has it as it is now, in this part or a later one. */
  savedIn = 0;

  constructor(
    readonly key: K,
    public value: V,
    /** By which it expires or is ordered. Only its map changes it. */
    public time: number,
    /** Rises in the order that keys were added, which a restart keeps. */
    public order: number,
  ) {}
}

export const byOrder = (a: Entry, b: Entry): number => a.order - b.order;

export const byTime = (a: Entry, b: Entry): number => a.time - b.time || a.order - b.order;

/**
 * How a map finds entries besides by key. The names are part of the checkpoint format.
 * - `timers`: by time.
 * - `timeline`: by time, and in groups by the field `key` of their values.
 * - `panes`: in groups by the first item of their keys.
 */
export type Layout = 'keys' | 'timers' | 'timeline' | 'panes';

export const isTimed = (layout: Layout | undefined): boolean => layout === 'timers' || layout === 'timeline';

export const isGrouped = (layout: Layout | undefined): boolean => layout === 'timeline' || layout === 'panes';

export const groupOf = (layout: Layout | undefined, { key, value }: Entry): unknown =>
  layout === 'panes' ? (key as unknown[])[0] : (value as { key: unknown }).key;
