import type { Subscription } from 'rxjs';
import type { Member, MemberJob } from '../job/job.js';
import type { BatchProgress } from '../job/progress.js';
import type { JobStatus } from '../job/status.js';
import { sum } from './numbers.js';
import { redact } from '../common/redact.js';
import { detailOf, type End } from './stages.js';

/** A batch as the monitor keeps it. Its names and warnings are safe to show. */
export interface Sample extends BatchProgress {
  readonly startedAt: number;
  readonly throttled: number;
  /** The processing time, and then that of telling the sources, which also keeps the next batch waiting. */
  readonly elapsed: number;
  /** The time in which its records arrived. That is the interval, unless the job is late or catching up. */
  readonly span: number;
  /** Over all partitions, if any source has a lag. */
  readonly lag: number | undefined;
}

export const COUNTERS = ['late', 'invalid', 'dead', 'dropped'] as const;

/** What the monitor remembers of one job. */
export class WatchedJob {
  readonly job: MemberJob;
  readonly partition: number | undefined;
  readonly pid: number | undefined;
  /** The oldest first. */
  readonly batches: Sample[] = [];
  readonly totals = { batches: 0, records: 0, late: 0, invalid: 0, dead: 0, dropped: 0 };
  /** Between its slides a window looks like a plain step, so this is the fullest graph in the history. */
  graph: { readonly id: number; readonly detail: number; readonly ends: readonly End[] } | undefined;
  private readonly subscription: Subscription;

  constructor(member: Member, history: number, onBatch: (task: WatchedJob, batch: Sample) => void) {
    ({ job: this.job, partition: this.partition, pid: this.pid } = member);
    this.subscription = this.job.progress$.subscribe((progress) => {
      const batch = sampleOf(progress, this.last, this.status.now);
      if (this.batches.push(batch) > history) this.batches.shift();
      this.totals.batches++;
      for (const counter of ['records', ...COUNTERS] as const) this.totals[counter] += batch[counter];
      this.keepGraph(progress);
      onBatch(this, batch);
    });
  }

  get last(): Sample | undefined {
    return this.batches.at(-1);
  }

  get status(): JobStatus {
    return this.job.runner.status;
  }

  get interval(): number {
    return this.job.settings.interval;
  }

  close(): void {
    this.subscription.unsubscribe();
  }

  private keepGraph({ id, outputs }: BatchProgress): void {
    const { graph } = this;
    const detail = detailOf(outputs);
    if (!graph || detail >= graph.detail || graph.id < this.batches[0].id) this.graph = { id, detail, ends: outputs };
  }
}

function sampleOf(progress: BatchProgress, previous: Sample | undefined, now: number): Sample {
  const { sources, outputs, state, pools, processingTime, interval } = progress;
  // The last batch of an input starts before its time.
  const began = Math.min(progress.time + progress.schedulingDelay, now - processingTime);
  // Times go only forward, even if the wall clock was set back.
  const startedAt = Math.max(began, previous?.startedAt ?? -Infinity);
  const lags = sources.flatMap(({ lag }) => lag);
  return {
    startedAt,
    elapsed: now - began,
    span: (previous && startedAt - previous.startedAt) || interval,
    lag: lags.length > 0 ? sum(lags, ({ lag }) => lag) : undefined,
    // Not first: V8 gives each object that starts with a spread a shape of its own, which makes the charts slow.
    ...progress,
    throttled: progress.throttled ?? 0,
    // A replayed batch is as late as the restart took, which says nothing of how the job is doing.
    schedulingDelay: progress.replayed ? 0 : progress.schedulingDelay,
    sources: named(sources).map((source) => ({ ...source, warning: source.warning && redact(source.warning) })),
    outputs: named(outputs).map((output) => ({ ...output, lineage: undefined })),
    state: named(state),
    pools: named(pools),
  };
}

/** With names that are safe to show and that differ, as the labels of metrics must. */
function named<T extends { readonly name: string }>(items: readonly T[]): T[] {
  const taken = new Set<string>();
  return items.map((item) => {
    const safe = redact(item.name);
    let name = safe;
    for (let n = 2; taken.has(name); n++) name = `${safe}#${n}`;
    taken.add(name);
    return { ...item, name };
  });
}
