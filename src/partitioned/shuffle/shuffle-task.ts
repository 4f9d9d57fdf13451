import type { BatchRef } from '../../common/errors.js';
import type { EventProgress } from './event-progress.js';
import type { Shuffle } from './options.js';
import type { Tray } from './pick.js';
import type { ShuffleHost } from './shuffle-host.js';
import type { Throttle } from './throttle.js';

/** What the source and the writer of a shuffle need of the task that they run in. */
export interface ShuffleTask {
  readonly host: ShuffleHost;
  readonly partition: number;
  readonly progress: EventProgress;
  /** All that its pipeline has. */
  readonly shuffles: readonly Shuffle[];
  /** The most records that a source gives to a batch before anything is known of the stages after it. */
  readonly firstLimit: number;
  /** The tick at hand was planned before a restart. */
  readonly replaying: boolean;
  /** Refuses a new shuffle of this size that would part keys from their state, or have a batch written twice. */
  checkIfNew(shuffle: Shuffle, size: number): void;
  /** What this tick takes from each shuffle, by name. They are chosen together. */
  pick(tick: BatchRef): Promise<ReadonlyMap<string, Tray>>;
  /** The throttles of the sources that read these topics. */
  throttlesOf(topics: readonly string[]): Throttle[];
}
