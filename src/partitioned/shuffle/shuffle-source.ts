import type { Arrival, InputStatus } from '../../batch/meta.js';
import { Partition } from '../../batch/partition.js';
import { planOf } from '../../batch/plan.js';
import type { Pair } from '../../batch/types.js';
import type { BatchRef } from '../../common/errors.js';
import type { Slice, Source, SourceContext, TickFeedback } from '../../job/source.js';
import type { StateMap } from '../../state/state-map.js';
import type { Cell } from '../../state/state-space.js';
import type { TaskRate } from '../shared-rate.js';
import { newsPartition } from './event-progress.js';
import { Listener } from './listener.js';
import { firstUntaken, pairsIn, type Piece } from './mailbox.js';
import { decodePairs } from './messages.js';
import type { Shuffle } from './options.js';
import type { Tray } from './pick.js';
import { patienceFor, Senders } from './senders.js';
import type { Ends } from './shuffle-host.js';
import { ShuffleReader, type Position } from './shuffle-reader.js';
import type { ShuffleTask } from './shuffle-task.js';
import { tooFewTasks, wrongSize } from './shuffle-topic.js';
import { ShuffleWriter } from './shuffle-writer.js';
import { Throttle } from './throttle.js';

type AnyPair = Pair<unknown, unknown>;

/** What a batch took. A task that was added to the job later has no partition, and logs nothing. Part of the checkpoint format. */
type Taken = { readonly position: Position; readonly pairs: number } | undefined;

/** One task's end of one shuffle: the source of the pairs whose keys it owns, and the writer of those that it has. */
export class ShuffleSource implements Source<AnyPair, Taken> {
  readonly operator = 'shuffleByKey';
  readonly name: string;
  readonly defaultName: string;
  readonly relay = true;
  readonly writer: ShuffleWriter;
  /** Slows this source, if it feeds another shuffle. */
  readonly throttle: Throttle;
  /** The number of tasks that own keys. It stays the same when the input grows, so that keys stay with their state. */
  partitions = 0;
  /** What that was in earlier runs. */
  savedPartitions: number | undefined;
  /** Every task has sent all that it will, and this one has taken it. */
  exhausted = false;
  context!: SourceContext;
  private position!: Cell<Position>;
  /** The batch time of each sender's last pairs, where there are other shuffles to keep in step with. */
  private times!: StateMap<number, number>;
  private senders!: Senders;
  private reader: ShuffleReader | undefined;
  private listener: Listener | undefined;
  private rate: TaskRate | undefined;
  private taken = 0;
  /** The last batch left its budget unspent. */
  private starved = true;
  private takes = 0;
  private readUpTo = -Infinity;
  private told = -1;

  constructor(
    readonly shuffle: Shuffle,
    private readonly task: ShuffleTask,
  ) {
    this.name = this.defaultName = shuffle.name;
    this.writer = new ShuffleWriter(this, task);
    this.throttle = new Throttle(task.host.job.interval, task.firstLimit);
  }

  async open(context: SourceContext): Promise<void> {
    const { shuffle, task } = this;
    const { host, partition } = task;
    const { state, signal } = (this.context = context);
    context.waitingOn(() => host.fetcher.trouble ?? host.subscription.cluster.notices.waitingOn);
    this.position = state.cell('position');
    this.times = state.map('times');
    this.senders = new Senders(state.map('reports'), patienceFor(context.interval));
    this.savedPartitions = state.cell<number>('partitions').get();
    const size = await host.prepare(shuffle, task.shuffles);
    const wanted = this.savedPartitions ?? Math.min(size, host.tasks);
    if (size !== wanted) throw wrongSize(shuffle, size, wanted, this.savedPartitions !== undefined);
    if (size > host.tasks) throw tooFewTasks(shuffle, size, host.tasks);
    this.partitions = size;
    task.checkIfNew(shuffle, size);
    if (partition >= size) {
      // This task may have been added since the shuffle was made. If no other has used the topic, it is just too small.
      if (!this.savedPartitions && !(await host.isUsed(shuffle.topic)))
        throw wrongSize(shuffle, size, host.tasks, false);
      signal.throwIfAborted();
      this.listener = new Listener(host, shuffle, newsPartition(partition, size));
      return this.listener.ready();
    }

    const saved = this.position.get();
    const { offset, topicId } = saved
      ? { offset: 0, topicId: undefined }
      : await host.startOf({ topic: shuffle.topic, partition });
    signal.throwIfAborted();
    // It is saved with the first plan, so that a topic which is refused leaves nothing behind.
    const start = saved ?? { until: offset, left: new Map(), topicId };
    this.position.set(start);
    // For `rewind`, which has to find the topic's end.
    state.cell('topic').set(shuffle.topic);
    this.rate = host.rateOf(shuffle).join();
    this.exhausted = host.kafka.bounded && this.senders.allEnded(host.tasks, host.subscription.run);
    this.reader = new ShuffleReader(host, shuffle, partition, start);
    if (saved) this.tellGroup();
    await this.reader.fill(1, host.kafka.connection.connectTimeout);
  }

