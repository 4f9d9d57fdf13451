import { emptyPartitions, planOf } from '../../batch/plan.js';
import type { PartitionReader } from '../../clients/kafka/partition-reader.js';
import { bytesOf, countOf, type Held, totalSize } from '../../clients/kafka/record-span.js';
import { nameOf } from '../../clients/kafka/topic-partition.js';
import type { BatchRef } from '../../common/errors.js';
import { RateControl } from '../../job/rate-control.js';
import type { Slice, Source, SourceContext, TickFeedback } from '../../job/source.js';
import type { MemoryGauge } from '../memory-gauge.js';
import { AssignedPartitions } from './assigned-partitions.js';
import { DeadLetters } from './dead-letters.js';
import type { Message } from './message-decoder.js';
import { isPattern, type StreamSettings } from './options.js';
import { type DecodedRange, type LoggedRange, RangeDecoder } from './range-decoder.js';
import { holdUntil, reportLoss } from './read-range.js';
import type { Subscription } from './subscription.js';
import { saveWhereabouts } from './whereabouts.js';

/** Ties a source to a subscription, which it may have to itself or share with the sources of other jobs. */
export interface SubscriptionLink {
  readonly subscription: Subscription;
  /** A limit that the source shares with others. Without one it has its own. */
  readonly rate?: Pick<RateControl, 'quotas' | 'observe' | 'rate'>;
  /** Gives the source its first partitions. More can be added and removed later. */
  start(partitions: AssignedPartitions): Promise<void>;
  /** The source has let go of its partitions. */
  close(): Promise<void>;
}

const buffered = (readers: readonly PartitionReader[]) => readers.reduce((sum, { bytes }) => sum + bytes, 0);

/** A partition that cannot be reached is not known to be caught up, so event time must not pass it by. */
const isBehind = (reader: PartitionReader) => reader.records > 0 || reader.behind || reader.trouble !== undefined;

/** One job's reading of some Kafka partitions. */
export class KafkaSource implements Source<Message, LoggedRange[]> {
  readonly operator: string;
  readonly name: string | undefined;
  readonly defaultName: string;
  readonly commitsOffsets: boolean;
  readonly group: string | undefined;
  private decoder!: RangeDecoder;
  private context!: SourceContext;
  private link!: SubscriptionLink;
  private partitions!: AssignedPartitions;
  private deadLetters!: DeadLetters;
  private rate!: NonNullable<SubscriptionLink['rate']>;
  private taken = 0;
  /** Of the batch at hand, unless its size is not the read-ahead's to decide. */
  private size: { taken: number; left: number; gauge: MemoryGauge } | undefined;

  constructor(
    private readonly settings: StreamSettings,
    private readonly connect: (context: SourceContext) => SubscriptionLink,
  ) {
    ({ operator: this.operator, name: this.name } = settings);
    this.defaultName = `kafka:${isPattern(settings.topics) ? String(settings.topics) : settings.topics.join(',')}`;
    this.commitsOffsets = settings.groupId !== false;
    this.group = settings.groupId || undefined;
  }

  async open(context: SourceContext): Promise<void> {
    const { settings } = this;
    this.context = context;
    saveWhereabouts(context.state, settings);
    this.link = this.connect(context);
    const { subscription } = this.link;
    this.partitions = new AssignedPartitions(settings, subscription, context);
    this.deadLetters = new DeadLetters(settings.deadLetter, settings.connection, subscription.cluster.owner, context);
    this.decoder = new RangeDecoder(settings, this.deadLetters, subscription.cluster.notices, context.signal);
    this.rate = this.link.rate ?? new RateControl({ ...settings.rate, interval: context.interval });
    context.waitingOn(() => this.deadLetters.cluster.notices.waitingOn ?? subscription.waitingOn);

    await this.deadLetters.open();
    await this.link.start(this.partitions);
    await subscription.fetcher.fill(this.partitions.readers, () => 1, settings.connection.connectTimeout);
    for (const reader of this.partitions.readers) this.partitions.save(reader, reader.options.start);
  }

  async take({ time }: BatchRef): Promise<Slice<Message, LoggedRange[]>> {
    const { partitions, rate } = this;
    const { subscription } = this.link;
    partitions.beginTick();
    const { readers } = partitions;
    // Event time must not pass the first records of an added partition, so nothing is taken until that is read too.
    const [complete] = await Promise.all([
      !this.context.followsEventTime() || subscription.hasAllPartitions(),
      subscription.fetcher.freshen(time),
    ]);
    const quotasNow = () => rate.quotas(readers.map((reader) => Math.max(reader.lag, reader.records)));
    // This waits only for records that the broker is known to have, and not for long.
    const wanted = quotasNow();
    await subscription.fetcher.fill(readers, (n) => Math.max(1, wanted[n]), this.context.interval / 2);

    const paused = !complete || !subscription.active;
    const quotas = paused ? readers.map(() => 0) : quotasNow();
    const parts = this.takeFrom(readers, quotas);
    const gauge = subscription.readAhead.gauge();
    const taken = parts.reduce((sum, { spans }) => sum + totalSize(spans), 0);
    this.size = this.decoder.eager ? undefined : { taken, left: buffered(readers), gauge };
    const slice = this.sliceOf(await this.decoder.decode(parts, gauge));
    this.context.count('throttled', subscription.cluster.notices.takeThrottled());
    const finished = (reader: PartitionReader) => reader.stopped && reader.records === 0;
    return {
      last: this.settings.bounded && subscription.settled && subscription.active && readers.every(finished),
      inputs: readers.map((reader) => ({ origin: nameOf(reader), behind: paused || isBehind(reader) })),
      lag: readers.map(({ topic, partition, lag }) => ({ topic, partition, lag })),
      rateLimit: rate.rate(readers.length),
      warning: readers.find(({ trouble }) => trouble)?.trouble,
      ...slice,
    };
  }

