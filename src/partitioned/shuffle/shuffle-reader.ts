import type { PartitionReader } from '../../clients/kafka/partition-reader.js';
import type { RecordSpan } from '../../clients/kafka/record-span.js';
import type { LogIdentity } from '../../clients/kafka/topic-partition.js';
import { MicroBatchError } from '../../common/errors.js';
import { readUntil } from '../../sources/kafka/read-range.js';
import { firstUntaken, Mailbox, type Cursor, type Piece } from './mailbox.js';
import { messagesIn } from './messages.js';
import type { Shuffle } from './options.js';
import type { ShuffleHost } from './shuffle-host.js';
import { afresh } from './shuffle-topic.js';

/** Where a task is in its partition of a shuffle. Part of the checkpoint format. */
export interface Position extends Cursor, LogIdentity {}

/** Reads one partition of a shuffle's topic into a mailbox. */
export class ShuffleReader {
  readonly mailbox: Mailbox;
  private readonly reader: PartitionReader;
  private pairsPerMessage = 1;

  /** @param stopAt The end of a range that is read for the second time. */
  constructor(
    private readonly host: ShuffleHost,
    private readonly shuffle: Shuffle,
    private readonly partition: number,
    start: Position,
    stopAt?: number,
  ) {
    const { topicId, seen } = start;
    const offset = firstUntaken(start);
    this.mailbox = new Mailbox(start);
    this.reader = host.fetcher.add({
      topic: shuffle.topic,
      partition,
      start: { offset, topicId, seen: offset === start.until ? seen : undefined },
      stopAt,
      onLoss: ({ what }) => this.lost(what),
    });
    host.readers.add(this);
  }

  get position(): Position {
    const { offset, topicId, seen } = this.reader.logPosition;
    const { until, left } = this.mailbox.cursor(offset);
    return { until, left, topicId, seen: offset === until ? seen : undefined };
  }

  /** Messages are waiting that are not in the mailbox, or may be. */
  get behind(): boolean {
    return this.reader.records > 0 || this.reader.behind || this.trouble !== undefined;
  }

  /** About how many pairs are waiting. */
  get lag(): number {
    return this.mailbox.pairs + Math.ceil(this.reader.lag * this.pairsPerMessage);
  }

  get trouble(): string | undefined {
    return this.reader.trouble;
  }

  /** Waits, for at most so long, for messages that the broker is known to have. */
  fill(messages: number, timeout: number): Promise<void> {
    return this.host.fetcher.fill([this.reader], () => messages, timeout);
  }

  /** Moves what has been fetched into the mailbox, unless that is full and need not wait for anything. */
  pull(starved: boolean): void {
    const { fetcher, readers } = this.host;
    const room = fetcher.options.maxBufferBytes / readers.size - this.mailbox.bytes;
    // With no whole pair in it, it is full of the start of a large one.
    if (room > 0 || starved || this.mailbox.pairs === 0)
      this.add(this.reader.take(Infinity, { maxDecoded: fetcher.options.maxBufferBytes }));
  }

  /** Reads again what was taken between the start and a later position. */
  async reread(end: Position, signal: AbortSignal): Promise<Piece[]> {
    for await (const spans of readUntil(this.host.fetcher, this.reader, end.until, signal)) this.add(spans);
    return this.mailbox.takeUpTo(end);
  }

  lost(what: string): never {
    const { label, topic, name } = this.shuffle;
    throw new MicroBatchError(
      'DATA_LOST',
      `${label}: in its topic '${topic}' partition ${this.partition}, ${what}. If the checkpoint is an older copy, put the ` +
        `newest back. To go on without the pairs that were in the topic, ${afresh(name)}.`,
    );
  }

  close(): void {
    this.host.fetcher.remove(this.reader);
    this.host.readers.delete(this);
  }

  private add(spans: readonly RecordSpan[]): void {
    let [messages, pairs] = [0, 0];
    for (const { offset, header, bytes } of messagesIn(spans)) {
      if (header?.shuffle !== this.shuffle.id) throw this.foreign(offset, header?.shuffle);
      this.mailbox.add({ offset, bytes, ...header });
      [messages, pairs] = [messages + 1, pairs + header.count];
    }
    if (messages > 0) this.pairsPerMessage = pairs / messages;
  }

  private foreign(offset: number, owner: string | undefined): MicroBatchError {
    const { label, topic } = this.shuffle;
    return new MicroBatchError(
      'STREAMS_MISMATCH',
      `${label}: offset ${offset} of topic '${topic}' partition ${this.partition} holds a message ` +
        `${owner === undefined ? 'of something else' : `of the shuffle '${owner}'`}. A shuffle deletes what it has read, ` +
        `so it needs a topic of its own: ${afresh(this.shuffle.name)}.`,
    );
  }
}
