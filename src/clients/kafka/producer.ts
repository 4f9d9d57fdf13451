import type { Cluster } from './cluster.js';
import { type KafkaCompression, loadCodec } from './compression.js';
import { loadFastCrc } from './crc.js';
import { BrokerError, checked, hasCode } from './errors.js';
import { type AddressedRecord, Outbox } from './outbox.js';
import { poll } from './poll.js';
import { produce } from './produce.js';
import { Code } from './protocol/codes.js';
import { InitProducerId } from './protocol/transaction-apis.js';
import { nameOf } from './topic-partition.js';
import { TransactionTime } from './transaction-time.js';
import { type Epoch, type Receipt, SESSION_LOST, Transactions } from './transactions.js';

export interface ProducerOptions {
  readonly compression: KafkaCompression;
  readonly maxBatchBytes: number;
  /** Writes in transactions, each with a receipt. */
  readonly transaction?: { readonly id: string; readonly timeout: number };
}

/** What makes a write happen once. */
export interface Once {
  /**
   * The receipt to commit with records of which the first goes to `topic`, or nothing if they are written already.
   * Within one `session`, no other process can commit a receipt.
   */
  receipt(topic: string, session: object): Promise<Receipt | undefined>;
  committed(receipt: Receipt): void;
}

export const DEFAULT_BATCH_BYTES = 256 * 1024;
const FLUSH_BYTES = 4 * 2 ** 20;
const MAX_SESSIONS = 8;

type Records = () => Iterable<AddressedRecord | PromiseLike<AddressedRecord>>;

/** An idempotent producer that waits for all replicas. It does one `write` at a time. */
export class Producer {
  /** By partition name: the offset after the last record of the latest `write`. */
  readonly ends = new Map<string, number>();
  private readonly outbox: Outbox;
  private readonly time: TransactionTime | undefined;
  private session: Transactions | { readonly epoch: Epoch } | undefined;
  private aborted = false;
  /** The bytes of the write at hand, before compression, that have been sent. */
  private sent = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly options: ProducerOptions,
  ) {
    loadFastCrc(cluster.owner.logger);
    this.outbox = new Outbox(cluster, options.maxBatchBytes);
    this.time = options.transaction && new TransactionTime(options.transaction.timeout, cluster.notices);
  }

  /** The topics that it has been writing to. */
  get topics(): Iterable<string> {
    return this.outbox.topics;
  }

  /** Resolves when the brokers have every record. `records` is called again if a transaction has to start over. */
  async write(records: Records, once?: Once): Promise<void> {
    const { cluster } = this;
    for (let sessions = 1; ; sessions++) {
      try {
        await this.attempt(records, once);
        // The pause that a quota asks for is part of this batch's time, which is what makes the next one smaller.
        return await cluster.waitOutQuota();
      } catch (error) {
        const { transactions, time } = this;
        if (!transactions || !hasCode(error, ...SESSION_LOST)) throw error;
        if (transactions.timeout === time!.timeout) time!.lost();
        if (sessions === MAX_SESSIONS) throw cluster.explain('finish a write within transactionTimeout', error);
        transactions.spent = true;
        await cluster.sleep(Math.random() * 50 * sessions);
      }
    }
  }

  /** Ends the producer. An open transaction is aborted, or it would hold up the topic's readers until it timed out. */
  async abort(): Promise<void> {
    this.aborted = true;
    await this.transactions?.abort();
  }

  private get transactions(): Transactions | undefined {
    return this.session instanceof Transactions ? this.session : undefined;
  }

  private async attempt(records: Records, once: Once | undefined): Promise<void> {
    const { outbox } = this;
    outbox.drain();
    this.ends.clear();
    let begun = false;
    let receipt: Receipt | undefined;
    for (const next of records()) {
      const record = 'then' in next ? await next : next;
      if (!outbox.knows(record.topic)) await outbox.learn(record.topic);
      if (!begun) {
        await this.begin();
        receipt = await once?.receipt(record.topic, this.session!);
        if (once && !receipt) return;
        begun = true;
      }
      outbox.add(record);
      if (outbox.bytes >= FLUSH_BYTES) await this.flush();
    }
    if (!begun) return;
    await this.flush();
    if (!receipt) return;
    await this.transactions!.commit(receipt);
    once!.committed(receipt);
    this.time!.committed();
  }

  private async begin(): Promise<void> {
    const { cluster, transactions, time } = this;
    if (!time) this.session ??= await this.startAlone();
    else if (!transactions || transactions.spent || transactions.timeout !== time.timeout)
      await this.startTransactions();
    await cluster.waitOutQuota();
    time?.begin();
    this.sent = 0;
  }

  private async startAlone(): Promise<{ epoch: Epoch }> {
    const { cluster } = this;
    const { producerId, producerEpoch } = await cluster.retry('start a producer', async (attempt) => {
      if (attempt > 1) await cluster.refresh([]);
      const asking = poll(cluster.directory.live, async (broker) =>
        checked(await cluster.ask(broker, InitProducerId, {})),
      );
      return (await asking)[0].reply;
    });
    return { epoch: { producerId, producerEpoch, sequences: new Map() } };
  }

  private async startTransactions(): Promise<void> {
    for (;;) {
      this.proceed();
      const transactions = new Transactions(this.cluster, this.options.transaction!.id, this.time!.timeout);
      try {
        await transactions.start();
        this.session = transactions;
        return;
      } catch (error) {
        const tooLong = hasCode(error, Code.INVALID_TRANSACTION_TIMEOUT);
        if (!tooLong || !this.time!.refused()) throw this.cluster.explain('start a producer', error);
      }
    }
  }

  private async flush(): Promise<void> {
    const { cluster, outbox, transactions } = this;
    const { compression } = this.options;
    const total = this.sent + outbox.bytes;
    const queues = outbox.drain();
    const codec = await loadCodec(compression);
    this.proceed();
    await transactions?.enlist(queues);

    let sessions = 1;
    for (let left = queues; left.length > 0; left = left.filter(({ batches }) => batches.length > 0)) {
      if (this.sent > 0 && this.time?.raiseFor(this.sent / total)) {
        throw new BrokerError(Code.TRANSACTION_ABORTABLE, 'it needs a longer timeout');
      }
      const { producerId, producerEpoch, sequences } = this.session!.epoch;
      const round = left.map(({ batches: [batch], ...to }) => {
        const sequence = sequences.get(nameOf(to)) ?? 0;
        sequences.set(nameOf(to), (sequence + batch.count) % 2 ** 31);
        this.sent += batch.size;
        const stamp = { producerId, producerEpoch, sequence, transactional: transactions !== undefined };
        return { ...to, bytes: batch.finish(stamp, compression, codec) };
      });
      const counts = new Map(left.map((queue) => [nameOf(queue), queue.batches[0].count]));
      const stored = (name: string, baseOffset: number) => this.ends.set(name, baseOffset + counts.get(name)!);
      const refused = await produce(cluster, round, transactions, () => this.proceed(), stored);
      for (const queue of left) if (!refused.has(nameOf(queue))) queue.batches.shift();
      if (refused.size === 0) continue;
      // With no transaction to abort, what is stored stays. So only the rest goes out under a new id (KIP-360).
      const [[name, error]] = refused;
      if (sessions++ === MAX_SESSIONS) throw cluster.explain(`write to ${name}`, error);
      this.session = await this.startAlone();
    }
  }

  private proceed(): void {
    if (this.aborted) throw new Error('the producer was closed');
  }
}
