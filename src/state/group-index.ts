import { keyId } from '../batch/keys.js';
import { countWhile } from '../common/count-while.js';
import { byTime, groupOf, type Entry, type Layout } from './entry.js';

interface Group<E> {
  readonly entries: E[];
  /** Those before this have been removed. */
  start: number;
}

const NONE: readonly never[] = [];

/** Entries in the heap by group, and in each by time and order. A time may change, but not past its neighbours'. */
export class GroupIndex<E extends Entry> {
  private readonly groups = new Map<unknown, Group<E>>();

  constructor(private readonly layout: Layout) {}

  add(entry: E): void {
    const id = keyId(groupOf(this.layout, entry));
    const group = this.groups.get(id);
    if (!group) this.groups.set(id, { entries: [entry], start: 0 });
    else if (byTime(group.entries[group.entries.length - 1], entry) <= 0) group.entries.push(entry);
    else group.entries.splice(placeOf(group, entry), 0, entry);
  }

  remove(entry: E): void {
    const id = keyId(groupOf(this.layout, entry));
    const group = this.groups.get(id)!;
    const { entries } = group;
    if (entries[group.start] !== entry) entries.splice(entries.indexOf(entry, placeOf(group, entry)), 1);
    else if (++group.start === entries.length) this.groups.delete(id);
    else if (group.start * 2 > entries.length) group.start -= entries.splice(0, group.start).length;
  }

  range(name: unknown, from: number, to: number, limit: number): readonly E[] {
    const group = this.groups.get(keyId(name));
    if (!group) return NONE;
    const { entries } = group;
    const first = countWhile(entries, ({ time }) => time < from, group.start);
    const end = countWhile(entries, ({ time }) => time <= to, first);
    return first === end ? NONE : entries.slice(first, Math.min(end, first + limit));
  }

  /** The first entry of each group. */
  heads(): E[] {
    return Array.from(this.groups.values(), ({ entries, start }) => entries[start]);
  }
}

const placeOf = ({ entries, start }: Group<Entry>, entry: Entry): number =>
  countWhile(entries, (other) => byTime(other, entry) < 0, start);
