import type { Spilled } from '../spill.js';
import { type AbortedTransaction, committedBatches } from './committed-batches.js';
import { loadCodec } from './compression.js';
import { EpochTrail } from './epoch-trail.js';
import type { Landmark } from './offsets.js';
import { corrupt, type RecordBatch, scanBatches } from './record-batch.js';
import {
  countOf,
  decodedSize,
  type Held,
  isSpilled,
  type RecordSpan,
  sizeOf,
  type SpilledSpans,
  spansOf,
  split,
  totalSize,
  wholeBatch,
} from './record-span.js';
import type { EpochSpan, LogPosition, TopicPartition } from './topic-partition.js';

/** Records that the reader was to read, or has read, are not in the log. */
export interface Loss {
  /** `'deleted'` is retention at work. After `'rewritten'`, other records can have the offsets of the lost ones. */
  readonly kind: 'deleted' | 'rewritten';
  readonly what: string;
}

/** A landmark is looked up once the partition has a leader. */
export type Start = LogPosition | Landmark;

export interface ReaderOptions extends TopicPartition {
  readonly start: Start;
  /** Nothing at or past this offset is read. */
  readonly stopAt?: number | 'latest' | undefined;
  /** It reads a range for the second time. `start.seen` is from the range's end, and other records are no substitute. */
  readonly again?: boolean;
  /** It throws, or reading goes on with what is there. */
  onLoss(loss: Loss): void;
}

/** One partition's part of the reply to a fetch. */
export interface Fetched {
  /** The end of what this reader may see: under read-committed, the start of the oldest open transaction. */
  readonly end: number;
  readonly aborted: readonly AbortedTransaction[];
  readonly bytes: Buffer;
  /** The epoch that the leader has, or -1. */
  readonly leaderEpoch: number;
}

export const isPosition = (start: Start): start is LogPosition => typeof start === 'object' && 'offset' in start;

/** What the objects for a record batch take, which is more than its bytes if a producer sends records one by one. */
const SPAN_BYTES = 300;

const memoryOf = (held: Held) => SPAN_BYTES + (isSpilled(held) ? 0 : sizeOf(held));

/** What a reader gets of some batches. */
type Extent = Pick<Fetched, 'aborted'> & { readonly from: number; readonly until: number };

function spansIn(batches: RecordBatch[], { aborted, from, until }: Extent): RecordSpan[] {
  const spans: RecordSpan[] = [];
  for (const batch of committedBatches(batches, aborted)) {
    if (Math.max(batch.baseOffset, from) >= Math.min(batch.nextOffset, until)) continue;
    let span = wholeBatch(batch);
    if (span.from < from) span = split(span, Infinity, from)[1];
    if (span.until > until) span = split(span, Infinity, until)[0];
    if (span.count > 0) spans.push(span);
  }
  return spans;
}

/** A function of its own, so that `load` keeps no fetched bytes alive. */
function loader(source: TopicPartition, read: Spilled, codecs: Map<string, RecordBatch['codec']>, extent: Extent) {
  return () => {
    const batches = scanBatches(source, read(), extent.from);
    for (const batch of batches) batch.codec = codecs.get(batch.compression);
    return spansIn(batches, extent);
  };
}

/** The read-ahead of one partition: the fetcher appends to it, and a source takes from it. */
export class PartitionReader implements TopicPartition {
  readonly topic: string;
  readonly partition: number;
  stopAt: number;
  /** The next offset to fetch, or -1 until its start has been looked up. */
  fetchOffset = -1;
  /** The topic that its offsets are in. */
  topicId: string | undefined;
  /** The end of the partition at the last fetch, if there has been one. */
  end: number | undefined;
  /** What is buffered. */
  records = 0;
  bytes = 0;
  /** What that takes in memory. A replay keeps all that it is given, so for one this never falls. */
  memory = 0;
  /** Why it is getting nothing from its broker just now, if that is so. */
  trouble: string | undefined;
  /** Why nothing more will be fetched. `take` throws it once the buffer is empty. */
  error: unknown;
  private queue: Held[] = [];
  private trail = new EpochTrail();

  constructor(
    readonly options: ReaderOptions,
    private readonly onTake: () => void,
  ) {
    const { start, stopAt, again } = options;
    ({ topic: this.topic, partition: this.partition } = options);
    this.stopAt = typeof stopAt === 'number' ? stopAt : Infinity;
    if (isPosition(start)) this.restartAt(again ? { ...start, seen: undefined } : start);
  }

  get placed(): boolean {
    return this.fetchOffset >= 0;
  }

  /** Everything before this offset has been taken, or holds nothing to take. */
  get position(): number {
    return this.queue[0]?.from ?? this.fetchOffset;
  }

  /** The position, with all that it takes to find it again. */
  get logPosition(): LogPosition {
    return { offset: this.position, topicId: this.topicId, seen: this.trail.before(this.position) };
  }

  /** What the log must still hold for fetching to go on. */
  get expected(): EpochSpan | undefined {
    const { start, again } = this.options;
    const seen = again && isPosition(start) ? start.seen : undefined;
    return seen && seen[2] <= this.stopAt ? seen : this.trail.before(this.fetchOffset);
  }

  /** The offsets between the position and the end. */
  get lag(): number {
    return Math.max(0, Math.min(this.end ?? 0, this.stopAt) - Math.max(0, this.position));
  }

  /** Whether the broker has, or may have, more for the buffer right now. */
  get behind(): boolean {
    return !this.stopped && this.error === undefined && this.fetchOffset < (this.end ?? Infinity);
  }

