// What runPartitioned does in a process that another has started.
import { isMainThread } from 'node:worker_threads';
import { NEVER } from 'rxjs';
import { MicroBatchError } from '../../common/errors.js';
import { isCopy } from '../../common/is-copy.js';
import type { Member } from '../../job/job.js';
import type { Crew, Cue } from '../crew.js';
import type { Run } from '../run.js';
import type { TaskHost } from '../task-host.js';
import { matchCall, noteCall } from './calls.js';
import {
  type Briefing,
  type Essentials,
  type FromCopy,
  type FromParent,
  ownBriefing,
  REPORT_EVERY,
  unwrap,
  wrap,
} from './messages.js';
import { packError } from './packed-error.js';
import { dieWithParent } from './parent-watch.js';

/** How long the program's own work, such as writing a log, has to end after the tasks have. */
const LINGER = 1000;

const never = () => new Promise<never>(() => {});

/** If the parent has gone, so will this process. */
const tell = (message: FromCopy) => new Promise((sent) => process.send?.(wrap(message), undefined, undefined, sent));

// On loading, since the program may take long to reach its call.
if (isCopy() && isMainThread) {
  dieWithParent(ownBriefing().parent);
  process.on('uncaughtExceptionMonitor', (error) => void tell({ type: 'threw', error: packError(error) }));
}

/**
 * Takes part in the run that this copy was started for. Any other is the parent's alone: here it only ends as it had
 * ended there, so that the program takes the same path to its call. The events of all of them are the parent's.
 */
export function runInCopy(name: string, essentials: Essentials, host: (crew: Crew) => TaskHost): Run {
  const briefing = ownBriefing();
  const call = matchCall(name, briefing.name, briefing.earlier);
  const silent = { group: { name, progress$: NEVER, members$: NEVER }, done: never(), stop() {} };
  noteCall(name);
  if (call === 'own') {
    void tell({ type: 'arrived', essentials });
    const work = new WorkOfCopy(briefing, host);
    return { ...silent, stop: (timeout) => work.stop(timeout) };
  }
  void tell({ type: 'passed', name });
  const { outcome } = call;
  if (!outcome) return silent;
  const done =
    outcome === 'done' ? Promise.resolve() : Promise.reject(new MicroBatchError(outcome.code, outcome.message));
  return { ...silent, done };
}

/** Runs a copy's tasks, keeps the parent informed, and ends the process after them. */
class WorkOfCopy implements Crew {
  readonly instanceId: string;
  readonly keepsPlace: boolean;
  cue: Cue = 'wait';
  processes: number;
  private readonly host: TaskHost;
  private readonly serials = new WeakMap<Member, number>();
  private lastSerial = 0;
  private members: readonly Member[] = [];
  private signalled = false;

  constructor(briefing: Briefing, host: (crew: Crew) => TaskHost) {
    ({ instanceId: this.instanceId, keepsPlace: this.keepsPlace, processes: this.processes } = briefing);
    this.host = host(this);
    process.on('message', (message) => this.hear(unwrap<FromParent>(message)));
    // Before the program's own listeners, which are likely to call stop().
    for (const signal of ['SIGINT', 'SIGTERM'] as const) process.prependListener(signal, () => this.leave(signal));
    this.host.group.members$.subscribe({ next: (members) => this.follow(members), error() {} });
    void this.live();
  }

  /** The program's own call stops the whole run, unless it only answers a signal to this process. */
  stop(timeout?: number): void {
    if (!this.signalled) void tell({ type: 'stop', timeout });
    this.host.stop(timeout);
  }

  private async live(): Promise<void> {
    const reporting = setInterval(() => this.report(), REPORT_EVERY);
    const changes = this.host.standing$.subscribe(() => this.report());
    const error = await this.host.done.then(() => undefined, packError);
    clearInterval(reporting);
    changes.unsubscribe();
    this.report();
    await tell({ type: 'ended', error });
    exitSoon();
  }

  private hear(message: FromParent | undefined): void {
    if (message?.type === 'cue') ({ cue: this.cue, processes: this.processes } = message);
    if (message?.type === 'stop') this.host.stop(message.timeout);
  }

  private leave(signal: string): void {
    this.signalled = true;
    void tell({ type: 'signalled', signal });
    this.host.stop();
  }

  private follow(members: readonly Member[]): void {
    this.members = members;
    for (const member of members.filter((member) => !this.serials.has(member))) {
      const serial = ++this.lastSerial;
      this.serials.set(member, serial);
      member.job.progress$.subscribe((progress) => void tell({ type: 'progress', serial, progress }));
    }
    this.report();
  }

  private report(): void {
    const tasks = this.members.map((member) => {
      const { phase, error, tick } = member.job.runner.status;
      const status = { phase, tick, error: phase === 'failed' ? packError(error) : undefined };
      return { partition: member.partition!, serial: this.serials.get(member)!, status };
    });
    void tell({ type: 'report', standing: this.host.standing, tasks });
  }
}

/** The program is still awaiting the run, and may hold a connection that it would have closed after that. */
function exitSoon(): void {
  const flushed = (stream: NodeJS.WriteStream) => new Promise((resolve) => stream.write('', resolve));
  const exit = () => void Promise.all([process.stdout, process.stderr].map(flushed)).then(() => process.exit(0));
  process.channel?.unref();
  process.once('beforeExit', () => process.exit(0));
  setTimeout(exit, LINGER).unref();
}
