import { ReplaySubject, Subject, type Subscription } from 'rxjs';
import type { JobGroup, Member, RunnableJob } from '../job/job.js';
import type { BatchProgress } from '../job/progress.js';

/** Keeps the streams of a {@link JobGroup} for whoever starts and ends its tasks. */
export class TaskGroup implements JobGroup {
  private readonly progress = new Subject<BatchProgress>();
  private readonly members = new ReplaySubject<readonly Member[]>(1);
  private readonly tasks = new Map<number, Member>();
  private readonly subscriptions = new WeakMap<Member, Subscription>();
  readonly progress$ = this.progress.asObservable();
  readonly members$ = this.members.asObservable();

  constructor(readonly name: string) {}

  /** Says that the group has started, which matters to one that was given no task. */
  announce(): void {
    this.members.next([...this.tasks].sort(([a], [b]) => a - b).map(([, member]) => member));
  }

  /** Call it before the job is run. It takes the place of an earlier task for the same partition. */
  add(partition: number, job: RunnableJob): void {
    this.show({ job, partition });
  }

  remove(partition: number): void {
    const member = this.tasks.get(partition);
    if (member) this.hide(member);
  }

  /** A task whose place it takes is heard until it is hidden, since the last report of another process can come late. */
  show(member: Member): void {
    this.subscriptions.set(
      member,
      member.job.progress$.subscribe((event) => this.progress.next(event)),
    );
    this.tasks.set(member.partition!, member);
    this.announce();
  }

  hide(member: Member): void {
    this.subscriptions.get(member)?.unsubscribe();
    if (this.tasks.get(member.partition!) === member && this.tasks.delete(member.partition!)) this.announce();
  }

  /** Tasks that have not been removed stay on show in a monitor, with their last batches. */
  end(failure?: { error: unknown }): void {
    this.progress.complete();
    if (failure) this.members.error(failure.error);
    else this.members.complete();
  }
}