  async replay(log: LoggedRange[]): Promise<Slice<Message, LoggedRange[]>> {
    this.partitions.beginTick();
    return this.partitions.pausedFor(async () => {
      const spans = await this.reread(log);
      const gauge = this.link.subscription.readAhead.gauge();
      const decoded: DecodedRange[] = [];
      for (const [n, range] of log.entries()) decoded.push(await this.decoder.decodeAgain(range, spans[n], gauge));
      return this.sliceOf(decoded);
    });
  }

  locate({ topic, partition, offset }: Message): string {
    return `topic '${topic}' partition ${partition} offset ${offset}`;
  }

  committed(feedback: TickFeedback): void {
    this.rate.observe(this.taken, this.partitions.readers.length, feedback);
    const { readAhead, fetcher } = this.link.subscription;
    if (this.size) readAhead.observe(this, { ...this.size, ...this.size.gauge.usage() }, feedback);
    fetcher.schedule();
    this.partitions.endTick();
  }

  async close(): Promise<void> {
    this.partitions?.close();
    this.deadLetters?.close();
    this.link?.subscription.readAhead.forget(this);
    await this.link?.close();
  }

  /** A partition whose start is still to be looked up has no range. */
  private takeFrom(readers: readonly PartitionReader[], quotas: readonly number[]) {
    let room = this.decoder.eager ? this.link.subscription.maxDecoded : Infinity;
    const share = this.link.subscription.readAhead.shareOf(buffered(readers));
    let sharing = readers.filter(({ records }) => records > 0).length;
    return readers.flatMap((reader, n) => {
      const { topic, partition, position: fromOffset } = reader;
      const maxDecoded = reader.records > 0 ? Math.max(0, room) / sharing-- : Infinity;
      const spans = reader.takeHeld(Math.min(quotas[n], Math.ceil(share * reader.records)), { maxDecoded });
      if (room < Infinity) room -= bytesOf(spans);
      if (!reader.placed) {
        this.partitions.save(reader, reader.options.start);
        return [];
      }
      const { offset: untilOffset, topicId, seen } = reader.logPosition;
      return { spans, range: { topic, partition, fromOffset, untilOffset, count: countOf(spans), topicId, seen } };
    });
  }

  /** The readers stay with the fetcher until all are done, since it counts what they have put in memory. */
  private reread(log: readonly LoggedRange[]): Promise<Held[][]> {
    const readers: PartitionReader[] = [];
    const ranges = log.map((range) => this.rereadRange(range, readers));
    void Promise.allSettled(ranges).then(() => readers.forEach((one) => this.link.subscription.fetcher.remove(one)));
    return Promise.all(ranges);
  }

  private async rereadRange(range: LoggedRange, readers: PartitionReader[]): Promise<Held[]> {
    const { fromOffset, untilOffset, count, topicId, seen } = range;
    if (count === 0) return [];
    const { fetcher, cluster } = this.link.subscription;
    const spans: Held[] = [];
    if (await cluster.has(range)) {
      const start = { offset: fromOffset, topicId, seen };
      const reader = this.partitions.read(range, start, { stopAt: untilOffset, again: true });
      readers.push(reader);
      for await (const more of holdUntil(fetcher, reader, untilOffset, this.context.signal)) {
        for (const span of more) spans.push(span);
      }
    }
    if (countOf(spans) !== count) {
      const what = `the batch to replay had ${count} records at offsets ${fromOffset} to ${untilOffset - 1}`;
      reportLoss(this.settings, this.context.logger, range, `${what}, where there are now ${countOf(spans)}`);
    }
    return spans;
  }

  private sliceOf(decoded: readonly DecodedRange[]) {
    const [log, partitions] = [decoded.map(({ range }) => range), decoded.map(({ messages }) => messages)];
    for (const range of log)
      this.partitions.save(range, { offset: range.untilOffset, topicId: range.topicId, seen: range.seen });
    this.taken = log.reduce((sum, { count }) => sum + count, 0);
    return {
      plan: planOf(this.operator, 'source', partitions.length > 0 ? partitions : emptyPartitions(1)),
      log,
      records: partitions.reduce((sum, partition) => sum + partition.count(), 0),
      offsetRanges: log.map(({ topic, partition, fromOffset, untilOffset }) => ({
        topic,
        partition,
        fromOffset,
        untilOffset,
      })),
    };
  }
}
