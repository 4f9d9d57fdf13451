import { Partition } from '../../batch/partition.js';
import type { OffsetRange } from '../../batch/types.js';
import type { Notices } from '../../clients/kafka/notices.js';
import {
  countOf,
  type Held,
  isSpilled,
  type RecordSpan,
  sizeOf,
  spansOf,
  totalSize,
} from '../../clients/kafka/record-span.js';
import { type LogIdentity, nameOf } from '../../clients/kafka/topic-partition.js';
import { giveBack } from '../../clients/spare-buffers.js';
import { MicroBatchError } from '../../common/errors.js';
import type { MemoryGauge } from '../memory-gauge.js';
import type { DeadLetters } from './dead-letters.js';
import { type CheckedChunk, type Message, MessageDecoder } from './message-decoder.js';
import type { KafkaDeadLetter } from './message.js';
import type { StreamSettings } from './options.js';

/** What is logged for each partition of a batch, with the log as it was at the range's end. Part of the checkpoint format. */
export interface LoggedRange extends OffsetRange, LogIdentity {
  /** The records in the range, which on a compacted or transactional topic is not its length. */
  readonly count: number;
  /** The offsets among them that went to the dead letters. It is missing if nobody has looked for any. */
  readonly dead?: readonly number[];
}

export interface DecodedRange {
  readonly range: LoggedRange;
  readonly messages: Partition<Message>;
}

/** A chunk of messages comes from no more than about this, so that large ones too die young. */
const PIECE_BYTES = 2 ** 20;
/** What a batch keeps from its search for dead letters, at most. For the records past that, the work is done again. */
const KEPT_BYTES = 64 * 2 ** 20;

/** Makes a batch's partition of the records in a range. */
export class RangeDecoder {
  /** A batch is held as messages, so it is bounded by its size once decompressed. */
  readonly eager: boolean;
  /** A batch's count leaves out its dead letters, so they have to be found before it starts. */
  private readonly sifts: boolean;
  private readonly decoder: MessageDecoder;

  constructor(
    settings: StreamSettings,
    private readonly deadLetters: DeadLetters,
    notices: Notices,
    signal: AbortSignal,
  ) {
    this.decoder = new MessageDecoder(settings, notices, signal);
    this.sifts = settings.deadLetter !== undefined;
    // One that is only checked stays as bytes, but a limit that the user has set means the same for every decoder.
    const staysSmall = this.decoder.checks && settings.maxBufferBytes === undefined;
    this.eager = this.decoder.waits || (this.sifts && !staysSmall);
  }

  /** Decodes the ranges of one batch. */
  async decode(
    parts: readonly { range: LoggedRange; spans: readonly Held[] }[],
    gauge: MemoryGauge,
  ): Promise<DecodedRange[]> {
    const decoded: DecodedRange[] = [];
    const room = { bytes: KEPT_BYTES };
    for (const { range, spans } of parts) {
      if (spans.length === 0 || !(this.sifts || this.eager)) decoded.push(this.lazily(range, spans, gauge));
      else if (this.decoder.checks) decoded.push(await this.checkNow(range, spans, gauge, room));
      else decoded.push(await this.decodeNow(range, [...spansOf(spans)]));
    }
    return decoded;
  }

  /** The range may have been taken with other options, and be too large to hold as messages. */
  async decodeAgain(range: LoggedRange, spans: readonly Held[], gauge: MemoryGauge): Promise<DecodedRange> {
    const { decoder } = this;
    if (!range.dead && decoder.waits) return this.decodeNow(range, [...spansOf(spans)]);
    if (!range.dead && !this.sifts) return this.lazily(range, spans, gauge);

    // The log, and not the decoder, says what was put aside: a schema registry may answer differently now.
    const skip = new Set(range.dead);
    const dead = [...skip];
    const kept: Message[][] = [];
    let count = 0;
    for (const span of spansOf(spans)) {
      const { messages, dead: letters } = await decoder.all([span], skip);
      if (range.dead && letters.length > 0) throw changedMind(letters[0].error);
      await this.deadLetters.deliver(letters);
      for (const { offset } of letters) dead.push(offset);
      if (decoder.waits) kept.push(messages);
      count += messages.length;
    }
    const chunks = decoder.waits ? () => kept : this.chunks.bind(this, spans, new Set(dead), gauge);
    return { range: { ...range, dead }, messages: Partition.chunked(chunks, count, nameOf(range)) };
  }

