import type { KeyState } from '../map-with-state.js';

/** What the functions of {@link processByKey} can do for one key, during one call. */
export interface KeyContext<S, U> {
  /** The key's state. An object may be changed in place. Removing the state removes no timer. */
  readonly state: Omit<KeyState<S>, 'timingOut'>;
  /** With `timestamp`, the event time of this record or timer. Without, the batch's time. */
  readonly time: number;
  /** Adds a record to the output, in the key's partition. Plain data is copied, so it is safe to emit the state. */
  emit(output: U): void;
  /** Has `onTimer` called for this key at `time`, in milliseconds since the epoch. A key has one timer for each time. */
  setTimer(time: number): void;
  /** Removes this key's timer for `time`, if there is one. */
  clearTimer(time: number): void;
}

/** Anything but a Promise, since nothing would wait for it. */
export type NoPromise = void | null | boolean | number | bigint | string | (object & { then?: never });

/** The functions of {@link processByKey}. They cannot be async, and what they return is ignored. */
export interface KeyFunctions<K, V, S, U> {
  /** Called for each pair. Annotate `context`, as in `KeyContext<number, string>`, to type the state and the output. */
  onRecord: (key: K, value: V, context: KeyContext<S, U>) => NoPromise;
  /** Called once for each timer, with the time that it was set for. */
  onTimer?: (key: K, time: number, context: KeyContext<S, U>) => NoPromise;
}
