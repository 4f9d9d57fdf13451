import { planOf } from '../../batch/plan.js';
import { childOf } from '../../clients/files/file-system.js';
import { Waits } from '../../clients/files/waits.js';
import type { Slice, Source, SourceContext, TickFeedback } from '../../job/source.js';
import type { StateMap } from '../../state/state-map.js';
import type { MemoryGauge } from '../memory-gauge.js';
import { ReadAhead } from '../read-ahead.js';
import type { FileRange } from './backlog.js';
import { keyOf } from './copies.js';
import { type Portion, type Span, spanOf, whereIs } from './group.js';
import { Hold } from './hold.js';
import { Watcher } from './watcher.js';
import type { FileStreamSettings } from './file-stream-options.js';
import type { FileRecord } from './ledger.js';
import { countOf, partitionsOf } from './partitions.js';
import { replayRanges } from './replay.js';

/** What is logged for a batch. It is part of the checkpoint format. */
export interface FileLog {
  readonly ranges: readonly FileRange[];
  readonly partitions: number;
  /** `Hold.holding` after this batch. */
  readonly holding?: boolean;
}

/** While a look at the directory takes longer than this, it may have files that event time must not pass by. */
const SLOW = 1000;

const LEAST_BYTES = 32 * 2 ** 20;
/** Records that wait outlive the young generation, and V8 lets several times their size in garbage gather. */
const IN_MEMORY = 16 * 2 ** 20;

const weightOf = (portions: readonly Portion[]) => portions.reduce((sum, { group }) => sum + group.weight, 0);

/** The job's side of `fileStream`: moves what the watcher has read into batches, and into the saved state. */
export class FileSource<T> implements Source<T, FileLog> {
  readonly operator = 'fileStream';
  readonly name: string | undefined;
  private context!: SourceContext;
  private files!: StateMap<string, FileRecord>;
  private hold!: Hold;
  private waits!: Waits;
  private readAhead!: ReadAhead;
  /** Of the batch at hand, unless it is a replay. */
  private size: { taken: number; decoded: number; left: number; gauge: MemoryGauge } | undefined;
  /** Where each batch's records are from. It does not keep them alive. */
  private readonly spans = new WeakMap<FileLog, readonly Span[]>();
  private watcher: Watcher | undefined;
  private running: Promise<unknown> = Promise.resolve();
  /** How the watcher finished, once it has. */
  private outcome: { error?: unknown } | undefined;
  private stopping = false;
  private namesAtStart: Set<string> | undefined;

  constructor(
    private settings: FileStreamSettings,
    readonly defaultName: string,
  ) {
    this.name = settings.name;
  }

  /** Call as `job.run` is called, so that a file written on the program's next line counts as new. */
  markStart(): void {
    const { existing, fs, path, recursive } = this.settings;
    const names = existing || this.namesAtStart ? undefined : fs.namesNow(path, recursive);
    if (names) this.namesAtStart = new Set(names);
  }

  async open(context: SourceContext): Promise<void> {
    this.context = context;
    const warn = (message: string) => context.logger.warn(`fileStream '${context.name}': ${message}`);
    const { fs, ownFormat, maxBufferBytes: fixed = ownFormat ? LEAST_BYTES : undefined } = this.settings;
    this.readAhead = new ReadAhead({
      interval: context.interval,
      fixed,
      least: LEAST_BYTES,
      inMemory: IN_MEMORY,
      warn,
    });
    this.waits = new Waits(fs, warn);
    this.settings = { ...this.settings, fs: this.waits.fs };
    context.waitingOn(this.waits.describe);
    this.files = context.state.map('files');
    this.hold = new Hold(context, this.settings);
    const started = context.state.cell<boolean>('started');
    if (!context.willReplay) await this.startWatcher(!started.get() && !this.settings.existing);
    started.set(true);
  }

  take(): Slice<T, FileLog> {
    const { backlog, unread, behind } = this.watcher!;
    this.waits.warnIfBlocked();
    const lagging = behind || this.waits.longest > SLOW || backlog.full || !backlog.fitsOneBatch;
    const taken = backlog.take(this.hold.overdue, this.stopping);
    const { portions, ranges, changes } = taken;
    for (const change of changes) {
      if ('forget' in change) this.files.delete(change.forget);
      else this.files.set(change.file.id, change.file);
    }
    const last = this.outcome !== undefined && !('error' in this.outcome) && backlog.records === 0;
    const status = this.hold.after(taken, [unread, backlog.fileIds()], lagging);
    const log = { ranges, partitions: this.settings.partitions, holding: this.hold.holding };
    const decoded = weightOf(portions.filter(({ group }) => !group.onDisk));
    this.size = { taken: weightOf(portions), decoded, left: backlog.weight, gauge: this.readAhead.gauge() };
    return {
      ...this.sliceOf(portions, log, this.size.gauge),
      last,
      inputs: [{ origin: this.context.name, periodic: true, ...status }],
    };
  }

