import type { Batch } from '../../batch/batch.js';
import { passesTime, type InputStatus, type Meta } from '../../batch/meta.js';
import { runsOf } from '../../batch/plan.js';
import type { Pair } from '../../batch/types.js';
import { Cluster } from '../../clients/kafka/cluster.js';
import { Producer } from '../../clients/kafka/producer.js';
import { nameOf } from '../../clients/kafka/topic-partition.js';
import { MicroBatchError } from '../../common/errors.js';
import type { SinkContext } from '../../operators/sink.js';
import type { JobScope, SinkClaim } from '../../runtime/scope.js';
import { BatchRecord } from '../../sinks/batch-record.js';
import { Receipts, transactionalIdOf } from '../../sinks/kafka/receipts.js';
import { encodeValue } from '../../state/codec.js';
import { originAfter } from './event-progress.js';
import type { Closing, Report } from './messages.js';
import type { Shuffle } from './options.js';
import { Packer } from './packer.js';
import type { ShuffleTask } from './shuffle-task.js';

/** Under the brokers' default `max.message.bytes`, with room for a header that reports many origins. */
const MAX_BATCH_BYTES = 768 * 1024;
/** How long the input has to be held back before progress says so. */
const LONG_HOLD = 10_000;

/** Sends one task's pairs into one shuffle. A batch is one transaction, and one with nothing new to say is none. */
export class ShuffleWriter {
  readonly claim: SinkClaim;
  /** The topics that its stream comes from, and how far it has read each. */
  readonly upstream = new Map<string, number>();
  /** The batch at hand, packed. */
  packed: { meta: Meta; packer: Packer } | undefined;
  /** It has told every task that it has sent all. */
  ended = false;
  /** As of the last batch that showed all that had been read. A window between its slides holds some back. */
  private standing: { inputs: readonly InputStatus[]; read: [string, number][] } | undefined;
  /** The report that every task has. */
  private told: Uint8Array | undefined;
  private connection: { cluster: Cluster; producer: Producer; receipts: Receipts } | undefined;

  constructor(
    private readonly source: { readonly shuffle: Shuffle; readonly partitions: number; readonly exhausted: boolean },
    private readonly task: ShuffleTask,
  ) {
    this.claim = { operator: 'shuffleByKey', name: source.shuffle.name, exactlyOnce: true };
  }

  get waitingOn(): string | undefined {
    return this.connection?.cluster.notices.waitingOn;
  }

  get trouble(): string | undefined {
    const delay = Math.max(0, ...this.throttles.map(({ held, delay }) => (held ? delay : 0)));
    if (delay < LONG_HOLD) return undefined;
    return `the input is held back, since another task has not read what this one sent ${Math.round(delay / 1000)} s ago`;
  }

  pack(batch: Batch<Pair<unknown, unknown>>): void {
    const { meta } = batch;
    const { shuffle, partitions } = this.source;
    const { partition } = this.task;
    this.check(meta);
    for (const range of meta.offsetRanges)
      if (range.partition === partition) this.upstream.set(range.topic, range.untilOffset);
    // In a task that has no partition in the shuffles, the stages after them never get a record, so nobody waits for those.
    const isInput = ({ unheard, watermark }: InputStatus) => !unheard && watermark === undefined;
    const unused = partition >= partitions && this.upstream.size === 0 && !meta.inputs.some(isInput);
    if (meta.tick === 'read' && passesTime(meta) && !meta.unread && !this.task.replaying)
      this.standing = { inputs: unused ? [] : meta.inputs, read: [...this.upstream] };

    const packer = new Packer(partitions);
    this.packed = { meta, packer };
    if (meta.holds !== 'records') return;
    const inputs = meta.inputs.length > 0 ? meta.inputs : (this.standing?.inputs ?? []);
    const relayed = new Set(inputs.flatMap(({ origin, sender }) => (sender === undefined ? [] : origin)));
    for (const run of runsOf(batch.plan)) {
      // Whatever a step has mixed still has one origin, if the stream has no other.
      const origin = run.origin ?? (inputs.length === 1 && !inputs[0].unheard ? inputs[0].origin : undefined);
      packer.add(run, origin && originAfter(origin, shuffle.name, relayed.has(origin) ? undefined : partition));
    }
  }

