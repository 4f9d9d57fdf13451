/**
 * What the `rxjs-microbatch` command does, as functions: inspect, back up, restore, rewind and split a job.
 * @module rxjs-microbatch/admin
 */
export { backup, type BackupOptions, type BackupReport } from './admin/backup.js';
export {
  inspect,
  type InspectedCheckpoint,
  type InspectedPosition,
  type InspectedState,
  type InspectOptions,
  type InspectReport,
} from './admin/inspect.js';
export type { KeyEntry } from './admin/key-finder.js';
export type { CommandProgress } from './admin/options.js';
export { restore, type RestoreOptions, type RestoreReport } from './admin/restore.js';
export { rewind, type RewindOptions, type RewindReport } from './admin/rewind.js';
export type { RewindMove } from './admin/rewind-targets.js';
export { split, type SplitOptions, type SplitReport } from './admin/split.js';
export type { JobStanding } from './admin/standing.js';
export type { StoreLocation } from './admin/stores.js';
export type { CheckpointSummary } from './admin/summary.js';
