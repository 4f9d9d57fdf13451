import type { Pair } from '../../batch/types.js';
import type { StateMap } from '../state-map.js';
import type { Cell, StateSpace } from '../state-space.js';

/** Records that wait for the watermark, by time and then in the order that they came. */
export class WaitingRecords<K, V> {
  /** By serial number. */
  private readonly waiting: StateMap<number, Pair<number, Pair<K, V>>>;
  private readonly serial: Cell<number>;

  constructor(space: StateSpace) {
    this.waiting = space.keyed('waiting', 'timers');
    this.serial = space.cell('serial');
  }

  /** The time of the first, or `Infinity`. */
  get next(): number {
    return this.waiting.first()?.time ?? Infinity;
  }

  add(time: number, pair: Pair<K, V>): void {
    const serial = this.serial.get() ?? 0;
    this.serial.set(serial + 1);
    this.waiting.set(serial, [time, pair], time);
  }

  /** Removes the first. There must be one. */
  shift(): Pair<K, V> {
    return this.waiting.takeBefore(Infinity, 1)[0].value[1];
  }
}
