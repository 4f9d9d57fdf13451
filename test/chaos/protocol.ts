// What the harness and its workers agree on.

export const PARTITIONS = 4;
export const INTERVAL = 250;
export const SESSION_TIMEOUT = 2000;

/** Windows of arrival time. The tumbling one is as long as the slide. */
export const WINDOW = { length: 6 * INTERVAL, slide: 2 * INTERVAL };
/** Windows of event time. A record's time is its offset. */
export const EVENT_WINDOW = { length: 4000, slide: 2000 };

export const SHUFFLE = 'by-key';

export const SINKS = ['redis', 'mysql', 'postgres', 'kafka', 'files'] as const;

/** The places in a tick at which a worker can be told to signal itself, in order. */
export const STEPS = [
  'planned', // The source has taken its records, and the plan is not logged.
  'logged', // The plan is logged, and nothing is emitted.
  'computing', // Keyed state is half updated.
  'saving', // A file is half written.
  'writing', // Some outputs have the batch, and others do not.
  'written', // Every output has it, and the checkpoint does not know.
  'committed', // The checkpoint has it, and Kafka's group does not know.
  'reported', // The offsets are on their way to the group.
] as const;

export interface Aim {
  /** `'restoring'` is before the first tick, with part of the checkpoint read. */
  step: (typeof STEPS)[number] | 'restoring';
  signal: 'SIGKILL' | 'SIGSTOP';
  /** How often to let the step pass first. */
  skip?: number;
}

export interface WorkerSettings {
  /** Names the job, the group, the topics, the tables and the Redis hash. */
  name: string;
  topology: 'single' | 'partitioned';
  /** Under `'partitioned'`, every record crosses a `shuffleByKey` on its way to the state. */
  shuffled?: boolean;
  store: 'directory' | 'redis' | 'postgres' | 'mysql';
  /** Redis and PostgreSQL have replicas. With `'safe'` every write waits for those, and with `'lossy'` none does. */
  failovers?: 'safe' | 'lossy';
  /** The most records in a batch, from each partition. */
  batchSize: number;
  /** Switches the sinks' batch check off. */
  unchecked?: boolean;
  folder: string;
  /** The path for `diskState`. Default: state is in the heap. */
  stateFolder?: string;
  addresses: Record<'kafka' | 'mysql' | 'postgres', string> & Record<'redis' | 'checkpoint', string | object>;
  aim?: Aim;
}

/** What a batch read of one partition of the input, or of the shuffle. */
export interface Range {
  shuffled: boolean;
  partition: number;
  from: number;
  until: number;
}

/** A line of a worker's output. */
export type Report =
  | { type: 'began'; task: string; records: number; replayed: boolean }
  | { type: 'committed' | 'closed'; task: string }
  | { type: 'progress'; id: number; time: number; ranges: Range[] }
  | { type: 'hit'; step: Aim['step'] }
  | { type: 'log'; message: string }
  | { type: 'ended'; error?: { code?: string; message: string } };
