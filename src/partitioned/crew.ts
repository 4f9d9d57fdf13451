/** What a process may do: hold its tasks back, run them, or also end once they have reached the end of their input. */
export type Cue = 'wait' | 'work' | 'finish';

/** How far a process is: partitions are on their way to it or from it, it has them, or it has read them to the end. */
export type Standing = 'joining' | 'settled' | 'finished';

/** How one process fits in with the others that the same program has started. */
export interface Crew {
  /** Its name in the consumer group, under which a process that is started in its place gets the same partitions. */
  readonly instanceId: string | undefined;
  /** It stays in the group when it stops, unless it has reached the end of its input. */
  readonly keepsPlace: boolean;
  readonly cue: Cue;
  readonly processes: number;
  /** Is told how many tasks there are in all, before the group is joined and whenever that may have changed. */
  found?(tasks: number): void;
}
