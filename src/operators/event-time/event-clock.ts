import { passesTime, type Meta } from '../../batch/meta.js';
import type { Partition } from '../../batch/partition.js';
import { runsOf, type Plan } from '../../batch/plan.js';
import { notAPromise } from '../../batch/records.js';
import { describe } from '../../common/describe.js';
import { REAL_TIME, Watermark } from '../../state/event-time/watermark.js';
import type { StateSpace } from '../../state/state-space.js';
import type { Reporter } from '../machine.js';
import { MINUTE, type WatermarkSettings } from './options.js';

/** The furthest from the epoch that a `Date` can be. */
const MAX_TIME = 8.64e15;

const STANDSTILL = 5 * MINUTE;

/** How an operator reads the records of one of its streams. */
export interface RecordReader<T> {
  /** Counts the operator's streams from 0. */
  readonly stream: number;
  timestamp(record: T): unknown;
  /** Returns `false` if the record is late. */
  take(record: T, time: number, watermark: number): boolean;
}

/** An operator's watermark, and its account of the records that it leaves out. */
export class EventClock<T> {
  readonly watermark: Watermark;
  private readonly idle: number;
  /** The origins that more than one source has, whose records therefore count as mixed. */
  private readonly ambiguous = new Set<string | undefined>();
  private highest = -Infinity;
  /** When the watermark last moved, and the highest timestamp then. */
  private moved: { time: number; watermark: number; highest: number } | undefined;

  constructor(
    private readonly settings: WatermarkSettings<T>,
    space: StateSpace,
    first: Meta,
    private readonly reporter: Reporter,
    { horizon, streams = 1 }: { horizon(time: number): number; streams?: number },
  ) {
    const { lateness, maxJump, loneJump, idle = Math.max(MINUTE, 10 * (first.slide ?? 0)) } = settings;
    this.idle = idle;
    const pauses = settings.idle === undefined ? 2 : 0;
    reporter.followsEventTime();
    this.watermark = new Watermark(
      space.cell('watermark'),
      { operator: reporter.label, lateness, idle, pauses, maxJump, loneJump, horizon },
      streams,
    );
  }

  /** Starts a tick, and says whether event time takes part in it. One between the slides of a window shows nothing. */
  begin(meta: Meta): boolean {
    const origins = new Set<string>();
    this.ambiguous.clear();
    for (const { origin } of meta.inputs) (origins.has(origin) ? this.ambiguous : origins).add(origin);
    this.watermark.begin(meta);
    this.reporter.task?.follows(meta.inputs, this.idle);
    return passesTime(meta) || meta.tick === 'ending';
  }

  readAll<R extends T>(plan: Plan<R>, reader: RecordReader<R>): void {
    for (const run of runsOf(plan)) this.read(run, reader);
  }

  /** Reads records that all have one origin. */
  read<R extends T>(partition: Partition<R>, { stream, timestamp, take }: RecordReader<R>): void {
    const watermark = this.watermark.value;
    const seen = this.watermark.timestampsOf(
      stream,
      this.ambiguous.has(partition.origin) ? undefined : partition.origin,
    );
    partition.forEach((record) => {
      const time = timestamp(record);
      if (typeof time !== 'number' || !(Math.abs(time) <= MAX_TIME)) return this.invalid(record, time);
      seen.add(time);
      if (!take(record, time, watermark)) this.late(record, time);
    });
    this.highest = Math.max(this.highest, seen.highest);
  }

  /** Ends a tick. */
  advance(meta: Meta): void {
    const { highest, reporter } = this;
    this.watermark.advance(meta);
    reporter.task?.observed(reporter.label, meta.inputs, (origin) => this.watermark.latestOf(origin));
    if (meta.time >= REAL_TIME && highest * 1000 >= REAL_TIME && highest * 1000 < 2 * meta.time) {
      reporter.warnOnce(
        'seconds',
        () =>
          `the timestamp ${highest} is in January 1970, and looks like seconds since the epoch. ` +
          'Timestamps are in milliseconds: multiply by 1000.',
      );
    }
    this.noteStandstill(meta);
    const future = this.watermark.disbelieved();
    if (future === undefined) return;
    reporter.warnOnce(
      'future',
      () =>
        `the timestamp ${future} is far after the batch's time ${meta.time}, so it does not move the watermark. ` +
        'Check that timestamps are in milliseconds. If they do run so far ahead of the clock, raise maxJump.',
    );
  }

  /** Nothing is lost while the watermark stands still, but nothing comes out either, and state grows. */
  private noteStandstill({ time, slide = 0 }: Meta): void {
    const { highest, watermark, settings } = this;
    if (this.moved?.watermark !== watermark.value || this.moved.highest === -Infinity)
      this.moved = { time, watermark: watermark.value, highest };
    const waited = time - this.moved.time;
    if (waited <= Math.max(STANDSTILL, 30 * slide) || highest - this.moved.highest <= settings.maxJump) return;
    this.reporter.warnOnce(
      'standstill',
      () =>
        `records keep coming, but the watermark has not moved for ${Math.round(waited / MINUTE)} minutes, so state grows. That is because ${watermark.obstacle}.`,
    );
  }

  /** Accounts for a record that is left out. */
  late(record: T, timestamp: number): void {
    const { value: watermark, mixing, passedIdle } = this.watermark;
    this.reporter.count('late', 1);
    if (this.settings.onLate)
      return this.reporter.watch('onLate', this.settings.onLate(record, { timestamp, watermark }));
    this.reporter.warnOnce(
      'late',
      () =>
        `a record of time ${timestamp} came after the watermark had reached ${watermark}, and is left out. ` +
        `Raise lateness, or pass onLate to handle such records.${passedIdle ? IDLE : ''}${mixing ? MIXED : ''}${this.counted}`,
    );
  }

  private invalid(record: T, timestamp: unknown): void {
    notAPromise(timestamp, 'a timestamp');
    this.reporter.count('invalid', 1);
    if (this.settings.onInvalid)
      return this.reporter.watch('onInvalid', this.settings.onInvalid(record, { timestamp }));
    this.reporter.warnOnce(
      'invalid',
      () =>
        `a record's timestamp is ${describe(timestamp)}, so it is left out. ` +
        `Return milliseconds since the epoch, or pass onInvalid to handle such records.${this.counted}`,
    );
  }

  private get counted(): string {
    return this.reporter.counts ? ' job.progress$ counts them.' : '';
  }
}

const IDLE =
  ' The watermark had gone on without an input that was silent for longer than idle.' +
  ' To wait for input that comes in spells, such as hourly files, pass idle: false.';

const MIXED =
  ' A step before this one mixes source partitions, which may hide that one is behind the others.' +
  ' Record-wise steps, mapRecordsAsync and lookup keep them apart.';
