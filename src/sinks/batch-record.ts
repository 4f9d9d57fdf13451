// The one rule for "is this batch written, and is the store where I left it?".
//
// An exactly-once sink stores `record.mark` in the same atomic write as its data, and the checkpoint remembers the
// last mark that it stored. The next write has to find either that mark, or its own:
//
//     write(batch, context) {
//       const record = BatchRecord.of(batch, context); // once for each batch; undefined with no checkpoint
//       const found = new Map([[0, await readMark()]]); // an empty Map if the store has no mark of this sink
//       if (record.isWritten(found, { where: "Table 'x'" })) return; // throws if the store is behind or ahead
//       await writeAtomically(data, record.mark);
//       record.written();
//     }
//
// - Store both numbers of the mark. Its time is not always the batch's: it tells apart two plans with the same id.
// - A sink that writes each partition by itself has a mark for each, and passes all that the store holds.
// - A sink that writes nothing calls nothing, and so needs no connection. Calling `isWritten` again for a retry is fine.
// - A sink that cannot list its marks looks for those that `expected()` gives, and for any that are later.
// - `context.state` is the sink's to use too, but for the map 'marks' and the cell 'marksSince'.
//
// `checkSink` tests a sink against all this.
import type { Batch } from '../batch/batch.js';
import { marksIn, marksSince, type Marks } from '../checkpoint/sink-memory.js';
import { describe } from '../common/describe.js';
import { MicroBatchError, type BatchRef } from '../common/errors.js';
import type { SinkContext } from '../operators/sink.js';
import type { Mark, SinkLink } from '../runtime/sink-link.js';
import type { StateSpace } from '../state/state-space.js';

export type { Mark, Marks };

/** The layout of batch records in Redis and SQL. docs/redis.md and docs/sql.md describe it. */
export const RECORD_VERSION = 1;

/** Which marks are meant. */
export interface Place {
  /** Where they are kept, to start a message. */
  readonly where: string;
  /** The partition that is to be written. Default 0. */
  readonly partition?: number;
  /** For a store whose parts have marks of their own, as the slots of a Redis Cluster do. Default 0. */
  readonly shard?: number;
  /** Only this partition's mark was read. */
  readonly alone?: boolean;
}

const sameMark = (a: Mark | undefined, b: Mark | undefined): boolean =>
  !!a && !!b && a.batchId === b.batchId && (a.time === b.time || a.time === undefined || b.time === undefined);

const isBehind = (stored: Mark | undefined, expected: Mark): boolean =>
  !stored || stored.batchId < expected.batchId || (sameMark(stored, expected) && !!stored.partial && !expected.partial);

/** One batch's dealings with the marks in a sink's store. */
export class BatchRecord {
  readonly checkpoint: string;
  readonly sink: string;
  /** What to store with the data. A replay has the same. */
  readonly mark: { readonly batchId: number; readonly time: number };
  /** The marks of each shard, as the checkpoint will save them. */
  readonly remembered: ReturnType<typeof marksIn>;
  private readonly since: number;
  /** For each shard: its marks before this batch, and with those of this batch that have been stored. */
  private readonly shards = new Map<number, { before: Map<number, Mark>; after: Map<number, Mark> }>();

  private constructor(
    { id, time }: BatchRef,
    identity: NonNullable<SinkContext['identity']>,
    state: StateSpace,
    readonly link: SinkLink,
  ) {
    ({ checkpoint: this.checkpoint, sink: this.sink } = identity);
    this.mark = { batchId: id, time: link.markTime ?? time };
    this.remembered = marksIn(state);
    this.since = marksSince(state, link.resumedAfter ?? 0);
  }

  static of(batch: BatchRef, { identity, state, job }: SinkContext): BatchRecord | undefined {
    return identity && new BatchRecord(batch, identity, state, job!.sinkLink!);
  }

  /** The marks that earlier batches left. */
  expected(shard = 0): Marks {
    return this.shard(shard).before;
  }

  /**
   * Whether the partition holds this batch already.
   * @throws DATA_LOST if the store has lost a write, and FENCED if it has one that the checkpoint knows nothing of.
   */
  isWritten(found: Marks, place: Place): boolean {
    const { partition = 0, shard = 0 } = place;
    const { before, after } = this.shard(shard);
    for (const each of place.alone ? [partition] : new Set([...found.keys(), ...before.keys()])) {
      const [stored, expected] = [found.get(each), before.get(each)];
      if (this.isOwn(stored)) continue;
      if (expected && isBehind(stored, expected)) throw this.lost(place.where, each, expected, stored);
      if (!stored || (sameMark(stored, expected) && stored.partial === expected!.partial)) continue;
      const isPast = stored.batchId < this.mark.batchId && (stored.batchId !== expected?.batchId || expected.partial);
      if (!isPast || !this.accountsFor(stored)) throw this.ahead(place.where, each, stored);
      before.set(each, stored);
      if (!sameMark(after.get(each), this.mark)) this.remembered.set(shard, after.set(each, stored));
    }
    const written = this.isOwn(found.get(partition)) && !found.get(partition)!.partial;
    if (written) this.written(partition, shard);
    return written;
  }

