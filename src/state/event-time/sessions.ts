import type { Combiner } from '../../batch/types.js';
import type { StateSpace } from '../state-space.js';
import { KeyedTimeline } from './keyed-timeline.js';
import type { Emit, Windowed, Windows } from './types.js';

/** Part of the checkpoint format. Its time is its end. */
interface Session<K, A> {
  readonly key: K;
  start: number;
  aggregate: A;
}

/** The open sessions of each key. No two of one key touch. */
export class Sessions<K, V, A> implements Windows<K, V, A> {
  readonly stretches = true;
  private readonly open: KeyedTimeline<Session<K, A>>;

  constructor(
    space: StateSpace,
    private readonly gap: number,
    private readonly combiner: Combiner<V, A>,
  ) {
    this.open = new KeyedTimeline(space, 'sessions');
  }

  get pending(): boolean {
    return this.open.items.size > 0;
  }

  add(key: K, value: V, time: number, watermark: number): boolean {
    const { open, combiner } = this;
    const end = time + this.gap;
    // A session lasts at least the gap, so one record can bridge no more than two.
    const [found, next] = open.items.range(key, time, Infinity, 2);

    if (!found || found.value.start > end) {
      if (end < watermark) return false;
      open.add(end, { key, start: time, aggregate: combiner.create(value) });
      return true;
    }
    const session = found.value;
    const bridged = next !== undefined && next.value.start <= end;
    session.aggregate = combiner.add(session.aggregate, value);
    session.start = Math.min(session.start, time);
    if (bridged) {
      session.aggregate = combiner.merge(session.aggregate, next.value.aggregate);
      open.items.delete(next.key);
    }
    open.items.touch(found, bridged ? next.time : Math.max(found.time, end));
    return true;
  }

  close(_: number, watermark: number, emit: Emit<K, Windowed<A>>): void {
    for (const { time: end, value: session } of this.open.items.takeBefore(watermark)) {
      emit([session.key, { start: session.start, end, value: session.aggregate }]);
    }
  }

  flush(watermark: number, emit: Emit<K, Windowed<A>>): void {
    this.close(watermark, Infinity, emit);
  }
}
