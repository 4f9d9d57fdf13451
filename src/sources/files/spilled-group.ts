import { deserialize, serialize } from 'node:v8';
import { parseJson } from '../../clients/formats/big-integers.js';
import type { FolderValues, Parsed } from '../../clients/formats/format.js';
import type { Spilled } from '../../clients/spill.js';
import { isPlainObject } from '../../common/kinds.js';
import type { Group } from './group.js';

/** Gives nothing if the bytes are to stay in memory. They are made only if they are wanted. */
export type Overflow = (bytes: () => Buffer) => Spilled | undefined;

/** A record's own field is kept. */
export function addValues(records: unknown[], values: FolderValues): unknown[] {
  for (const [name, value] of Object.entries(values))
    for (const record of records) if (isPlainObject(record) && !Object.hasOwn(record, name)) record[name] = value;
  return records;
}

function readersOf(read: Spilled, isJson: boolean, values: FolderValues) {
  const stored = () => deserialize(read()) as [unknown[], number[]];
  const parsed = () =>
    addValues(
      stored()[0].map((json) => parseJson(json as string)),
      values,
    );
  return { records: isJson ? parsed : () => stored()[0], lines: () => stored()[1] };
}

/** The group with its records on disk, if they can go there. `values` have been added to them. */
export function spilled(group: Group, parsed: Parsed, values: FolderValues, overflow: Overflow): Group {
  const { records, lines, json } = parsed;
  const read = overflow(() => serialize([json ?? records, lines]));
  if (!read) return group;
  const readers = readersOf(read, json !== undefined, values);
  return { ...group, onDisk: true, records: readers.records, lines: Array.isArray(lines) ? readers.lines : lines };
}
