import type { Meta } from '../batch/meta.js';
import type { Program } from '../checkpoint/compatibility.js';
import { isSinkOwner, type SavedOwner } from '../checkpoint/owner.js';
import { MicroBatchError } from '../common/errors.js';
import { wait, type Coroutine } from '../runtime/eventually.js';
import type { Alarm } from './alarm.js';
import { warnIfBlocked } from './blocked.js';
import type { Claims } from './claims.js';
import type { Feed } from './feed.js';
import type { Feeds } from './feeds.js';
import type { JobSettings } from './options.js';
import type { Outputs } from './outputs.js';

interface Host {
  readonly job: JobSettings;
  readonly feeds: Feeds;
  readonly outputs: Outputs;
  readonly claims: Claims;
  readonly alarm: Alarm;
  stopping(): boolean;
  open(feed: Feed): Coroutine<void>;
  /** Runs beside the tick. A failure fails the job. */
  spawn(task: Coroutine<void>): void;
}

/**
 * Takes in the parts of a program that are subscribed to after `job.run` was called, such as a pipeline inside
 * `from(promise).pipe(switchMap(…))`. The job waits for what it knows to be missing. Whatever else is to come leads to
 * an output, so it keeps the first tick open, and joins that.
 */
export class LateParts {
  private waiting = false;
  /** The first tick, while it is open. */
  private tick: Meta | undefined;
  private readonly joined = new Set<Feed>();

  constructor(private readonly host: Host) {}

  /** What the program asks of its checkpoint. It grows while `assemble` waits. */
  get program(): Program {
    const { job, feeds, claims, outputs } = this.host;
    const endpoints = () => [...[...feeds.open, ...feeds.wanted].map(({ owner }) => owner.name), ...claims.sinkNames];
    const isClaimed = ({ name }: SavedOwner) =>
      isSinkOwner(name) || job.discard.includes(name) || claims.owners.some((owner) => owner.name === name);
    const waitUntil = this.waitUntil.bind(this);
    return {
      interval: job.interval,
      discard: job.discard,
      get owners() {
        return claims.owners;
      },
      get endpoints() {
        return endpoints();
      },
      get hidesParts() {
        return outputs.all.some(({ hasLooseEnd }) => hasLooseEnd);
      },
      *assemble(saved, unfinished) {
        yield* waitUntil(() => saved.every(isClaimed) && unfinished.every((name) => endpoints().includes(name)));
        claims.keepUnclaimed(saved);
      },
    };
  }

  /** Waits for as long as more of the program may yet be subscribed to, and at most `stallTimeout`. */
  *waitUntil(isWhole: () => boolean): Coroutine<void> {
    const { job, outputs, alarm, stopping } = this.host;
    const deadline = job.scheduler.now() + job.stallTimeout;
    const mayGrow = () => !stopping() && !outputs.anyCompleted && outputs.all.some(({ hasLooseEnd }) => hasLooseEnd);
    const loose = () => "a part of it that may be subscribed to later, as behind RxJS's switchMap or share";
    const warning = warnIfBlocked(job.logger, 'The program', loose, job.scheduler);
    this.waiting = true;
    try {
      while (!isWhole() && mayGrow() && job.scheduler.now() < deadline)
        yield* wait(alarm.sleep(deadline - job.scheduler.now()));
    } finally {
      this.waiting = false;
      warning.unsubscribe();
    }
  }

  /** A source has a new subscriber. */
  subscribed(feed: Feed): void {
    if (this.waiting) this.host.alarm.hurry();
    if (this.tick && feed.wanted && !this.joined.has(feed)) this.host.spawn(this.join(feed, this.tick));
  }

  /** Hands a tick to the sources that are read and not open. With `first`, also to those that come to be read. */
  admit(tick: Meta, first: boolean): void {
    this.tick = first ? tick : undefined;
    for (const feed of this.host.feeds.wanted) this.host.spawn(this.join(feed, tick));
  }

  endTick(): void {
    this.tick = undefined;
    for (const feed of this.host.feeds.all) feed.withdraw();
  }

  /** The tick's plan is logged already, so only a table can have a share in it. */
  private *join(feed: Feed, tick: Meta): Coroutine<void> {
    this.joined.add(feed);
    const rest = this.host.outputs.steps.begin(feed.source.operator);
    try {
      yield* this.host.open(feed);
      const slice = feed.source.table ? yield* feed.take(tick) : undefined;
      feed.emit(feed.batchOf(tick, slice, false), tick === this.tick);
    } finally {
      rest();
    }
  }
}

export const subscribedTooLate = (source: string): MicroBatchError =>
  new MicroBatchError(
    'INVALID_JOB',
    `${source} was subscribed to only when the job's other sources had ended, as by RxJS's concat, so it was not read. ` +
      'Combine the streams with union, or concat the inputs themselves: job.stream(concat(first, second)).',
  );