  /** Fetches, and says how much the next batch may take. */
  async offer(): Promise<Tray | undefined> {
    const { reader, throttle, context } = this;
    if (!reader || this.exhausted) return undefined;
    await reader.fill(Infinity, context.interval / 4);
    reader.pull(this.starved);
    const [budget] = this.task.host.subscription.active
      ? this.rate!.quotas(throttle.trim([reader.mailbox.pairs]))
      : [0];
    const lastFrom = (sender: number) => this.times.get(sender);
    return { name: this.name, mailbox: reader.mailbox, budget, held: throttle.held, lastFrom, taken: [] };
  }

  async take(tick: BatchRef): Promise<Slice<AnyPair, Taken>> {
    const { task, reader, shuffle, context } = this;
    const { host, partition } = task;
    // A late batch takes what has come since its time, so it needs ends that are as new.
    const since = Math.max(tick.time, context.scheduler.now() - context.interval / 4);
    const [trays, endOf] = await Promise.all([task.pick(tick), host.endsSince(since, this.senders.topics(host.tasks))]);
    const tray = trays.get(this.name);
    if (this.savedPartitions === undefined)
      context.state.cell('partitions').set((this.savedPartitions = this.partitions));
    if (!reader || !tray)
      return { ...this.sliceOf([], undefined), inputs: this.listen(), last: (this.exhausted = this.writer.ended) };

    this.starved = tray.budget > 0;
    const slice = this.sliceOf(tray.taken, { position: reader.position, pairs: pairsIn(tray.taken) });
    this.exhausted = host.kafka.bounded && this.senders.allEnded(host.tasks, host.subscription.run);
    return {
      last: this.exhausted,
      inputs: this.statuses(tick.time, reader, tray.taken, endOf),
      lag: [{ topic: shuffle.topic, partition, lag: reader.lag }],
      rateLimit: this.rate!.rate(1),
      warning: reader.trouble ?? this.writer.trouble,
      ...slice,
    };
  }

  async replay(log: Taken): Promise<Slice<AnyPair, Taken>> {
    const { shuffle, context } = this;
    const { host, partition } = this.task;
    if (!log || !this.reader) return this.sliceOf([], undefined);
    this.reader.close();
    const again = (this.reader = new ShuffleReader(host, shuffle, partition, this.position.get()!, log.position.until));
    const pieces = await again.reread(log.position, context.signal);
    if (pairsIn(pieces) !== log.pairs)
      again.lost(`the batch to replay had ${log.pairs} pairs, where there are now ${pairsIn(pieces)}`);
    again.close();
    context.signal.throwIfAborted();
    this.reader = new ShuffleReader(host, shuffle, partition, log.position);
    return this.sliceOf(pieces, log);
  }

  committed(feedback: TickFeedback): void {
    if (!this.reader) return;
    this.rate!.observe(this.taken, 1, feedback);
    this.tellGroup();
  }

  async close(): Promise<void> {
    this.reader?.close();
    this.listener?.close();
    this.rate?.leave();
    this.task.host.forget(this.throttle);
    await this.writer.close();
  }

  /** For a task with no partition. Its first batch has a status, by which to learn whether the others need its own. */
  private listen(): InputStatus[] | undefined {
    const { progress } = this.task;
    if (!this.listener) return undefined;
    if (this.takes++ === 0) return [{ origin: this.shuffle.label, behind: false, unheard: true }];
    if (progress.needed) return void this.listener.tell(progress);
    this.listener.close();
    return (this.listener = undefined);
  }

