import type { Partition } from '../../batch/partition.js';
import { partitionOf } from '../../batch/partitioner.js';
import { asPair } from '../../batch/records.js';
import type { Pair } from '../../batch/types.js';
import { ValueWriter } from '../../state/value-writer.js';
import { encodeHeader, type Closing, type Header } from './messages.js';

/** A message is the least that a receiver can take, and what it decodes at one time. */
const MAX_PAIRS = 1000;
const FULL_BYTES = 64 * 1024;
/** A pair that makes a message longer than this goes on in the next, so that any size passes `max.message.bytes`. */
const MAX_BYTES = 256 * 1024;

/** The pairs for one task, encoded one after another, and the places where its messages end. */
class Parcel {
  readonly writer = new ValueWriter();
  readonly cuts: { end: number; count: number; origin: string | undefined }[] = [];
  start = 0;
  count = 0;

  cut(origin: string | undefined): void {
    if (this.count === 0) return;
    const end = this.writer.length;
    while (end - this.start > MAX_BYTES) this.cuts.push({ end: (this.start += MAX_BYTES), count: 0, origin });
    this.cuts.push({ end, count: this.count, origin });
    [this.start, this.count] = [end, 0];
  }
}

/** Sorts the pairs of one batch by the task that owns each key, and packs them into messages. */
export class Packer {
  /** Some pairs had no origin. */
  mixed = false;
  private readonly parcels: (Parcel | undefined)[] = [];

  constructor(private readonly partitions: number) {}

  get empty(): boolean {
    return this.parcels.length === 0;
  }

  has(partition: number): boolean {
    return this.parcels[partition] !== undefined;
  }

  add(pairs: Partition<Pair<unknown, unknown>>, origin: string | undefined): void {
    const { parcels, partitions } = this;
    const open: Parcel[] = [];
    pairs.forEach((pair) => {
      const key = asPair(pair)[0];
      const parcel = (parcels[partitionOf(key, partitions)] ??= new Parcel());
      const { writer } = parcel;
      writer.value(key);
      writer.value(pair[1]);
      if (parcel.count++ === 0) open.push(parcel);
      if (parcel.count === MAX_PAIRS || writer.length - parcel.start >= FULL_BYTES) parcel.cut(origin);
    });
    for (const parcel of open) parcel.cut(origin);
    this.mixed ||= origin === undefined && open.length > 0;
  }

  /** The delivery for one task. With no pairs it is the closing alone. */
  *messages(partition: number, from: Pick<Header, 'shuffle' | 'sender' | 'time'>, closing: Closing) {
    const parcel = this.parcels[partition];
    const bytes = parcel?.writer.bytes();
    const cuts = parcel?.cuts ?? [{ end: 0, count: 0, origin: undefined }];
    for (const [sequence, { end, count, origin }] of cuts.entries()) {
      const header = { sequence, count, origin, closing: sequence === cuts.length - 1 ? closing : undefined, ...from };
      yield { key: encodeHeader(header), value: bytes?.subarray(cuts[sequence - 1]?.end ?? 0, end) ?? '' };
    }
  }
}
