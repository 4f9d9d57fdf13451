// Reads a checkpoint's log of state one part at a time.
import { LogReader, readRow, type MapVisitor } from '../checkpoint/log-format.js';
import type { SavedOwner } from '../checkpoint/owner.js';
import { drive } from '../runtime/eventually.js';
import { ValueReader } from '../state/value-reader.js';
import type { SavedJob, Snapshot } from './saved-job.js';

/** Who is to see the operations on a map, if anyone. It is asked once for each. */
export type Visit = (owner: SavedOwner, map: string) => MapVisitor | undefined;

/** A row starts with its key, so its value need not be decoded. */
export const keyOfRow = (bytes: Uint8Array, from: number, to: number): unknown =>
  new ValueReader(bytes, from, to).value();

export function putRow(put: MapVisitor['put'], bytes: Uint8Array, from: number, to: number): void {
  const { key, value, time, order } = readRow(new ValueReader(bytes, from, to));
  put(key, value, time, order);
}

/**
 * Gives the log's size in bytes.
 * @param afterPart Is waited for after each part.
 */
export async function scanLog(
  job: SavedJob,
  { name, head, values }: Snapshot,
  doing: string,
  visit: Visit,
  afterPart?: () => Promise<void>,
): Promise<number> {
  const owners = new Map(head.owners.map((owner) => [owner.name, new OwnerScan(owner, visit)]));
  const reader = new LogReader({
    select: (owner, map) => owners.get(owner)?.select(map),
    drop: (owner) => owners.get(owner)?.drop(),
  });
  const [from, to] = head.log.parts;
  let [done, bytes] = [0, 0];
  await drive(
    values.eachPart('log', [from, to], async (part) => {
      reader.push(part);
      bytes += part.length;
      await afterPart?.();
      await job.progress(`${doing} '${name}'`, ++done, to - from);
    }),
  );
  reader.end();
  for (const { failure } of owners.values()) if (failure) throw failure.error;
  return bytes;
}

/**
 * The log may still have the entries of another operator that had this name and was given up. So a visitor's failure
 * counts only if no drop follows it.
 */
class OwnerScan {
  failure: { error: unknown } | undefined;
  private readonly maps = new Map<string, MapVisitor | undefined>();

  constructor(
    private readonly owner: SavedOwner,
    private readonly visit: Visit,
  ) {}

  select(name: string): MapVisitor | undefined {
    if (!this.maps.has(name)) this.attempt(() => this.maps.set(name, this.guarded(this.visit(this.owner, name))));
    return this.maps.get(name);
  }

  drop(): void {
    this.failure = undefined;
    for (const map of this.maps.values()) map?.clear();
  }

  private guarded(map: MapVisitor | undefined): MapVisitor | undefined {
    return (
      map && {
        put: (key, value, time, order) => this.attempt(() => map.put(key, value, time, order)),
        row: map.row && ((bytes, from, to) => this.attempt(() => map.row!(bytes, from, to))),
        delete: (key) => this.attempt(() => map.delete(key)),
        clear: () => map.clear(),
      }
    );
  }

  private attempt(action: () => void): void {
    try {
      if (!this.failure) action();
    } catch (error) {
      this.failure = { error };
    }
  }
}