  /** The group's offset is how the senders learn that they can go on. */
  private tellGroup(): void {
    const { host, partition } = this.task;
    const position = this.position.get()!;
    const passed = { topic: this.shuffle.topic, partition, offset: firstUntaken(position), topicId: position.topicId };
    if (passed.offset === this.told) return;
    this.told = passed.offset;
    host.subscription.commit([passed]);
    host.cleaner.passed(passed);
  }

  /** Takes in what the pieces say, and moves the position past them. */
  private sliceOf(pieces: Piece[], log: Taken): Slice<AnyPair, Taken> {
    const { shuffle, task } = this;
    const before = this.position.get();
    // A replay finds them in this order, too.
    pieces.sort((a, b) => a.offset - b.offset);
    for (const piece of pieces) if (piece.closing) this.hear(piece);
    if (log && (pieces.length > 0 || log.position.until !== before!.until)) this.position.set(log.position);
    this.taken = this.throttle.taken = log?.pairs ?? 0;
    const range = log && { fromOffset: firstUntaken(before!), untilOffset: firstUntaken(log.position) };
    return {
      plan: planOf(shuffle.label, 'source', [Partition.joined(runsOf(pieces))]),
      log,
      records: this.taken,
      offsetRanges: range ? [{ topic: shuffle.topic, partition: task.partition, ...range }] : [],
    };
  }

  private hear({ sender, time, count, closing }: Piece): void {
    const { task, shuffle } = this;
    const { report, seen } = closing!;
    if (task.shuffles.length > 1 && (count > 0 || report)) this.times.set(sender, time);
    if (seen) task.progress.hear(seen);
    if (!report || !this.senders.hear(sender, report)) return;
    task.host.subscription.cluster.notices.warn(
      `afresh ${shuffle.name}`,
      `task ${sender} has started afresh, and ${shuffle.label} has also passed on what its earlier checkpoint sent. If it ` +
        `reads the same input again, that counts twice. To start a job afresh, delete the topic '${shuffle.topic}' with its checkpoints.`,
    );
  }

  private statuses(time: number, reader: ShuffleReader, pieces: readonly Piece[], endOf: Ends): InputStatus[] {
    const { senders, shuffle } = this;
    const { host, progress } = this.task;
    const waiting = reader.behind || !host.subscription.active;
    const behind = waiting || reader.mailbox.pairs > 0 || senders.anyBehind(host.tasks);
    const arrival: Arrival = { after: this.readUpTo, arrivedBy: time, readUpTo: behind ? this.readUpTo : time };
    this.readUpTo = arrival.readUpTo;
    // Whether any operator follows event time shows in the first batch.
    if (this.takes++ > 0 && !progress.needed) return [{ origin: shuffle.label, behind, arrival }];

    const fed = new Set(pieces.flatMap(({ closing }) => closing?.fed ?? []));
    const statuses = senders.statuses(shuffle.label, host.tasks, time, {
      run: host.kafka.bounded ? host.subscription.run : undefined,
      idle: progress.idle,
      backlog(sender) {
        const next = reader.mailbox.first(sender);
        const cut = next !== undefined && next.sequence > 0;
        return cut ? 'cut' : waiting || next !== undefined;
      },
      endOf,
    });
    return statuses.map((status) => ({ arrival, ...status, ...(fed.has(status.origin) && { fed: true }) }));
  }
}

/** The pairs in order, cut wherever their origin changes. They are decoded as they are read, a message at a time. */
function runsOf(pieces: readonly Piece[]): Partition<AnyPair>[] {
  const runs: Piece[][] = [];
  for (const piece of pieces) {
    if (piece.count === 0) continue;
    if (runs.length > 0 && runs.at(-1)![0].origin === piece.origin) runs.at(-1)!.push(piece);
    else runs.push([piece]);
  }
  return runs.map((run) => {
    function* chunks() {
      for (const { bytes, count } of run) yield decodePairs(bytes, count);
    }
    return Partition.chunked(chunks, pairsIn(run), run[0].origin);
  });
}
