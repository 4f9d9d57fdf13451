import { randomUUID } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';
import { MAX_TIMER } from '../../common/duration.js';
import { MicroBatchError } from '../../common/errors.js';
import type { Member } from '../../job/job.js';
import type { JobSettings } from '../../job/options.js';
import type { Crew, Cue } from '../crew.js';
import type { Run } from '../run.js';
import { TaskGroup } from '../task-group.js';
import type { TaskHost } from '../task-host.js';
import { Copy, type CopyOwner } from './copy.js';
import type { EarlierCall, Essentials } from './messages.js';
import { monitors } from './monitors.js';

export interface ParentSettings {
  readonly job: JobSettings;
  readonly essentials: Essentials;
  readonly earlier: readonly EarlierCall[];
  readonly instanceId: string | undefined;
  readonly sessionTimeout: number;
  /** How many processes to have for this many tasks, this one included. */
  processesFor(tasks: number): number;
  host(crew: Crew): TaskHost;
}

/** A place in the group, which one copy after another fills. */
interface Seat {
  copy?: Copy;
  /** A copy in it has got as far as the group, so it may hold partitions even while it is empty. */
  taken?: boolean;
  /** No other copy will fill it. */
  closed?: boolean;
}

/** How long the tasks are held back for copies that have not joined the group. */
const GATHERING = 30_000;
const MAX_DEATHS = 5;
const FIRST_PAUSE = 100;
/** After a stop's timeout, a copy has this long to close its sinks and leave the group. */
const CLOSING = 3000;

/** A run in several processes: this one's own tasks, and the copies of the program that it starts and replaces. */
export class Parent implements Run, Crew, CopyOwner {
  readonly job: JobSettings;
  readonly essentials: Essentials;
  readonly instanceId: string | undefined;
  readonly keepsPlace: boolean;
  readonly sessionTimeout: number;
  readonly group: TaskGroup;
  readonly done: Promise<void>;
  cue: Cue = 'wait';
  processes = 1;
  private readonly host: TaskHost;
  private readonly seats = new Map<Seat, Promise<void>>();
  /** Even with no `instanceId`, a copy is a static member, so that its replacement need not wait for its session. */
  private readonly family: string;
  private readonly stopping = new AbortController();
  private readonly timers: NodeJS.Timeout[] = [];
  /** The last cue that each copy was given. */
  private readonly told = new WeakMap<Copy, string>();
  private failure: { error: unknown } | undefined;
  private ended = false;

  constructor(private readonly settings: ParentSettings) {
    ({ job: this.job, essentials: this.essentials, instanceId: this.instanceId } = settings);
    this.keepsPlace = this.instanceId !== undefined;
    this.family = this.instanceId ?? `microbatch-${randomUUID()}`;
    this.sessionTimeout = settings.sessionTimeout;
    this.group = new TaskGroup(this.job.name);
    this.host = settings.host(this);
    this.host.standing$.subscribe(() => this.changed());
    this.showOwnTasks();
    this.done = this.live();
  }

  found(tasks: number): void {
    if (this.stopping.signal.aborted) return;
    if (this.timers.length === 0) this.after(GATHERING, () => this.stopWaiting());
    this.processes = Math.max(this.processes, this.settings.processesFor(tasks));
    while (this.seats.size < this.processes - 1) {
      const seat: Seat = {};
      this.seats.set(seat, this.keepFilled(seat, `${this.family}.copy-${this.seats.size + 1}`));
    }
  }

  stop(timeout?: number): void {
    this.stopping.abort();
    this.host.stop(timeout);
    for (const copy of this.copies) {
      if (copy.arrived) copy.send({ type: 'stop', timeout });
      else copy.kill();
    }
    if (timeout !== undefined) this.after(timeout + CLOSING, () => this.giveUp(timeout));
  }

  fail(error: unknown): void {
    this.failure ??= { error };
    this.stop();
  }

  /**
   * The processes start their tasks together, or the first would restore the state of all only to hand it on. They
   * also end together, or those that are left would be handed the partitions of each one that leaves.
   */
  changed(): void {
    const seats = [...this.seats.keys()];
    for (const seat of seats) seat.taken ||= seat.copy?.arrived;
    const standings = (seats: Seat[]) => [this.host.standing, ...seats.map(({ copy }) => copy?.standing ?? 'joining')];
    if (this.cue === 'wait' && !standings(seats).includes('joining')) this.startWork();
    if (this.cue === 'work' && standings(seats.filter(({ taken }) => taken)).every((one) => one === 'finished')) {
      this.cue = 'finish';
      for (const seat of seats.filter(({ taken }) => !taken)) {
        seat.closed = true;
        seat.copy?.kill();
      }
    }
    const message = { type: 'cue', cue: this.cue, processes: this.processes } as const;
    for (const copy of this.copies) {
      if (!copy.arrived || this.stopping.signal.aborted || this.told.get(copy) === JSON.stringify(message)) continue;
      this.told.set(copy, JSON.stringify(message));
      copy.send(message);
    }
  }

