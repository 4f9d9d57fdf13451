import type { Pair } from '../../batch/types.js';

/** The aggregate of one key over the event times from `start` up to but not including `end`. */
export interface Windowed<A> {
  /** In milliseconds since the epoch. */
  readonly start: number;
  /** In milliseconds since the epoch. */
  readonly end: number;
  /** The aggregate. */
  readonly value: A;
}

export type Emit<K, R> = (pair: Pair<K, R>) => void;

/** What an event-time operator holds until the watermark has passed it. */
export interface Held<K, R> {
  /** Whether `flush` would emit anything. */
  readonly pending: boolean;
  /** The last `close` emitted a new total for something that had been emitted before. */
  readonly revised?: boolean;
  /** The earliest time that it has yet to deal with, if that can be before the watermark. */
  readonly next?: number;
  /** The watermark that it is waiting for, if that does not follow from the records' times. */
  readonly until?: number;
  /** Emits the results of a batch: what is complete now that the watermark has moved from `from` to `to`. */
  close(from: number, to: number, emit: Emit<K, R>): void;
  /** At the end of the input, emits all that has not been shown, so that none of it can be shown again. */
  flush(watermark: number, emit: Emit<K, R>): void;
}

/** Open windows by key. */
export interface Windows<K, V, A> extends Held<K, Windowed<A>> {
  /** A record can stretch a window back, so that an earlier one which was late no longer is. */
  readonly stretches?: boolean;
  /** Returns `false` if the record is late. */
  add(key: K, value: V, time: number, watermark: number): boolean;
}
