// What a parent and its copies tell each other. Records never go this way.
import type { ErrorCode } from '../../common/errors.js';
import type { BatchProgress } from '../../job/progress.js';
import type { JobStatus } from '../../job/status.js';
import type { Cue, Standing } from '../crew.js';
import type { PackedError } from './packed-error.js';

/** A call of `runPartitioned` that the parent made before the one that a copy is for. */
export interface EarlierCall {
  readonly name: string;
  /** How it had ended by then, if it had. */
  readonly outcome?: 'done' | { readonly code: ErrorCode; readonly message: string };
}

export interface MonitorAddress {
  /** That of the job which it shows. */
  readonly name: string;
  readonly url: string;
  readonly port: number;
}

/** What a copy is started with. */
export interface Briefing {
  readonly parent: number;
  /** The run that it is for. */
  readonly name: string;
  readonly earlier: readonly EarlierCall[];
  readonly monitors: readonly MonitorAddress[];
  readonly instanceId: string;
  readonly keepsPlace: boolean;
  readonly processes: number;
}

const BRIEFING = 'RXJS_MICROBATCH_COPY';

export const briefingVariable = (briefing: Briefing) => ({ [BRIEFING]: JSON.stringify(briefing) });

/** Read on loading, before the program can change its environment. It means something only in a copy. */
const given = process.env[BRIEFING];

export const ownBriefing = (): Briefing => JSON.parse(given!) as Briefing;

/** The options that have to be the same in every process, by name. */
export type Essentials = Readonly<Record<string, string>>;

export interface TaskReport {
  readonly partition: number;
  /** Another for each job that the copy starts. */
  readonly serial: number;
  readonly status: Omit<JobStatus, 'error' | 'now'> & { readonly error?: PackedError };
}

export type FromCopy =
  | { readonly type: 'passed'; readonly name: string }
  | { readonly type: 'arrived'; readonly essentials: Essentials }
  | { readonly type: 'report'; readonly standing: Standing; readonly tasks: readonly TaskReport[] }
  | { readonly type: 'progress'; readonly serial: number; readonly progress: BatchProgress }
  | { readonly type: 'signalled'; readonly signal: string }
  | { readonly type: 'threw'; readonly error: PackedError }
  | { readonly type: 'stop'; readonly timeout?: number }
  | { readonly type: 'ended'; readonly error?: PackedError };

export type FromParent =
  | { readonly type: 'cue'; readonly cue: Cue; readonly processes: number }
  | { readonly type: 'stop'; readonly timeout?: number };

/** How often a copy reports, even if nothing has changed. */
export const REPORT_EVERY = 500;

/** The program and its tools can use the same channel, so our messages are marked. */
export const wrap = (message: FromCopy | FromParent) => ({ microbatch: message });

export const unwrap = <M extends FromCopy | FromParent>(message: unknown) =>
  (message as { microbatch?: M } | null | undefined)?.microbatch;
