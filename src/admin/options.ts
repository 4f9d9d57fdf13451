import type { KafkaConnectionOptions } from '../clients/kafka/options.js';
import type { Check } from '../common/check.js';

/** How far a command has got with one part of its work. */
export interface CommandProgress {
  /** Such as "Reading 'totals/3'". */
  readonly doing: string;
  readonly done: number;
  readonly total: number;
}

/** What every command takes. */
export interface CommandOptions {
  /** Called as the work goes on. */
  onProgress?: (progress: CommandProgress) => void;
}

/** What the commands that write to a store take. */
export interface WriteOptions extends CommandOptions {
  /** Checks everything and gives the report, but writes nothing. It also works while the job runs. Default `false`. */
  dryRun?: boolean;
  /**
   * Goes ahead though the job is marked as running, as after a crash on another machine. A job that is seen to commit
   * is still refused.
   */
  force?: boolean;
}

/** What the commands that ask Kafka take. */
export interface KafkaAccess {
  /** How to reach the job's Kafka. Default: the brokers that it last used, if it used neither TLS nor SASL. */
  kafka?: KafkaConnectionOptions;
}

/** What every command reports. */
export interface CommandReport {
  readonly job: string;
  /** Which store it is. It holds no password. */
  readonly store: string;
  /** Warnings and advice, for people to read. */
  readonly notes: readonly string[];
}

export const WRITE_OPTIONS = ['onProgress', 'dryRun', 'force'] as const;

export const checkWriting = (check: Check, { dryRun = false, force = false }: WriteOptions) => ({
  dryRun: check.boolean('dryRun', dryRun),
  force: check.boolean('force', force),
});

/** A list of some of the names that are `known`. */
export function checkNames(check: Check, option: string, names: unknown = [], known: readonly string[]): string[] {
  if (!Array.isArray(names)) check.fail(option, names, 'an array of names');
  if (names.length > 0 && known.length === 0) check.fail(option, names[0], 'no name, since the job has no such state');
  return names.map((name) => check.oneOf(option, name, known));
}
