import { Partition } from '../../batch/partition.js';
import type { OffsetRange } from '../../batch/types.js';
import type { Notices } from '../../clients/kafka/notices.js';
import { countOf, type Held, type RecordSpan, sizeOf, spansOf } from '../../clients/kafka/record-span.js';
import { type LogIdentity, nameOf } from '../../clients/kafka/topic-partition.js';
import { MicroBatchError } from '../../common/errors.js';
import type { MemoryGauge } from '../memory-gauge.js';
import type { DeadLetters } from './dead-letters.js';
import { type Message, MessageDecoder } from './message-decoder.js';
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

/** Makes a batch's partition of the records in a range. */
export class RangeDecoder {
  /** A batch's count leaves out its dead letters, so with those, as with async decoders, it cannot be lazy. */
  readonly eager: boolean;
  private readonly decoder: MessageDecoder;

  constructor(
    settings: StreamSettings,
    private readonly deadLetters: DeadLetters,
    notices: Notices,
    signal: AbortSignal,
  ) {
    this.decoder = new MessageDecoder(settings, notices, signal);
    this.eager = this.decoder.waits || settings.deadLetter !== undefined;
  }

  decode(range: LoggedRange, spans: readonly Held[], gauge?: MemoryGauge): DecodedRange | Promise<DecodedRange> {
    return this.eager && spans.length > 0
      ? this.decodeNow(range, [...spansOf(spans)])
      : this.lazily(range, spans, gauge);
  }

  /** The range may have been taken with other options, and be too large to hold as messages. */
  async decodeAgain(range: LoggedRange, spans: readonly Held[]): Promise<DecodedRange> {
    const { decoder } = this;
    if (!range.dead && decoder.waits) return this.decodeNow(range, [...spansOf(spans)]);
    if (!range.dead && !this.eager) return this.lazily(range, spans);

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
    const chunks = decoder.waits ? () => kept : this.chunks.bind(this, spans, new Set(dead));
    return { range: { ...range, dead }, messages: Partition.chunked(chunks, count, nameOf(range)) };
  }

  private lazily(range: LoggedRange, spans: readonly Held[], gauge?: MemoryGauge): DecodedRange {
    const chunks = () => this.chunks(spans, undefined, gauge);
    return { range, messages: Partition.chunked(chunks, countOf(spans), nameOf(range)) };
  }

  private *chunks(spans: readonly Held[], skip?: ReadonlySet<number>, gauge?: MemoryGauge): Iterable<Message[]> {
    let [piece, bytes] = [[] as RecordSpan[], 0];
    for (const span of spansOf(spans)) {
      piece.push(span);
      if ((bytes += sizeOf(span)) < PIECE_BYTES) continue;
      yield* this.decoder.chunks(piece, skip);
      gauge?.read(bytes);
      [piece, bytes] = [[], 0];
    }
    yield* this.decoder.chunks(piece, skip);
    gauge?.read(bytes);
  }

  private async decodeNow(range: LoggedRange, spans: readonly RecordSpan[]): Promise<DecodedRange> {
    const { chunks, dead } = await this.decoder.sift(spans);
    await this.deadLetters.deliver(dead);
    return {
      range: { ...range, dead: dead.map(({ offset }) => offset) },
      messages: Partition.chunked(chunks, countOf(spans) - dead.length, nameOf(range)),
    };
  }
}

function changedMind({ message, cause }: MicroBatchError): MicroBatchError {
  const advice =
    'It was decoded before the restart, and a sink may have it, so it cannot be put aside. ' +
    'Start once with a decoder that takes it.';
  return new MicroBatchError('DECODE_FAILED', message.replace(/Change the \w+ option.*$/, advice), { cause });
}