  /** It has fetched up to `stopAt`. Even with nothing to read it fetches once, which shows that its offset exists. */
  get stopped(): boolean {
    return this.end !== undefined && this.fetchOffset >= this.stopAt;
  }

  /**
   * Removes up to `maxRecords` records from the buffer, all before the offset `before`. With `maxDecoded`, it
   * decompresses them, and stops at about that many bytes.
   */
  take(maxRecords?: number, limits?: { before?: number; maxDecoded?: number }): RecordSpan[] {
    return [...spansOf(this.takeHeld(maxRecords, limits))];
  }

  /** As `take`, but what is on disk stays there, unless it has to be cut or measured. */
  takeHeld(maxRecords = Infinity, { before = Infinity, maxDecoded = Infinity } = {}): Held[] {
    if (this.error !== undefined && this.queue.length === 0) throw this.error;
    const taken: Held[] = [];
    let whole = 0;
    for (let left = maxRecords; whole < this.queue.length && left > 0 && this.queue[whole].from < before;) {
      let slice = this.queue[whole];
      if (isSpilled(slice) && (slice.count > left || slice.until > before || maxDecoded < Infinity)) {
        this.load(whole, slice);
        continue;
      }
      const each = maxDecoded < Infinity ? decodedSize(slice as RecordSpan) : 0;
      if (each * slice.count > maxDecoded) left = Math.min(left, Math.floor(maxDecoded / each));
      if (left < 1 && taken.length > 0) break;
      left = Math.max(1, left);
      this.count(slice, -1);
      if (slice.count > left || slice.until > before)
        [slice, this.queue[whole]] = split(slice as RecordSpan, left, before);
      if (slice !== this.queue[whole] && this.queue[whole].count > 0) this.count(this.queue[whole], 1);
      else whole++;
      if (slice.count > 0) taken.push(slice);
      left -= slice.count;
      maxDecoded -= each * slice.count;
    }
    this.queue.splice(0, whole);
    this.trail.passed(this.position);
    if (taken.length > 0) this.onTake();
    return taken;
  }

  /** Drops the buffer, and goes on from here. */
  restartAt({ offset, topicId, seen }: LogPosition): void {
    this.queue.length = this.records = this.bytes = this.memory = 0;
    this.topicId = topicId;
    this.trail = new EpochTrail(seen);
    this.skipTo(offset);
  }

  /** Keeps the buffer, and leaves a gap after it. */
  skipTo(offset: number): void {
    this.fetchOffset = offset;
    this.end = undefined;
  }

  /** Reads no more, whatever is left of its range. */
  giveUp(): void {
    this.stopAt = this.end = this.fetchOffset;
  }

  /**
   * Adds a fetch at `fetchOffset`, on disk if `spill` takes it. Of the partitions in a reply, the `first` with any bytes
   * always has a whole batch. Resolves to whether it holds on to the bytes.
   */
  async append(fetched: Fetched, first: boolean, spill?: (bytes: Buffer) => Spilled | undefined): Promise<boolean> {
    const { bytes, aborted, end, leaderEpoch } = fetched;
    const batches = scanBatches(this, bytes, this.fetchOffset);
    const next = batches.at(-1)?.nextOffset ?? this.fetchOffset;
    if (first && next <= this.fetchOffset) throw corrupt(this, this.fetchOffset, 'its length or its offset is wrong');
    // The broker notes the end before it reads, so newer batches may come too. But those follow on with no gap.
    const after = (n: number) => (n === 0 ? this.fetchOffset : batches[n - 1].nextOffset);
    if (batches.some(({ baseOffset }, n) => baseOffset >= end && baseOffset > after(n))) {
      throw corrupt(this, this.fetchOffset, 'its offsets are past the end of the partition');
    }
    for (const batch of batches) if (batch.compression !== 'none') batch.codec = await loadCodec(batch.compression);

    if (this.trail.empty && leaderEpoch >= 0 && this.fetchOffset <= end) {
      this.trail.add(leaderEpoch, this.fetchOffset, this.fetchOffset);
    }
    for (const { epoch, baseOffset, nextOffset } of batches) {
      if (epoch >= 0 && epoch <= leaderEpoch) this.trail.add(epoch, baseOffset, nextOffset);
    }
    const extent = { aborted, from: this.fetchOffset, until: this.stopAt };
    const spans = spansIn(batches, extent);
    const read = spans.length > 0 ? spill?.(bytes) : undefined;
    for (const held of read ? [this.spilled(spans, read, extent)] : spans) {
      this.queue.push(held);
      this.count(held, 1);
    }
    this.fetchOffset = Math.max(this.fetchOffset, Math.min(next, this.stopAt));
    this.end = batches.length > 0 ? Math.max(end, next) : end;
    return spans.length > 0 && !read;
  }

  private spilled(spans: readonly RecordSpan[], read: Spilled, extent: Extent): SpilledSpans {
    const codecs = new Map(spans.map(({ batch }) => [batch.compression, batch.codec]));
    const load = loader({ topic: this.topic, partition: this.partition }, read, codecs, extent);
    return { from: spans[0].from, until: spans.at(-1)!.until, count: countOf(spans), size: totalSize(spans), load };
  }

  private load(index: number, spilled: SpilledSpans): void {
    const spans = spilled.load();
    this.queue = this.queue.slice(0, index).concat(spans, this.queue.slice(index + 1));
    this.count(spilled, -1);
    for (const span of spans) this.count(span, 1);
  }

  private count(held: Held, sign: 1 | -1): void {
    this.records += sign * held.count;
    this.bytes += sign * sizeOf(held);
    if (sign > 0 || !this.options.again) this.memory += sign * memoryOf(held);
  }
}
