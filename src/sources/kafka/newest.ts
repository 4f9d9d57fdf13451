import { keyId } from '../../batch/keys.js';
import type { Notices } from '../../clients/kafka/notices.js';
import { describe } from '../../common/describe.js';
import type { Message } from './message-decoder.js';
import type { Notes, TableRows } from './table-rows.js';

type Stamp = readonly [partition: number, timestamp: number];

/**
 * Finds the newest message of each key in a topic whose keys have changed partitions, as they do when it grows. Within
 * a partition that is the last. Between partitions only timestamps can tell, and a message is no older than those before
 * it in its partition, whatever its own timestamp says.
 */
export class Newest {
  private readonly stamps: Notes<Stamp>;
  /** The tombstones since the table last caught up, and those from the time before. */
  private deleted: Notes<Stamp>;
  private deletedBefore: Notes<Stamp>;

  constructor(
    private readonly notices: Pick<Notices, 'warn'>,
    rows: Pick<TableRows, 'notes'>,
  ) {
    [this.stamps, this.deleted, this.deletedBefore] = ['stamps', 'deleted 1', 'deleted 2'].map((name) =>
      rows.notes<Stamp>(name),
    );
  }

  /** Whether the message is newer than any seen with its key. */
  admits({ key, value, topic, partition, timestamp: own }: Message): boolean {
    const id = keyId(key);
    const rival = this.stamps.get(id) ?? this.deleted.get(id) ?? this.deletedBefore.get(id);
    const timestamp = rival?.[0] === partition ? Math.max(own, rival[1]) : own;
    if (rival && rival[0] !== partition) {
      if (timestamp === rival[1]) {
        this.notices.warn(
          `tie ${topic}`,
          `the key ${describe(key)} is in partitions ${rival[0]} and ${partition} of '${topic}' with the same timestamp, ` +
            "so the higher partition's value stands. To settle it, write the key again.",
        );
      }
      if ((timestamp - rival[1] || partition - rival[0]) < 0) return false;
    }
    const gone = value === null || value === undefined;
    if (gone) this.stamps.delete(id);
    (gone ? this.deleted : this.stamps).set(id, [partition, timestamp]);
    return true;
  }

  /** Every partition has been fetched to its end, so nothing older than the old tombstones is still to come. */
  caughtUp(): void {
    this.deletedBefore.clear();
    [this.deletedBefore, this.deleted] = [this.deleted, this.deletedBefore];
  }
}
