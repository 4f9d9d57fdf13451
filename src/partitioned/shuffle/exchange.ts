import type { Observable } from 'rxjs';
import type { Batch } from '../../batch/batch.js';
import type { Lineage } from '../../batch/lineage.js';
import type { InputStatus } from '../../batch/meta.js';
import { partitionOf } from '../../batch/partitioner.js';
import type { Pair } from '../../batch/types.js';
import { SHUFFLE } from '../../checkpoint/layouts.js';
import { describe } from '../../common/describe.js';
import { inBatch, MicroBatchError, type BatchRef } from '../../common/errors.js';
import { addSource, type Job } from '../../job/job.js';
import type { JobScope, StateClaim } from '../../runtime/scope.js';
import type { TaskScope } from '../../runtime/task-scope.js';
import { includes } from '../../sources/kafka/options.js';
import { EventProgress } from './event-progress.js';
import { shuffleIn, type Shuffle, type ShuffleSettings } from './options.js';
import { pick, type Tray } from './pick.js';
import type { ShuffleHost } from './shuffle-host.js';
import { ShuffleSource } from './shuffle-source.js';
import type { ShuffleTask } from './shuffle-task.js';
import { wrongSize } from './shuffle-topic.js';
import { requireOwnKeys, unfinishedBefore } from './new-shuffle.js';
import { Throttle } from './throttle.js';

type Pairs = Batch<Pair<unknown, unknown>>;

/** What the operator has of one shuffle. */
export interface Channel {
  /** The pairs whose keys this task owns, one batch for each tick. */
  readonly received: Observable<Pairs>;
  /** Call it once for each tick. The tick lasts until the pairs are in the topic. */
  send(batch: Pairs): void;
  /** Says that these operators get its pairs. */
  feeds(operators: readonly StateClaim[]): void;
}

const DEFAULT_INITIAL_RATE = 5000;

/**
 * The shuffles of one task. Each is a sink and a source of the task's one job, so that a tick sends what the stage before
 * has made, and takes what all tasks sent earlier. No tick waits for another task, so none can deadlock.
 */
export class Exchange implements TaskScope, ShuffleTask {
  readonly progress = new EventProgress();
  /** Slows the task's input. */
  readonly throttle: Throttle;
  job!: Job;
  private scope: JobScope | undefined;
  private readonly sources: ShuffleSource[] = [];
  private picked: { id: number; trays: Promise<ReadonlyMap<string, Tray>> } | undefined;
  /** How each shuffle's batch was made, to tell whether an operator comes before one. */
  private readonly lineages = new Map<ShuffleSource, Lineage>();
  /** The stateful operators after each shuffle. */
  private readonly fed = new Map<Shuffle, StateClaim[]>();
  /** The names of the shuffles that the checkpoint had. */
  private saved: string[] = [];
  private halfWritten = false;

  constructor(
    readonly host: ShuffleHost,
    readonly partition: number,
  ) {
    this.throttle = new Throttle(host.job.interval, this.firstLimit);
  }

  get shuffled(): boolean {
    return this.sources.length > 0;
  }

  get shuffles(): Shuffle[] {
    return this.sources.map(({ shuffle }) => shuffle);
  }

  get firstLimit(): number {
    const { adaptive, initialRate, maxRatePerPartition } = this.host.kafka.rate;
    const rate = initialRate ?? maxRatePerPartition ?? DEFAULT_INITIAL_RATE;
    return adaptive ? Math.max(1, (rate * this.host.job.interval) / 1000) : Infinity;
  }

  get replaying(): boolean {
    const { sinkLink, tick } = this.scope!;
    return sinkLink!.replayed.at(-1)?.batchId === tick.id;
  }

  open(settings: ShuffleSettings, scope: JobScope): Channel {
    const source = new ShuffleSource(this.admit(settings, scope), this);
    const received = addSource(this.job, source);
    scope.claimSink(source.writer.claim);
    this.scope = scope;
    this.sources.push(source);
    const fed: StateClaim[] = [];
    this.fed.set(source.shuffle, fed);
    return { received, send: (batch) => this.send(source, batch, scope), feeds: (claims) => fed.push(...claims) };
  }

  resumes(saved: readonly { name: string; operator: string }[], halfWritten: boolean): void {
    this.halfWritten = halfWritten;
    this.saved = saved.filter(({ operator }) => operator === SHUFFLE).map(({ name }) => name);
  }

  checkIfNew(shuffle: Shuffle, size: number): void {
    // If another has gone, this may be its new name, and keys go where they went before.
    const renamed = this.saved.some((name) => !this.shuffles.some((each) => each.name === name));
    if (renamed || this.saved.includes(shuffle.name)) return;
    // A job's first shuffle is refused later if its topic is too small.
    const tasks = this.saved.length > 0 ? size : this.host.tasks;
    for (const claim of new Set(this.fed.get(shuffle))) {
      const owner = { name: claim.name!, operator: claim.operator, settings: {}, state: this.scope!.claimState(claim) };
      requireOwnKeys(shuffle, owner, this.host.job.name, this.partition, tasks);
    }
    if (this.halfWritten) throw unfinishedBefore(shuffle, this.partition);
  }

  pick({ id }: BatchRef): Promise<ReadonlyMap<string, Tray>> {
    if (this.picked?.id !== id) this.picked = { id, trays: this.choose() };
    return this.picked.trays;
  }

