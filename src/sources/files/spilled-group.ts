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

/** How a group is written to disk and read back. */
interface Packing {
  pack(parsed: Parsed): Buffer;
  records(bytes: Buffer): unknown[];
  lines(bytes: Buffer): number[];
}

const AS_LINES: Packing = {
  pack: ({ records }) => Buffer.from(records.join('\n')),
  records: (bytes) => bytes.toString().split('\n'),
  lines: () => [],
};

/** The line numbers come first. JSON has no room for a NUL. */
const AS_JSON: Packing = {
  pack: ({ json, lines }) => Buffer.from(`${JSON.stringify(lines)}\0${json!.join('\0')}`),
  records: (bytes) =>
    bytes
      .toString('utf8', bytes.indexOf(0) + 1)
      .split('\0')
      .map((json) => parseJson(json)),
  lines: (bytes) => JSON.parse(bytes.toString('latin1', 0, bytes.indexOf(0))) as number[],
};

/** It would do for all, but is slower, and what it reads stays in memory until a full collection. */
const AS_VALUES: Packing = {
  pack: ({ records, lines }) => serialize([records, lines]),
  records: (bytes) => (deserialize(bytes) as [unknown[]])[0],
  lines: (bytes) => (deserialize(bytes) as [unknown, number[]])[1],
};

/** A function of its own, so that what it returns does not keep the records alive. */
const readersOf = (read: Spilled, packing: Packing, values: FolderValues) => ({
  records: () => addValues(packing.records(read()), values),
  lines: () => packing.lines(read()),
});

/** The group with its records on disk, if they can go there. `values` have been added to them. */
export function spilled(group: Group, parsed: Parsed, values: FolderValues, overflow: Overflow): Group {
  const packing = parsed.json ? AS_JSON : parsed.lines === 'numbered' ? AS_LINES : AS_VALUES;
  const read = overflow(() => packing.pack(parsed));
  if (!read) return group;
  const { records, lines } = readersOf(read, packing, values);
  return { ...group, onDisk: true, records, lines: Array.isArray(parsed.lines) ? lines : parsed.lines };
}
