import { Subject } from 'rxjs';
import type { Member, MemberJob } from '../../job/job.js';
import type { JobSettings } from '../../job/options.js';
import type { BatchProgress } from '../../job/progress.js';
import type { JobStatus } from '../../job/status.js';
import { REPORT_EVERY, type TaskReport } from './messages.js';
import { unpackError } from './packed-error.js';

/** A task of a copy, as its parent last heard of it. */
export class RemoteTask implements MemberJob {
  readonly progress$ = new Subject<BatchProgress>();
  readonly runner = this;
  readonly member: Member;
  /** It has committed this many batches. */
  batches = 0;
  private lastId = 0;
  private reported: TaskReport['status'] = { phase: 'starting' };
  /** There is no time once its process has gone. */
  private heardAt: number | undefined;

  constructor(
    readonly settings: JobSettings,
    partition: number,
    pid: number,
  ) {
    this.member = { job: this, partition, pid };
  }

  /** A copy that has fallen silent is held up by something, whatever it last said that it was doing. */
  get status(): JobStatus {
    const { phase, tick, error } = this.reported;
    const now = this.settings.scheduler.now();
    const { heardAt = now } = this;
    const silent = !tick && now - heardAt > 2 * REPORT_EVERY && phase !== 'stopped' && phase !== 'failed';
    const waitingFor = [`process ${this.member.pid}, which does not answer`];
    return {
      phase,
      now,
      error: error && unpackError(error),
      tick: silent ? { id: this.lastId + 1, startedAt: heardAt, step: 'outputs', waitingFor } : tick,
    };
  }

  update(status: TaskReport['status']): void {
    this.reported = status;
    this.heardAt = this.settings.scheduler.now();
  }

  /** Until another process has taken it up, it stays on show as starting. */
  abandon(): void {
    this.reported = { phase: 'starting' };
    this.heardAt = undefined;
  }

  committed(progress: BatchProgress): void {
    this.batches++;
    this.lastId = progress.id;
    this.update({ phase: this.reported.phase === 'stopping' ? 'stopping' : 'running' });
    this.progress$.next(progress);
  }
}
