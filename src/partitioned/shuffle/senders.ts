import type { InputStatus } from '../../batch/meta.js';
import { decodeValue } from '../../state/codec.js';
import type { StateMap } from '../../state/state-map.js';
import type { Report } from './messages.js';

/** What a task can tell of one sender, besides what that has reported. */
export interface Evidence {
  /** The run of the group. */
  readonly run: string | undefined;
  /** The origins of a sender that has not reported for this long are no longer waited for. */
  readonly idle: number;
  /** Messages of the sender are waiting here, or may be. */
  backlog(sender: number): 'cut' | boolean;
  /** Where the sender's partition of a topic ends, if that is known. */
  endOf(topic: string, sender: number): number | undefined;
}

/** How long a report may take to come, after a record has reached its sender. */
export const patienceFor = (interval: number): number => Math.max(1000, 3 * interval);

/**
 * What one task knows of all the tasks that send to it. An idle one sends nothing, and nor does a dead one. They are told
 * apart by whether its input has gone past its last report, so no task needs to send a sign of life.
 */
export class Senders {
  /** Those that have reported in the batch at hand. */
  private readonly fresh = new Set<number>();
  /** The batch time of each one's last report in this run. */
  private readonly heardAt = new Map<number, number>();
  /** The batch time since which each has had input that it has not reported. */
  private readonly silentSince = new Map<number, number>();

  /** @param reports Part of the checkpoint format. */
  constructor(
    private readonly reports: StateMap<number, Report>,
    private readonly patience: number,
  ) {}

  /** Says whether the sender has started afresh, with another checkpoint. */
  hear(sender: number, encoded: Uint8Array): boolean {
    const [before, report] = [this.reports.get(sender), decodeValue(encoded) as Report];
    this.reports.set(sender, report.inputs ? report : { ...report, inputs: before?.inputs, read: before?.read });
    this.fresh.add(sender);
    return before !== undefined && before.checkpoint !== report.checkpoint;
  }

  allEnded(count: number, run: string | undefined): boolean {
    for (let sender = 0; sender < count; sender++) if (!run || this.reports.get(sender)?.endedIn !== run) return false;
    return true;
  }

  anyBehind(count: number): boolean {
    for (let sender = 0; sender < count; sender++) if (this.reports.get(sender)?.behind ?? true) return true;
    return false;
  }

  /** The topics that they have reported reading. */
  topics(count: number): Set<string> {
    const topics = new Set<string>();
    for (let sender = 0; sender < count; sender++)
      for (const [topic] of this.reports.get(sender)?.read ?? []) topics.add(topic);
    return topics;
  }

  /** How each origin before the shuffle stands, as of the batch of this time. */
  statuses(label: string, count: number, time: number, evidence: Evidence): InputStatus[] {
    const statuses = new Map<string, InputStatus>();
    const add = (status: InputStatus) => statuses.set(status.origin, slower(statuses.get(status.origin), status));
    for (let sender = 0; sender < count; sender++) {
      const report = this.reports.get(sender);
      const ended = evidence.run !== undefined && report?.endedIn === evidence.run;
      if (!report?.inputs && !ended) add({ origin: label, behind: true, unheard: true });
      if (!report?.inputs) continue;
      const backlog = !ended && evidence.backlog(sender);
      const silence = ended ? undefined : this.silence(sender, report, time, evidence);
      if (this.fresh.has(sender)) this.heardAt.set(sender, time);
      // One that may have been given up as idle has to be waited for again as soon as it has input.
      const wasIdle = time - (this.heardAt.get(sender) ?? -Infinity) >= evidence.idle;
      const behind = backlog !== false || (silence !== undefined && (wasIdle || silence >= this.patience));
      for (const input of report.inputs) {
        if (ended && input.unheard) continue;
        const status: Mutable<InputStatus> = { ...input, behind: behind || (input.behind && !ended) };
        if (ended) delete status.uncertain;
        if (silence !== undefined) status.uncertain = true;
        if (backlog === 'cut') status.unordered = true;
        add(status);
      }
    }
    this.fresh.clear();
    return [...statuses.values()];
  }

  /** For how long the sender may have had input that it has not reported, if it may. */
  private silence(sender: number, { read = [] }: Report, time: number, { endOf }: Evidence): number | undefined {
    const current = ([topic, offset]: readonly [string, number]) => offset >= (endOf(topic, sender) ?? Infinity);
    if (this.fresh.has(sender) || read.every(current)) return void this.silentSince.delete(sender);
    if (!this.silentSince.has(sender)) this.silentSince.set(sender, time);
    return time - this.silentSince.get(sender)!;
  }
}

type Mutable<T> = { -readonly [K in keyof T]: T[K] };

/** An origin whose records come through several tasks has come only as far as the slowest of them says. */
function slower(one: InputStatus | undefined, other: InputStatus): InputStatus {
  if (!one) return other;
  const status: Mutable<InputStatus> = { ...one, ...other, behind: one.behind || other.behind };
  if (status.watermark !== undefined)
    status.watermark = Math.min(one.watermark ?? -Infinity, other.watermark ?? -Infinity);
  if (status.reached) {
    const least = (key: string) => Math.min(one.reached?.[key] ?? -Infinity, other.reached?.[key] ?? -Infinity);
    status.reached = Object.fromEntries(Object.keys(status.reached).map((key) => [key, least(key)]));
  }
  return status;
}
