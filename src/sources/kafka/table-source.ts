import type { Scratch } from '../../checkpoint/state-home.js';
import type { Loss, PartitionReader } from '../../clients/kafka/partition-reader.js';
import { countOf, type RecordSpan } from '../../clients/kafka/record-span.js';
import { nameOf, partitionsOf, type TopicPartition } from '../../clients/kafka/topic-partition.js';
import type { Slice, Source, SourceContext } from '../../job/source.js';
import { DeadLetters } from './dead-letters.js';
import { MessageDecoder } from './message-decoder.js';
import { Newest } from './newest.js';
import type { ReadSettings } from './options.js';
import { readUntil, reportLoss } from './read-range.js';
import { Subscription } from './subscription.js';
import { DiskRows, HeapRows, ROWS_AT_ONCE, type Row, type TableRows } from './table-rows.js';

/** A topic as a table. Nothing of it is saved: each start reads the topic again. */
export class TableSource implements Source<Row, undefined> {
  readonly operator: string;
  readonly name: string | undefined;
  readonly defaultName: string;
  readonly table = true;
  private decoder!: MessageDecoder;
  private newest!: Newest;
  private readers: PartitionReader[] = [];
  /** The rows may hold what the topic no longer does, or are yet to be read. */
  private stale = true;
  private rows!: TableRows;
  private scratch: Scratch | undefined;
  private context!: SourceContext;
  private subscription!: Subscription;
  private deadLetters!: DeadLetters;

  constructor(
    private readonly topic: string,
    private readonly settings: ReadSettings,
  ) {
    ({ operator: this.operator, name: this.name } = settings);
    this.defaultName = `kafka-table:${topic}`;
  }

  async open(context: SourceContext): Promise<void> {
    const { settings } = this;
    const { logger, interval } = (this.context = context);
    const listener = {
      assigned: this.found.bind(this),
      revoked: this.remove.bind(this),
      failed: context.fail.bind(context),
    };
    const reading = { ...settings, start: 'earliest', bounded: false } as const;
    this.subscription = new Subscription(reading, { logger, interval, group: undefined, listener });
    const { cluster } = this.subscription;
    this.decoder = new MessageDecoder({ ...settings, headers: 'raw', needsKey: true }, cluster.notices, context.signal);
    this.deadLetters = new DeadLetters(settings.deadLetter, settings.connection, cluster.owner, context);
    context.waitingOn(() => this.deadLetters.cluster.notices.waitingOn ?? this.subscription.waitingOn);
    const scratch = (this.scratch = context.scratch());
    await scratch?.start({ name: context.name, operator: this.operator });
    this.rows = scratch ? new DiskRows(this.operator, scratch) : new HeapRows(this.operator);
    context.signal.throwIfAborted();
    await this.deadLetters.open();
    await this.subscription.start();
    await this.load();
  }

  async take(): Promise<Slice<Row, undefined>> {
    const { topic, subscription } = this;
    if (this.readers.every(({ behind, trouble }) => !behind && trouble === undefined)) this.newest.caughtUp();
    for (const reader of this.readers) {
      // What arrives meanwhile is left for the next batch.
      for (
        let left = reader.records, spans;
        !this.stale && (spans = reader.take(Math.min(left, ROWS_AT_ONCE), subscription)).length > 0;
      ) {
        left -= countOf(spans);
        await this.apply(spans);
      }
    }
    await this.load();
    this.context.count('throttled', subscription.cluster.notices.takeThrottled());
    const lag = this.readers.map(({ partition, lag }) => ({ topic, partition, lag }));
    const warning = this.readers.find(({ trouble }) => trouble)?.trouble;
    return { plan: this.rows.plan(), log: undefined, records: 0, lag, warning };
  }

  replay(): Promise<Slice<Row, undefined>> {
    return this.take();
  }

  async close(): Promise<void> {
    this.deadLetters?.close();
    await Promise.all([this.subscription?.close(), this.scratch?.close()]);
  }

  /** Reads the whole topic, if the rows are stale. */
  private async load(): Promise<void> {
    const { cluster, fetcher, offsets, maxDecoded } = this.subscription;
    while (this.stale) {
      await this.remove(this.readers);
      this.stale = false;
      this.readers = partitionsOf(await cluster.requireTopics([this.topic])).map((one) => this.read(one));
      this.rows.clear();
      this.newest = new Newest(cluster.notices, this.rows);
      const { readers } = this;
      const ends = await offsets.findAll(readers, 'latest', this.settings.isolation);
      for (const reader of readers) {
        const reading = readUntil(
          fetcher,
          reader,
          ends.get(nameOf(reader))!,
          this.context.signal,
          maxDecoded,
          ROWS_AT_ONCE,
        );
        for await (const spans of reading) await this.apply(spans);
      }
    }
  }

  /** A new partition may hold messages older than some that were applied before it was found, such as a tombstone. */
  private async found(partitions: readonly TopicPartition[]): Promise<void> {
    this.stale ||= partitions.some(({ partition }) => partition >= this.readers.length);
  }

  private read({ topic, partition }: TopicPartition): PartitionReader {
    const onLoss = ({ kind, what }: Loss) => {
      this.stale ||= kind === 'rewritten';
      reportLoss({ operator: this.operator, onDataLoss: 'skip' }, this.context.logger, { topic, partition }, what);
    };
    return this.subscription.fetcher.add({ topic, partition, start: 'earliest', onLoss });
  }

  private async remove(partitions: readonly TopicPartition[]): Promise<void> {
    const gone = this.readers.filter((reader) => partitions.some(({ partition }) => partition === reader.partition));
    for (const reader of gone) {
      this.subscription.fetcher.remove(reader);
      reader.giveUp();
      this.stale = true;
    }
    this.readers = this.readers.filter((reader) => !gone.includes(reader));
  }

  private async apply(spans: readonly RecordSpan[]): Promise<void> {
    const { messages, dead } = await this.decoder.all(spans);
    await this.deadLetters.deliver(dead);
    const winners = this.readers.length > 1 ? messages.filter((message) => this.newest.admits(message)) : messages;
    this.rows.patch(winners.map(({ key, value }) => [key, value ?? undefined]));
  }
}
