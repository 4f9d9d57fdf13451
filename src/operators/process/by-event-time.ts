import type { Pair } from '../../batch/types.js';
import { MicroBatchError } from '../../common/errors.js';
import type { Emit, Held } from '../../state/event-time/types.js';
import type { WaitingRecords } from '../../state/event-time/waiting-records.js';
import type { KeyTimers } from '../../state/key-timers.js';
import type { Reporter } from '../machine.js';
import { checkKey, TOO_MANY_CHAINED, type KeyProcessor } from './key-processor.js';

/**
 * Hands records and timers to a processor in order of event time. A record goes when the watermark reaches it. A timer
 * goes when the watermark has passed it, since a record of just that time may yet come, and comes first.
 */
export class InEventTime<K, V, U> implements Held<K, U> {
  /** The records of the batch at hand. Only those that have to wait go into the state. */
  private arrived: { readonly pair: Pair<K, V>; readonly time: number }[] = [];
  private sorted = true;

  constructor(
    private readonly processor: Pick<KeyProcessor<K, V, unknown, U>, 'begin' | 'record' | 'fireBefore' | 'fireAll'>,
    private readonly waiting: WaitingRecords<K, V>,
    private readonly timers: KeyTimers<K>,
    private readonly reporter: Reporter,
  ) {}

  get pending(): boolean {
    return this.next < Infinity;
  }

  get next(): number {
    return Math.min(this.waiting.next, this.timers.next);
  }

  get until(): number {
    return this.timers.latest + 1;
  }

  /** Returns `false` if the record is late. */
  add(pair: Pair<K, V>, time: number, watermark: number): boolean {
    if (time < watermark) return false;
    // Once it had been saved, a record with a bad key could not be mended by any change to the program.
    checkKey(pair[0]);
    const { arrived } = this;
    if (arrived.length > 0 && time < arrived[arrived.length - 1].time) this.sorted = false;
    arrived.push({ pair, time });
    return true;
  }

  close(_: number, watermark: number, emit: Emit<K, U>): void {
    if (this.runRecords(watermark, emit) && this.processor.fireBefore(watermark)) return;
    this.reporter.warnOnce('chained', () => `${TOO_MANY_CHAINED} The rest fire in later batches.`);
  }

  flush(_: number, emit: Emit<K, U>): void {
    if (!this.runRecords(Infinity, emit))
      throw new MicroBatchError('LIMIT_EXCEEDED', `At the end of the input, ${TOO_MANY_CHAINED}`);
    this.processor.fireAll();
  }

  /** Runs the records up to `limit`, each after the timers before it. Returns `false` if it had to stop short. */
  private runRecords(limit: number, emit: Emit<K, U>): boolean {
    const { arrived, waiting, processor } = this;
    if (!this.sorted) arrived.sort((a, b) => a.time - b.time);
    this.arrived = [];
    this.sorted = true;
    processor.begin(-Infinity, limit, (key, output) => emit([key, output]));

    let n = 0;
    let inTime = true;
    let reached = -Infinity;
    for (;;) {
      const earlier = waiting.next;
      const time = n < arrived.length ? Math.min(earlier, arrived[n].time) : earlier;
      if (time > limit || time === Infinity || !(inTime = processor.fireBefore(time))) break;
      const [key, value] = time === earlier ? waiting.shift() : arrived[n++].pair;
      processor.record(key, value, (reached = time));
    }
    for (; n < arrived.length; n++) waiting.add(arrived[n].time, arrived[n].pair);
    return inTime && processor.fireBefore(reached);
  }
}
