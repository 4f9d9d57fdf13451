// Only an operator after a shuffle knows how to read a timestamp, and each task sees only its own keys. So each tells the
// task that a record came from how far it has seen that origin come, and that task reports the highest to all. A report
// follows the records that it speaks of, through every shuffle, so no watermark gets ahead of a record on its way.
import { progressKey, type InputStatus } from '../../batch/meta.js';

/** An origin's name after a shuffle. One that has not crossed any before is told from its like in other tasks. */
export const originAfter = (origin: string, shuffle: string, task: number | undefined): string =>
  `${origin}${task === undefined ? '' : ` of task ${task}`} via ${JSON.stringify(shuffle)}`;

/** The partition of a shuffle of this size that carries the news for a task. One that was added later has none of its own. */
export const newsPartition = (task: number, size: number): number => task % size;

/** One task's part in carrying event time across its shuffles. */
export class EventProgress {
  /** An event-time operator reads from a shuffle. Otherwise none of this is needed, and none of it is sent. */
  needed = false;
  /** The soonest that such an operator stops waiting for a quiet origin. */
  idle = Infinity;
  /** How far any task has seen this task's own origins come. */
  private readonly reached = new Map<string, number>();
  /** What this task has seen, and has told or is about to. */
  private readonly seen = new Map<string, number>();
  /** What it has yet to tell, by the task to tell. */
  private readonly news = new Map<number, Record<string, number>>();

  follows(inputs: readonly InputStatus[], idle: number): void {
    if (!inputs.some(({ sender, unheard }) => sender !== undefined || unheard)) return;
    this.needed = true;
    this.idle = Math.min(this.idle, idle);
  }

  observed(operator: string, inputs: readonly InputStatus[], latest: (origin: string) => number): void {
    for (const { origin, sender, watermark, reached } of inputs) {
      if (sender === undefined || watermark !== undefined) continue;
      const [key, time] = [progressKey(origin, operator), latest(origin)];
      if (time <= Math.max(reached?.[key] ?? -Infinity, this.seen.get(key) ?? -Infinity)) continue;
      this.seen.set(key, time);
      if (!this.news.has(sender)) this.news.set(sender, {});
      this.news.get(sender)![key] = time;
    }
  }

  /** By the partition that is to carry them, in a shuffle of this size. */
  takeNews(size: number): ReadonlyMap<number, Record<string, number>> {
    const news = new Map<number, Record<string, number>>();
    for (const [task, seen] of this.news) {
      const to = newsPartition(task, size);
      news.set(to, { ...news.get(to), ...seen });
    }
    this.news.clear();
    return news;
  }

  hear(seen: Readonly<Record<string, number>>): void {
    for (const [key, time] of Object.entries(seen))
      this.reached.set(key, Math.max(time, this.reached.get(key) ?? -Infinity));
  }

  /** A status as the tasks after a shuffle are to see it. */
  forward(input: InputStatus, shuffle: string, task: number): InputStatus {
    const { behind, unordered, watermark, uncertain, unheard } = input;
    if (unheard) return { origin: input.origin, behind, unheard };
    const own = input.sender === undefined;
    const origin = originAfter(input.origin, shuffle, own ? task : undefined);
    const reached = own ? [...this.reached] : Object.entries(input.reached ?? {});
    // Each shuffle adds to an origin's name, so these are of the operators that this way leads to.
    const known = reached.filter(([key]) => key.startsWith(origin));
    return {
      origin,
      behind,
      sender: input.sender ?? task,
      ...(unordered && { unordered }),
      ...(uncertain && { uncertain }),
      ...(watermark === undefined ? !own && { scattered: true } : { watermark }),
      ...(known.length > 0 && { reached: Object.fromEntries(known) }),
    };
  }
}