  /** Says that the store has acknowledged the data and the mark. */
  written(partition = 0, shard = 0): void {
    this.remembered.set(shard, this.shard(shard).after.set(partition, this.mark));
  }

  /** An earlier run may have written this batch. */
  get isReplay(): boolean {
    return this.wasReplayed(this.mark);
  }

  /** The shards that this batch has looked at. */
  get touched(): number[] {
    return [...this.shards.keys()];
  }

  /** Fails unless the store holds every write so far, those of this batch included. */
  async confirm(read: (partitions: number[]) => Promise<Marks>, { where, shard = 0 }: Place): Promise<void> {
    // Other partitions may be written during the read.
    const soFar = new Map(this.shard(shard).after);
    const found = await read([...soFar.keys()]);
    for (const [partition, expected] of soFar) {
      const stored = found.get(partition);
      if (isBehind(stored, expected)) throw this.lost(where, partition, expected, stored);
    }
  }

  /** Whether a mark that is not remembered belongs to this checkpoint's past all the same. */
  private accountsFor(mark: Mark): boolean {
    return mark.batchId <= this.since || this.wasReplayed(mark);
  }

  private wasReplayed(mark: Mark): boolean {
    return this.link.replayed.some((replayed) => sameMark(mark, replayed));
  }

  /** A mark with no time can only be that of a plan which has no time for marks either. */
  private isOwn(stored: Mark | undefined): boolean {
    return sameMark(stored, this.mark) && (stored!.time !== undefined || this.link.markTime === undefined);
  }

  private shard(shard: number) {
    if (!this.shards.has(shard)) {
      const marks = this.remembered.get(shard) ?? new Map<number, Mark>();
      // The second would be taken for a replay of the first.
      if ([...marks.values()].some(({ batchId }) => batchId >= this.mark.batchId)) {
        const problem = `It was given batch ${this.mark.batchId} twice. Combine streams with union before the sink, not with RxJS's merge.`;
        throw new MicroBatchError('INVALID_JOB', problem);
      }
      this.shards.set(shard, { before: new Map(marks), after: new Map(marks) });
    }
    return this.shards.get(shard)!;
  }

  private lost(where: string, partition: number, expected: Mark, stored: Mark | undefined): MicroBatchError {
    const missing = stored
      ? `everything after ${stored.partial ? 'some of ' : ''}batch ${stored.batchId}`
      : 'everything';
    return new MicroBatchError(
      'DATA_LOST',
      `${where} has lost writes that it had acknowledged: of partition ${partition}, ${missing} up to batch ${expected.batchId}. ` +
        'A crash, a failover, a restore or a deletion took them, or this is another store. ' +
        'If the checkpoint went back with it, as when one server holds both and crashes, start the job again. ' +
        `Otherwise bring the writes back, or restore both from the same moment. To go on without them, ${this.rename}.`,
    );
  }

  private ahead(where: string, partition: number, stored: Mark): MicroBatchError {
    return new MicroBatchError(
      'FENCED',
      `${where} shows that batch ${stored.batchId} of partition ${partition} has been written already, and the checkpoint knows nothing of that write. ` +
        'Either a newer run of this job has taken over, or the checkpoint has lost writes or was restored from an older copy. ' +
        `In that case put the newer checkpoint back, or restore both from the same moment. To accept writing some records twice, ${this.rename}.`,
    );
  }

  private get rename(): string {
    return `give the sink a new name and pass discardState: [${describe(this.sink)}] to the job`;
  }
}

/**
 * The batch as a sink that skips written partitions has to write it. After a table or a call that is in one partition:
 * with other answers, a replay could move a record into a partition that is written already, or out of one.
 */
export const replayable = <T>(batch: Batch<T>, { identity }: SinkContext): Batch<T> =>
  identity && batch.meta.unrepeatable && batch.numPartitions > 1 ? batch.repartition(1) : batch;

export function checkVersion(version: number, where: string): void {
  if (version === RECORD_VERSION) return;
  throw new MicroBatchError(
    'UNSUPPORTED_VERSION',
    `The batch record in ${where} has format ${version}, and this release reads ${RECORD_VERSION}. Upgrade rxjs-microbatch.`,
  );
}