  private get copies(): Copy[] {
    return [...this.seats.keys()].flatMap(({ copy }) => copy ?? []);
  }

  private async live(): Promise<void> {
    await this.host.done.then(
      () => this.partEnded(),
      (error) => this.fail(error),
    );
    await Promise.all(this.seats.values());
    this.ended = true;
    this.timers.forEach(clearTimeout);
    this.group.end(this.failure);
    if (this.failure) throw this.failure.error;
  }

  /** Short of the end of the input, a process ends of itself because an output has completed, and that ends the run. */
  private partEnded(): void {
    if (this.cue !== 'finish') this.stop();
  }

  private async keepFilled(seat: Seat, instanceId: string): Promise<void> {
    const { job, keepsPlace, stopping } = this;
    const briefing = { parent: process.pid, name: job.name, earlier: this.settings.earlier, instanceId, keepsPlace };
    for (let deaths = 0; !stopping.signal.aborted && !seat.closed;) {
      const copy = (seat.copy = new Copy(this, { ...briefing, monitors: [...monitors], processes: this.processes }));
      const killed = await copy.ended;
      seat.copy = undefined;
      if (!killed) return this.partEnded();
      if (stopping.signal.aborted || seat.closed) {
        if (copy.busy && !this.failure) job.logger.warn(`${copy.label} ${killed} before it had committed its batch.`);
        return;
      }
      deaths = copy.proven ? 1 : deaths + 1;
      if (deaths >= MAX_DEATHS) return this.fail(keepsDying(copy, killed));
      // A signal to all the processes may reach this one later, and then there is nothing to replace.
      await pause(FIRST_PAUSE * 2 ** deaths, undefined, { signal: stopping.signal }).catch(() => {});
      if (!stopping.signal.aborted) job.logger.warn(`${copy.label} ${killed}. Another takes its place.`);
    }
  }

  private showOwnTasks(): void {
    const shown = new Map<Member, Member>();
    const next = (members: readonly Member[]) => {
      for (const member of members.filter((member) => !shown.has(member))) {
        shown.set(member, { ...member, pid: process.pid });
        this.group.show(shown.get(member)!);
      }
      const present = new Set(members);
      for (const [member, entry] of shown) if (!present.has(member) && shown.delete(member)) this.group.hide(entry);
    };
    this.host.group.members$.subscribe({ next, error() {} });
  }

  private startWork(): void {
    this.cue = 'work';
    this.group.announce();
  }

  private stopWaiting(): void {
    if (this.cue !== 'wait' || this.stopping.signal.aborted) return;
    const late = this.copies.filter(({ arrived }) => !arrived);
    const misnamed = late.find((copy) => copy.misnamed)?.misnamed;
    if (misnamed) return this.fail(misnamed);
    if (late.length > 0) {
      this.job.logger.warn(
        `${late[0].label} has not come to the run '${this.job.name}' in ${GATHERING / 1000} s, so the work starts ` +
          'without it. A copy runs the program from its first line, and has to make the same call.',
      );
    }
    this.cue = 'work';
    this.changed();
  }

  private giveUp(timeout: number): void {
    for (const copy of this.copies) {
      const problem = `had not stopped after ${timeout}ms, and was killed. Its batch at hand was not finished.`;
      if (copy.busy) this.failure ??= { error: new MicroBatchError('JOB_STALLED', `${copy.label} ${problem}`) };
      copy.kill();
    }
  }

  private after(ms: number, act: () => void): void {
    if (!this.ended) this.timers.push(setTimeout(act, Math.min(MAX_TIMER, ms)));
  }
}

function keepsDying(copy: Copy, killed: string): MicroBatchError {
  return new MicroBatchError(
    'LIMIT_EXCEEDED',
    `${copy.label} ${killed}. It is the last of ${MAX_DEATHS} in a row to end before all its tasks had got going. ` +
      'If memory ran out, use fewer processes or a smaller kafka.maxBufferBytes, or give them more.',
  );
}