  /**
   * @param siblings The shuffles that the same streams feed.
   * @param news What to tell each task of its own origins.
   */
  async send(job: JobScope, siblings: readonly ShuffleWriter[], news: ReadonlyMap<number, Closing['seen']>) {
    const { source, task } = this;
    const { shuffle, partitions } = source;
    const { meta, packer } = this.packed!;
    const report = this.report(meta, job);
    const changed = report && !(this.told && Buffer.compare(this.told, report) === 0) ? report : undefined;
    if (packer.empty && !changed && news.size === 0) return;

    const fed = packer.mixed ? meta.inputs.filter(({ origin }) => meta.fed.includes(origin)) : [];
    const closings = Array.from({ length: partitions }, (_, to): Closing | undefined => {
      if (!packer.has(to) && !changed && !news.has(to)) return undefined;
      const others = packer.has(to) ? siblings.filter(({ packed }) => packed!.packer.has(to)) : [];
      return {
        ...(changed && { report: changed }),
        ...(others.length > 0 && { siblings: others.map(({ claim }) => claim.name!) }),
        ...(fed.length > 0 && packer.has(to) && { fed: fed.map((input) => this.forward(input).origin) }),
        ...(news.has(to) && { seen: news.get(to) }),
      };
    });
    const from = { shuffle: shuffle.id, sender: task.partition, time: job.tick.time };
    const envelope = { topic: shuffle.topic, headers: [], timestamp: Date.now() };
    function* records() {
      for (const [partition, closing] of closings.entries()) {
        if (closing)
          for (const message of packer.messages(partition, from, closing)) yield { partition, ...envelope, ...message };
      }
    }

    const identity = { checkpoint: job.checkpointId!, sink: shuffle.name };
    const state = job.claimSink(this.claim);
    const { cluster, producer, receipts } = (this.connection ??= this.connect(identity));
    await producer.write(records, receipts.for(BatchRecord.of(meta, { identity, state, job } as SinkContext)!, state));
    job.count('throttled', cluster.notices.takeThrottled());
    if (changed) [this.told, this.ended] = [changed, this.ends(meta)];

    const names = closings.flatMap((_, to) => (packer.has(to) ? nameOf({ topic: shuffle.topic, partition: to }) : []));
    const ends = new Map(names.flatMap((name) => (producer.ends.has(name) ? [[name, producer.ends.get(name)!]] : [])));
    for (const throttle of ends.size > 0 ? this.throttles : []) {
      throttle.sent(ends);
      task.host.follow(throttle);
    }
  }

  async close(): Promise<void> {
    await this.connection?.cluster.closeAfter(this.connection.producer.abort());
  }

  private get throttles() {
    return this.task.throttlesOf([...this.upstream.keys()]);
  }

  private ends({ tick }: Meta): boolean {
    return tick === 'ending' && this.task.host.kafka.bounded;
  }

  /** A replay has none: it may be of another run, and may have been sent already. The next batch reports in its place. */
  private report(meta: Meta, job: JobScope): Uint8Array | undefined {
    const { host, progress, replaying } = this.task;
    if (replaying || this.ended || this.source.exhausted) return undefined;
    const { standing } = this;
    const ends = this.ends(meta);
    const report: Report = {
      checkpoint: job.checkpointId!,
      behind: !ends && (standing?.inputs.some(({ behind }) => behind) ?? true),
      ...(ends && { endedIn: host.subscription.run }),
      ...(progress.needed &&
        standing && { inputs: standing.inputs.map((input) => this.forward(input)), read: standing.read }),
    };
    return encodeValue(report);
  }

  private forward(input: InputStatus): InputStatus {
    return this.task.progress.forward(input, this.source.shuffle.name, this.task.partition);
  }

  private check({ holds, inputs }: Meta): void {
    const { label, name } = this.source.shuffle;
    if (holds === 'table') {
      const problem =
        'Every task has the whole table, so it needs no shuffle. Shuffle the stream that is joined to it.';
      throw new MicroBatchError('STREAMS_MISMATCH', problem);
    }
    const own = originAfter('', name, undefined);
    if (inputs.some(({ origin }) => origin === label || origin.endsWith(own))) {
      const problem =
        "It cannot tell where its records come from, behind RxJS's share and a new Batch.of. Use cache() in place of share.";
      throw new MicroBatchError('INVALID_JOB', problem);
    }
  }

  private connect(identity: { checkpoint: string; sink: string }) {
    const { compression, prefix, timeout } = this.source.shuffle;
    const { kafka, job } = this.task.host;
    const cluster = new Cluster(kafka.connection, { name: 'shuffleByKey', failure: 'SINK_FAILED', logger: job.logger });
    const transaction = { id: transactionalIdOf(prefix, identity), timeout };
    const producer = new Producer(cluster, { compression, maxBatchBytes: MAX_BATCH_BYTES, transaction });
    return { cluster, producer, receipts: new Receipts(cluster, transaction.id) };
  }
}
