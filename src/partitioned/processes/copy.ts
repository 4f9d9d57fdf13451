import { MicroBatchError, messageOf } from '../../common/errors.js';
import type { JobSettings } from '../../job/options.js';
import type { Standing } from '../crew.js';
import type { TaskGroup } from '../task-group.js';
import { hasCalled } from './calls.js';
import { CopyProcess, type Exit } from './copy-process.js';
import {
  type Briefing,
  type Essentials,
  type FromCopy,
  type FromParent,
  REPORT_EVERY,
  type TaskReport,
} from './messages.js';
import { unpackError } from './packed-error.js';
import { RemoteTask } from './remote-task.js';

/** What a copy needs of the run that it belongs to. */
export interface CopyOwner {
  readonly job: JobSettings;
  readonly essentials: Essentials;
  readonly group: TaskGroup;
  readonly sessionTimeout: number;
  /** It has come to its call, or its standing may have changed. */
  changed(): void;
  stop(timeout?: number): void;
  fail(error: unknown): void;
}

/** A copy has shown that it can work when each of its tasks has committed this many batches, or it has stood by for long. */
const PROVING_BATCHES = 3;
const PROVING_TIME = 60_000;
const SAME_NAME = 'Work the name out in the same way in every process, or pass it on in process.env.';

/** The life of one copy, as its parent sees it. */
export class Copy {
  /** Resolves with how it was killed, if it was. Any other bad end has been reported to the owner by then. */
  readonly ended: Promise<string | undefined>;
  /** It has come to its call of `runPartitioned`. */
  arrived = false;
  proven = false;
  standing: Standing = 'joining';
  private readonly process: CopyProcess;
  private readonly tasks = new Map<number, RemoteTask>();
  private readonly passed = new Set<string>();
  private readonly startedAt = performance.now();
  /** Counted by a timer, so that the time in which the parent itself was busy or suspended is left out. */
  private silence = 0;
  private killed: string | undefined;
  private thrown: { cause: unknown } | undefined;
  private finished = false;

  constructor(
    private readonly owner: CopyOwner,
    briefing: Briefing,
  ) {
    this.process = new CopyProcess(briefing, (message) => this.hear(message));
    const listening = setInterval(() => this.listen(), REPORT_EVERY);
    this.ended = this.process.exited.then((exit) => {
      clearInterval(listening);
      return this.judge(exit);
    });
  }

  get label(): string {
    return `runPartitioned: process ${this.process.pid}, a copy of this program,`;
  }

  /** Whether it has work that a kill would cut short. */
  get busy(): boolean {
    return this.tasks.size > 0 && !this.finished;
  }

  /** The error, if it has used a name that its parent never has. */
  get misnamed(): MicroBatchError | undefined {
    const other = [...this.passed].find((name) => !hasCalled(name));
    if (other === undefined || this.arrived) return undefined;
    const problem = `has the name '${other}' where its parent has '${this.owner.job.name}'`;
    return new MicroBatchError('INVALID_JOB', `${this.label} ${problem}. ${SAME_NAME}`);
  }

  send(message: FromParent): void {
    if (this.arrived) this.process.send(message);
  }

  /** `how` completes "The process …". */
  kill(how = 'was stopped'): void {
    this.killed ??= how;
    this.process.kill();
  }

  private listen(): void {
    if (!this.arrived) return;
    const { sessionTimeout, job } = this.owner;
    const silence = (this.silence += REPORT_EVERY);
    const patience = sessionTimeout + job.stallTimeout;
    if (silence >= patience) this.kill(`gave no sign of life for ${Math.round(patience / 1000)} s, and was killed`);
    // It may hold the lock of a directoryCheckpoint. If its tasks came here first, this thread would wait on that for good.
    else if (silence >= sessionTimeout / 3 && this.process.frozen) this.kill('was frozen, and was killed');
  }

  private hear(message: FromCopy): void {
    const { owner } = this;
    this.silence = 0;
    switch (message.type) {
      case 'passed':
        return void this.passed.add(message.name);
      case 'arrived':
        this.arrived = true;
        this.compare(message.essentials);
        return owner.changed();
      case 'report':
        this.standing = message.standing;
        this.follow(message.tasks);
        return owner.changed();
      case 'progress':
        return this.tasks.get(message.serial)?.committed(message.progress);
      case 'signalled':
        return void (this.killed ??= `was stopped by ${message.signal}`);
      case 'threw':
        return void (this.thrown = { cause: unpackError(message.error) });
      case 'stop':
        return owner.stop(message.timeout);
      case 'ended':
        this.finished = true;
        if (message.error) owner.fail(unpackError(message.error));
    }
  }

  /** With another store, say, a partition would change hands without its state. */
  private compare(theirs: Essentials): void {
    const [option, ours] = Object.entries(this.owner.essentials).find(([key, ours]) => theirs[key] !== ours) ?? [];
    if (option === undefined) return;
    const problem = `has ${theirs[option]} for ${option}, where its parent has ${ours}`;
    const advice = 'Work it out in the same way in every process, or pass it on in process.env.';
    this.owner.fail(new MicroBatchError('INVALID_JOB', `${this.label} ${problem}. ${advice}`));
  }

  private follow(reports: readonly TaskReport[]): void {
    const { job, group } = this.owner;
    for (const { serial, partition, status } of reports) {
      const known = this.tasks.get(serial);
      const task = known ?? new RemoteTask(job, partition, this.process.pid);
      task.update(status);
      this.tasks.set(serial, task);
      if (!known) group.show(task.member);
    }
    const present = new Set(reports.map(({ serial }) => serial));
    for (const [serial, task] of this.tasks) {
      if (!present.has(serial) && this.tasks.delete(serial)) group.hide(task.member);
    }
    this.proven ||=
      this.tasks.size > 0
        ? [...this.tasks.values()].every(({ batches }) => batches >= PROVING_BATCHES)
        : this.standing !== 'joining' && performance.now() - this.startedAt > PROVING_TIME;
  }

  private judge(exit: Exit): string | undefined {
    if ('signal' in exit && !this.finished) this.killed ??= `was killed by ${exit.signal}`;
    if (this.killed) for (const task of this.tasks.values()) task.abandon();
    else if (!this.finished) this.owner.fail(this.misnamed ?? this.errorFor(exit));
    return this.killed;
  }

  private errorFor(exit: Exit): MicroBatchError {
    if ('notStarted' in exit) {
      const cause = exit.notStarted;
      const problem = `could not start a copy of this program: ${messageOf(cause)}`;
      const advice = "Use fewer processes, or raise the system's limit.";
      return new MicroBatchError('LIMIT_EXCEEDED', `runPartitioned: ${problem}. ${advice}`, { cause });
    }
    const { thrown } = this;
    const code = 'code' in exit ? exit.code : 0;
    const failed = thrown !== undefined && code !== 0;
    const how = failed ? `failed (${messageOf(thrown.cause)})` : `exited with code ${code}`;
    if (this.arrived) {
      const advice = failed ? '' : ' To end the run, call its stop() and not process.exit().';
      return new MicroBatchError('USER_CODE', `${this.label} ${how}.${advice}`, failed ? thrown : {});
    }
    return new MicroBatchError(
      failed ? 'USER_CODE' : 'INVALID_JOB',
      `${this.label} ${how} before it came to the run '${this.owner.job.name}'. A copy runs the program from its ` +
        'first line, and has to make the same call. Put what must happen only once inside if (!isCopy()).',
      failed ? thrown : {},
    );
  }
}