  private lazily(range: LoggedRange, spans: readonly Held[], gauge: MemoryGauge): DecodedRange {
    const chunks = () => this.chunks(spans, undefined, gauge);
    return { range, messages: Partition.chunked(chunks, countOf(spans), nameOf(range)) };
  }

  private *chunks(
    spans: readonly Held[],
    skip: ReadonlySet<number> | undefined,
    gauge: MemoryGauge,
    kept: readonly (readonly CheckedChunk[])[] = [],
  ): Iterable<Message[]> {
    let n = 0;
    for (const piece of piecesOf(spans)) {
      const chunks = n < kept.length ? this.decoder.build(piece, skip, kept[n++]) : this.decoder.chunks(piece, skip);
      yield* gauge.read(totalSize(piece), chunks);
    }
  }

  /** The messages stay as bytes: to hold them all as objects costs the garbage collector as much as to decode them. */
  private async checkNow(
    range: LoggedRange,
    spans: readonly Held[],
    gauge: MemoryGauge,
    room: { bytes: number },
  ): Promise<DecodedRange> {
    const kept: CheckedChunk[][] = [];
    const dead: number[] = [];
    for (const piece of piecesOf(spans)) {
      for (const { batch } of piece)
        if (room.bytes > 0 && batch.compression !== 'none') room.bytes -= batch.records(true).length;
      const letters: KafkaDeadLetter[] = [];
      const chunks = this.decoder.check(piece, letters);
      const checked = [...gauge.early.weigh(totalSize(piece), chunks, ({ parts }) => parts.length / 2)];
      for (const { size } of checked) room.bytes -= size;
      if (room.bytes > 0) kept.push(checked);
      await this.deadLetters.deliver(letters);
      for (const { offset } of letters) dead.push(offset);
    }
    const chunks = this.chunks.bind(this, spans, dead.length > 0 ? new Set(dead) : undefined, gauge, kept);
    return {
      range: { ...range, dead },
      messages: Partition.chunked(chunks, countOf(spans) - dead.length, nameOf(range)),
    };
  }

  private async decodeNow(range: LoggedRange, spans: readonly RecordSpan[]): Promise<DecodedRange> {
    const { messages, dead } = await this.decoder.all(spans);
    await this.deadLetters.deliver(dead);
    return {
      range: { ...range, dead: dead.map(({ offset }) => offset) },
      messages: Partition.of(messages, nameOf(range)),
    };
  }
}

/** A piece lasts until the next is asked for. */
function* piecesOf(all: readonly Held[]): Iterable<RecordSpan[]> {
  let [piece, bytes] = [[] as RecordSpan[], 0];
  for (const held of all) {
    if (bytes >= PIECE_BYTES || (bytes > 0 && isSpilled(held))) {
      yield piece;
      [piece, bytes] = [[], 0];
    }
    if (isSpilled(held)) {
      const spans = held.load();
      yield* piecesOf(spans);
      giveBack(spans[0].batch.bytes);
    } else {
      piece.push(held);
      bytes += sizeOf(held);
    }
  }
  if (bytes > 0) yield piece;
}

function changedMind({ message, cause }: MicroBatchError): MicroBatchError {
  const advice =
    'It was decoded before the restart, and a sink may have it, so it cannot be put aside. ' +
    'Start once with a decoder that takes it.';
  return new MicroBatchError('DECODE_FAILED', message.replace(/Change the \w+ option.*$/, advice), { cause });
}
