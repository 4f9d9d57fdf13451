import { Batch } from '../batch/batch.js';
import type { Lineage } from '../batch/lineage.js';
import { isHandMade } from '../batch/meta.js';
import { describe } from '../common/describe.js';
import { afterRxjsStep, outOfSight } from '../operators/accept.js';
import type { OutputEnd, Reader } from '../runtime/reader.js';
import type { JobScope, SinkClaim } from '../runtime/scope.js';

const OWN_SOURCES = "Start each output with job.stream(input) or another of the job's sources.";

/** One of the streams given to `job.run`. */
export class Output implements OutputEnd {
  /** The id of the last tick that it emitted. */
  emitted = 0;
  completed = false;
  startedAt: number | undefined;
  processingTime = 0;
  lineage: Lineage | undefined;
  sink: SinkClaim | undefined;
  readonly sourcesOf = new Set<JobScope>();
  readonly reader: Reader = { output: this, joined: false, states: [], senders: new Map(), meet() {} };
  readonly readers = new Set([this.reader]);

  constructor(
    readonly job: JobScope,
    private readonly position: number,
  ) {}

  get name(): string {
    const { operator, name } = this.sink ?? {};
    return `output ${this.position}${operator ? ` (${operator}${name === undefined ? '' : ` '${name}'`})` : ''}`;
  }

  /** Part of it may be subscribed to later. What lies behind RxJS's `share` looks the same. */
  get hasLooseEnd(): boolean {
    return [...this.readers].some(({ senders }) => senders.size === 0);
  }

  /** Says so if it reads a source of another job. */
  get foreign(): string | undefined {
    const other = [...this.sourcesOf].find((job) => job !== this.job);
    return other && `reads a source of another job ('${other.name}'). ${OWN_SOURCES}`;
  }

  /** What is wrong with a value that it has emitted during this tick, if anything. */
  faultIn(batch: Batch<unknown>, tick: number): string | undefined {
    if (!(batch instanceof Batch)) {
      const fix = 'End each output with a sink, such as foreachBatch or print.';
      return `emitted ${describe(batch)}, not a batch. ${afterRxjsStep(batch)} ${fix}`;
    }
    const made = isHandMade(batch.meta);
    if (tick === 0 || (!made && batch.meta.timeline !== this.job))
      return this.foreign ?? `emitted a batch that is not the job's. ${OWN_SOURCES}`;
    // A window lets out what it holds when something upstream of it completes. The output is about to complete too.
    if (
      (this.emitted === tick || (!made && batch.id !== tick)) &&
      batch.meta.tick !== 'ending' &&
      !(made && this.job.flushing)
    )
      return "emitted two batches for one tick. Give each stream to job.run by itself, or combine them with union, not RxJS's merge.";
    return outOfSight(batch.meta, this.job);
  }
}