  async replay(log: FileLog): Promise<Slice<T, FileLog>> {
    const known = (id: string) => this.files.get(id) !== undefined;
    const portions = await replayRanges(this.settings, log.ranges, this.context, this.readAhead, known);
    for (const { file, from } of log.ranges) {
      if (from > 0 && !this.files.get(file.id)) this.forgetFormer(file, from);
      this.files.set(file.id, file);
    }
    this.hold.holding = log.holding ?? false;
    await this.startWatcher(false);
    return this.sliceOf(portions, log, this.readAhead.gauge());
  }

  locate(_: T, index: number, log: FileLog): string | undefined {
    for (const span of this.spans.get(log) ?? []) {
      if (index < span.count) return `${childOf(this.settings.path, span.place)} ${whereIs(span, index)}`;
      index -= span.count;
    }
    return undefined;
  }

  committed(feedback: TickFeedback): void {
    if (this.size) this.readAhead.observe(this, { ...this.size, ...this.size.gauge.usage() }, feedback);
    this.watcher!.backlog.wakeIfRoom();
    this.reportOutcome();
  }

  /** Files can be read again after a restart, but only a checkpoint knows that they have to be. */
  stop(): boolean {
    this.stopping = true;
    this.watcher?.stop();
    const failed = this.outcome !== undefined && 'error' in this.outcome;
    if (this.context.state.saved) return failed && this.watcher!.backlog.hasChanges;
    return (this.watcher?.backlog.records ?? 0) > 0;
  }

  async close(): Promise<void> {
    this.watcher?.stop();
    await this.running;
  }

  private async startWatcher(skipExisting: boolean): Promise<void> {
    const { interval, logger, signal } = this.context;
    signal.throwIfAborted();
    const watcher = (this.watcher = new Watcher(
      this.settings,
      Array.from(this.files, ({ value }) => value),
      logger,
      this.readAhead,
    ));
    const found = await watcher.scanner.scan();
    for (const file of skipExisting ? found.flatMap(({ files }) => files) : [])
      if (this.wasThere(file.place)) this.files.set(file.id, watcher.skip(file));
    this.namesAtStart = undefined;
    if (this.stopping) return;

    const finish = (outcome: { error?: unknown }) => {
      if (watcher.stopped) return;
      this.outcome = outcome;
      this.reportOutcome();
    };
    this.waits.inBackground = !this.settings.untilEnd;
    const poll = this.settings.pollInterval ?? Math.min(interval, 1000);
    this.running = watcher.run(found, poll).then(
      () => finish({}),
      (error: unknown) => finish({ error }),
    );
  }

  /** A mended or packed file has a new id. The log does not say which record it went on from. */
  private forgetFormer(file: FileRecord, from: number): void {
    const former = Array.from(this.files, ({ value }) => value).find(
      (record) => !record.done && record.taken === from && (record.head === file.head || keyOf(record) === keyOf(file)),
    );
    if (former) this.files.delete(former.id);
  }

  private wasThere(place: string): boolean {
    const { namesAtStart } = this;
    return !namesAtStart || place.split('/').some((_, n, names) => namesAtStart.has(names.slice(0, n + 1).join('/')));
  }

  /** Tells the job of the end or the failure once one more batch will hold all that came before it. */
  private reportOutcome(): void {
    if (!this.outcome || this.watcher!.stopped || !this.watcher!.backlog.fitsOneBatch) return;
    if ('error' in this.outcome) this.context.fail(this.outcome.error);
    else this.context.end();
  }

  private sliceOf(portions: readonly Portion[], log: FileLog, gauge: MemoryGauge): Slice<T, FileLog> {
    this.spans.set(log, portions.map(spanOf));
    const { path, withFile } = this.settings;
    const partitions = partitionsOf<T>(portions, log.partitions, {
      origin: this.context.name,
      directory: withFile ? path : undefined,
      gauge,
    });
    return { plan: planOf(this.operator, 'source', partitions), log, records: countOf(portions) };
  }
}
