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
  private heardAt = 0;

  constructor(
    readonly settings: JobSettings,
    partition: number,
    pid: number,
  ) {
    this.member = { job: this, partition, pid };
  }

  /** A copy that has fallen silent is held up by something, though it could not say that a batch had begun. */
  get status(): JobStatus {
    const { phase, tick, error } = this.reported;
    const now = this.settings.scheduler.now();
    const silent = phase === 'running' && !tick && now - this.heardAt > 2 * REPORT_EVERY;
    const waitingFor = [`process ${this.member.pid}, which does not answer`];
    return {
      phase,
      now,
      error: error && unpackError(error),
      tick: silent ? { id: this.lastId + 1, startedAt: this.heardAt, step: 'outputs', waitingFor } : tick,
    };
  }

  update(status: TaskReport['status']): void {
    this.reported = status;
    this.heardAt = this.settings.scheduler.now();
  }

  committed(progress: BatchProgress): void {
    this.batches++;
    this.lastId = progress.id;
    this.update({ phase: this.reported.phase === 'stopping' ? 'stopping' : 'running' });
    this.progress$.next(progress);
  }
}
