import type { Subscription } from 'rxjs';
import type { JobGroup, Member, MemberJob } from '../job/job.js';
import { Metrics } from './metrics.js';
import { redact } from '../common/redact.js';
import { WatchedJob } from './watched-job.js';

/** Follows a job or a group, with a {@link WatchedJob} for each job that it has now. */
export class Watch {
  readonly name: string;
  readonly metrics: Metrics;
  tasks: readonly WatchedJob[] = [];
  phase: 'starting' | 'running' | 'stopped' | 'failed' = 'starting';
  error: unknown;
  private readonly subscription: Subscription;

  constructor(
    group: JobGroup,
    private readonly history: number,
  ) {
    this.name = redact(group.name);
    this.metrics = new Metrics(this.name);
    this.subscription = group.members$.subscribe({
      next: (members) => {
        this.phase = 'running';
        this.follow(members);
      },
      error: (error) => {
        this.phase = 'failed';
        this.error = error;
      },
      complete: () => (this.phase = 'stopped'),
    });
  }

  /** The job, if it is not a group. */
  get only(): WatchedJob | undefined {
    const [first] = this.tasks;
    return first?.partition === undefined ? first : undefined;
  }

  close(): void {
    this.subscription.unsubscribe();
    this.follow([]);
  }

  private follow(members: readonly Member[]): void {
    const present = new Set(members.map(({ job }) => job));
    const staying = new Map<MemberJob, WatchedJob>();
    for (const task of this.tasks) {
      if (present.has(task.job)) {
        staying.set(task.job, task);
      } else {
        task.close();
        this.metrics.forget(task);
      }
    }
    this.tasks = members.map(
      (member) =>
        staying.get(member.job) ??
        new WatchedJob(member, this.history, (task, batch) => this.metrics.count(task, batch)),
    );
  }
}
