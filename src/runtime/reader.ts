// Between two of our operators there may be any of RxJS's, so neither holds a reference to the other. They meet while
// the stream is being subscribed to: the one downstream stands here, where the next one upstream finds it.
import type { Meta } from '../batch/meta.js';
import type { JobScope, SinkClaim, StateClaim } from './scope.js';

/** The far end of a subscription that `job.run` made. */
export interface OutputEnd {
  readonly job: JobScope;
  /** The sink nearest to it. */
  sink: SinkClaim | undefined;
  /** The jobs whose sources it has reached. */
  readonly sourcesOf: Set<JobScope>;
  /** When a source first handed it the tick at hand. */
  startedAt: number | undefined;
  /** Every reader that leads to it. */
  readonly readers: Set<Reader>;
}

/** The place where an operator, or an output, takes in one stream. */
export interface Reader {
  readonly output: OutputEnd | undefined;
  /** It is one side of a two-stream operator, or leads to one through stateless steps. */
  readonly joined: boolean;
  /** The stateful operators that it leads to, as far as the next `shuffleByKey`. */
  readonly states: readonly StateClaim[];
  /**
   * What the operators and sources next upstream last emitted, before any step of the user's. It stays empty behind
   * RxJS's `share`, unless this reader subscribed first, and behind a subscription that is made later.
   */
  readonly senders: Map<object, Meta | undefined>;
  /** Tells it, and those after it, that a source of this job is upstream. */
  meet(job: JobScope): void;
}

let subscribing: Reader | undefined;

let moments = 0;

/** A number above all earlier ones, which tells whether a subscription or a tick came first. */
export const moment = (): number => ++moments;

/** Enters `sender` as the next stream upstream of whoever is subscribing just now, and returns that reader. */
export function introduce(sender: object): Reader | undefined {
  subscribing?.senders.set(sender, undefined);
  return subscribing;
}

/** Whether the subscription that is being made is for an output of a job. */
export const isForJob = (): boolean => subscribing?.output !== undefined;

export function subscribeAs<T>(reader: Reader | undefined, subscribe: () => T): T {
  const previous = subscribing;
  subscribing = reader;
  try {
    return subscribe();
  } finally {
    subscribing = previous;
  }
}