  throttlesOf(topics: readonly string[]): Throttle[] {
    const relays = this.sources.filter(({ shuffle }) => topics.includes(shuffle.topic));
    return [...(relays.length < topics.length ? [this] : []), ...relays].map(({ throttle }) => throttle);
  }

  owns(key: unknown): boolean {
    const sizes = [this.host.tasks, ...this.sources.map(({ partitions }) => partitions)];
    return sizes.some((size) => size > 0 && partitionOf(key, size) === this.partition);
  }

  foundStray(operator: string, key: unknown, partial: Lineage | undefined): void {
    const warn = () => {
      const feeds = (lineage: Lineage): boolean => lineage === partial || lineage.parents.some(feeds);
      if ([...this.lineages.values()].some(feeds)) return;
      this.host.subscription.cluster.notices.warn(
        `stray ${operator}`,
        `${operator} in task ${this.partition} has met the key ${describe(key)}, which belongs to task ` +
          `${partitionOf(key, this.host.tasks)}. Each task has its own state, so if other tasks meet the same key, each has ` +
          "only part of its result. Put shuffleByKey({ name }) before the operator, unless the input's partitions keep keys apart.",
      );
    };
    // The rest of the tick shows whether a shuffle takes the operator's results on.
    const next = this.job.progress$.subscribe(() => (next.unsubscribe(), warn()));
  }

  follows(inputs: readonly InputStatus[], idle: number): void {
    if (this.shuffled) this.progress.follows(inputs, idle);
  }

  observed(operator: string, inputs: readonly InputStatus[], latest: (origin: string) => number): void {
    if (this.shuffled) this.progress.observed(operator, inputs, latest);
  }

  private admit({ name, ...settings }: ShuffleSettings, { checkpointed }: JobScope): Shuffle {
    const { groupId, kafka } = this.host;
    if (!checkpointed) {
      throw new MicroBatchError(
        'CHECKPOINT_REQUIRED',
        'shuffleByKey needs a checkpoint under runPartitioned, to send and to read each pair once. ' +
          'Give it one that every process reaches, such as redisCheckpoint(connection).',
      );
    }
    if (name === undefined) {
      const problem = "shuffleByKey needs a name under runPartitioned, to find its topic again. Add { name: '…' }.";
      throw new MicroBatchError('NAME_REQUIRED', problem);
    }
    const shuffle = shuffleIn(groupId, { ...settings, name });
    const other = this.shuffles.find(({ topic, name }) => topic === shuffle.topic && name !== shuffle.name);
    if (!other && !includes(kafka.topics, shuffle.topic)) return shuffle;
    throw new MicroBatchError(
      'INVALID_OPTION',
      `${shuffle.label}: its topic '${shuffle.topic}' is also ${other ? `that of ${other.label}` : 'among kafka.topics'}. ` +
        'Pass another as the option topic.',
    );
  }

  private async choose(): Promise<ReadonlyMap<string, Tray>> {
    const open = this.sources.filter(({ partitions }) => partitions > 0);
    // A task that has been added since the shuffles were made has no partition in them, and takes them as they are.
    const known = open.find(({ savedPartitions }) => savedPartitions)?.savedPartitions;
    const wanted = known ?? open.find(({ partitions }) => this.partition >= partitions)?.partitions ?? this.host.tasks;
    const odd = open.find(({ partitions }) => partitions !== wanted);
    if (odd) throw wrongSize(odd.shuffle, odd.partitions, wanted, odd.savedPartitions !== undefined);

    const trays = (await Promise.all(open.map((source) => source.offer()))).filter((tray) => tray !== undefined);
    pick(trays);
    return new Map(trays.map((tray) => [tray.name, tray]));
  }

  private send(source: ShuffleSource, batch: Pairs, scope: JobScope): void {
    source.writer.pack(batch);
    this.lineages.set(source, batch.plan.lineage);
    if (this.sources.some(({ writer }) => writer.packed?.meta.id !== batch.id)) return;
    const waitingOn = () => this.sources.map(({ writer }) => writer.waitingOn).find(Boolean);
    const rest = scope.work('shuffleByKey', waitingOn, this);
    // The stages after the shuffles get their turn first, so that what they have seen goes out with this batch.
    queueMicrotask(() => this.sendAll(scope).then(rest, (error) => (source.context.abort(error), rest())));
  }

  private async sendAll(scope: JobScope): Promise<void> {
    if (scope.closing) return;
    const writers = this.sources.map(({ writer }) => writer);
    const streamOf = new Map(writers.map((writer) => [writer, [...writer.upstream.keys()].sort().join()]));
    // Any shuffle can carry the news. The one that is subscribed to first is the last to end.
    const carrier = this.replaying ? undefined : this.sources.find(({ exhausted }) => !exhausted);
    await Promise.all(
      this.sources.map(async (source) => {
        const { writer, shuffle } = source;
        const siblings = writers.filter((other) => other !== writer && streamOf.get(other) === streamOf.get(writer));
        try {
          await writer.send(
            scope,
            siblings,
            source === carrier ? this.progress.takeNews(source.partitions) : new Map(),
          );
        } catch (error) {
          throw inBatch(shuffle.label, scope.tick, error, 'SINK_FAILED');
        }
      }),
    );
    for (const writer of writers) writer.packed = undefined;
    for (const { throttle } of [this, ...this.sources]) throttle.settle();
  }
}
