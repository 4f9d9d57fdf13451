import { jointProvenance, tickMeta, type Meta } from '../batch/meta.js';
import type { Checkpoint, LoggedPlan } from '../checkpoint/checkpoint.js';
import type { Clock } from '../runtime/clock.js';
import { wait, type Coroutine } from '../runtime/eventually.js';
import type { Claims } from './claims.js';
import type { Feed } from './feed.js';
import type { LateParts } from './late-parts.js';
import type { JobSettings } from './options.js';
import type { Outputs } from './outputs.js';
import type { BatchProgress } from './progress.js';
import type { Scope } from './scope.js';
import type { Slice, TickFeedback } from './source.js';

/** The parts of a running job. */
export interface JobParts {
  readonly job: JobSettings;
  /** Those that are open. */
  readonly feeds: readonly Feed[];
  readonly late: LateParts;
  /** It is the first tick of this run, so some output may not have subscribed yet. */
  readonly first: boolean;
  readonly outputs: Outputs;
  readonly claims: Claims;
  readonly scope: Scope;
  readonly clock: Clock;
  /** Writes to the checkpoint, if there is one. */
  save(write: (checkpoint: Checkpoint) => Coroutine<void>): Coroutine<void>;
}

/** A new tick, which takes from the sources that `reads` picks, or one that was logged before a restart. */
export type Tick = (Pick<LoggedPlan, 'id' | 'time' | 'kind'> & { reads(feed: Feed): boolean }) | LoggedPlan;

type Slices = ReadonlyMap<Feed, Slice<unknown>>;

/** A sink may hold a logged batch already, so its replay has to follow the rules of the release that planned it. */
const PRESENT_RULES = { merges: true, loneJumps: true } as const;
const earlierRules = ({
  ended,
  merges,
  loneJumps,
}: LoggedPlan): Partial<Pick<Meta, 'formatOne' | 'unmerged' | 'wideJumps'>> => ({
  formatOne: ended === undefined,
  unmerged: !merges,
  wideJumps: !loneJumps,
});

/**
 * The tick protocol. A crash before step 2 leaves no trace of the tick. A crash from then until step 5 has it replayed,
 * and exactly-once sinks skip what they hold already. Returns nothing if an output completed without emitting it.
 */
export function* runTick(parts: JobParts, tick: Tick): Coroutine<BatchProgress | undefined> {
  const { job, feeds, late, first, outputs, claims, scope, clock, save } = parts;
  const { id, time, kind } = tick;
  const replayed = 'slices' in tick;
  const now = () => job.scheduler.now();
  const startedAt = now();

  // 1. Plan what to read.
  const slices = yield* plan(feeds, tick);
  const ended = replayed ? tick.ended : feeds.filter(({ finished }) => finished).map(({ owner }) => owner.name);

  // 2. Log the plan.
  if (!replayed) {
    const logged = [...slices].filter(([feed]) => !feed.source.table);
    const entries = logged.map(([feed, { log, inputs }]) => ({ source: feed.owner.name, log, inputs }));
    yield* save((checkpoint) =>
      checkpoint.logPlan({ id, time, kind, slices: entries, ended, ...PRESENT_RULES, sinks: claims.sinkNames }),
    );
  }

  // 3. Emit, and 4. wait for every output.
  const meta = { ...tickMeta(kind, id, time, job.interval, scope), ...(replayed && earlierRules(tick)) };
  const staged = feeds.some(({ source }) => source.relay);
  const batches = feeds.map((feed) => {
    const over = ended?.includes(feed.owner.name) ?? true;
    return feed.batchOf(staged && over ? endedEarly(meta) : meta, slices.get(feed), over);
  });
  scope.begin({ ...meta, ...jointProvenance(batches.map((batch) => batch.meta)) });
  const emitted = yield* wait(
    outputs.deliver(tick, () => {
      feeds.forEach((feed, n) => feed.emit(batches[n], first));
      late.admit(meta, first);
    }),
  );
  late.endTick();
  if (!emitted) return undefined;
  if (!scope.flushing) scope.forget();

  // 5. Commit state and positions together.
  for (const { source } of feeds) claims.requireSavedState(source);
  claims.dropUnclaimed();
  yield* save((checkpoint) => checkpoint.commit(claims.owners, { id, clock: clock.position }));

  // 6. Tell the sources, and through them Kafka.
  const feedback = { processingTime: Math.max(0, now() - startedAt), schedulingDelay: Math.max(0, startedAt - time) };
  for (const [feed, slice] of slices) {
    yield* feed.call((source) => source.committed?.({ throttled: scope.tally.throttled, ...feedback }));
    feed.finished ||= slice.last === true;
  }
  return report(parts, slices, replayed, feedback);
}

/** What an earlier stage still holds has to come out before the stages after its shuffle can end. */
const endedEarly = (meta: Meta): Meta => ({ ...meta, tick: 'ending', holds: 'nothing', endedEarly: true });

function* plan(feeds: readonly Feed[], tick: Tick): Coroutine<Slices> {
  const slices = new Map<Feed, Slice<unknown>>();
  const ref = { id: tick.id, time: tick.time };
  for (const feed of feeds) {
    const logged = 'slices' in tick ? tick.slices.find(({ source }) => source === feed.owner.name) : undefined;
    if (logged) {
      slices.set(feed, { ...(yield* feed.call((source) => source.replay(logged.log, ref))), inputs: logged.inputs });
    } else if (feed.source.table || ('reads' in tick && tick.reads(feed))) {
      slices.set(feed, yield* feed.take(ref));
    }
  }
  return slices;
}

function report(
  { job, feeds, outputs, claims, scope }: JobParts,
  slices: Slices,
  replayed: boolean,
  feedback: TickFeedback,
): BatchProgress {
  const sources = feeds.map((feed) => {
    const { records = 0, offsetRanges = [], lag = [], rateLimit, warning } = slices.get(feed) ?? {};
    return { name: feed.owner.name, records, offsetRanges, lag, rateLimit, warning };
  });
  const records = sources.reduce((sum, source, n) => sum + (feeds[n].source.relay ? 0 : source.records), 0);
  return {
    job: job.name,
    id: scope.tick.id,
    time: scope.tick.time,
    interval: job.interval,
    records,
    empty: sources.every((source) => source.records === 0),
    replayed,
    ...feedback,
    ...scope.tally.take(),
    sources,
    outputs: outputs.all.map(({ name, processingTime, lineage }) => ({ name, processingTime, lineage })),
    state: [...claims.operators.values()].map(({ name, operator, state }) => ({ name, operator, entries: state.size })),
  };
}
