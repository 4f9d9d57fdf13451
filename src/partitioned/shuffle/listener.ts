import { Fetcher } from '../../clients/kafka/fetcher.js';
import type { PartitionReader } from '../../clients/kafka/partition-reader.js';
import type { EventProgress } from './event-progress.js';
import { messagesIn } from './messages.js';
import type { Shuffle } from './options.js';
import type { ShuffleHost } from './shuffle-host.js';

/**
 * A task that was added after its shuffle has no partition in it, and yet has to hear how far its origins have come. So
 * it listens in on another task's. Nothing of that is saved: news that it misses only keeps windows open until the next.
 */
export class Listener {
  /** Its own, since the partition's owner or another listener may be in this process. */
  private readonly fetcher: Fetcher;
  private readonly reader: PartitionReader;

  constructor(
    private readonly host: ShuffleHost,
    { topic }: Shuffle,
    partition: number,
  ) {
    const { cluster, offsets } = host.subscription;
    this.fetcher = new Fetcher(cluster, offsets, host.fetcher.options);
    this.reader = this.fetcher.add({ topic, partition, start: 'latest', onLoss() {} });
  }

  /** Resolves when it is sure to hear whatever is sent from now on. */
  ready(): Promise<void> {
    return this.fetcher.fill([this.reader], () => 1, this.host.kafka.connection.connectTimeout);
  }

  tell(progress: EventProgress): void {
    const spans = this.reader.take(Infinity, { maxDecoded: this.fetcher.options.maxBufferBytes });
    for (const { header } of messagesIn(spans)) if (header?.closing?.seen) progress.hear(header.closing.seen);
  }

  close(): void {
    this.fetcher.remove(this.reader);
  }
}
