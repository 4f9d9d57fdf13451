import type { Check } from '../common/check.js';
import type { StateClaim } from '../runtime/scope.js';

/**
 * Options of every stateful operator. `S` is the type of your data that it saves: a state, an aggregate or a record.
 */
export interface StateOptions<S = unknown> {
  /** Finds the state again in a checkpoint, after the program has been edited. Required in a job with a checkpoint. */
  name?: string;
  /** Raise it when the shape of what is saved changes, and pass `migrate` or `discardState`. Default 1. */
  version?: number;
  /** Converts a value that was saved at version `from`. It is called once for each, before the first batch. */
  migrate?(state: unknown, from: number): S;
}

export const STATE_OPTIONS = ['name', 'version', 'migrate'] as const;

export type SavedAs = Pick<StateClaim, 'name' | 'version' | 'migrate'>;

export function checkState(check: Check, { name, version, migrate }: StateOptions): SavedAs {
  if (migrate !== undefined && (version ?? 1) === 1)
    check.refuse('migrate is called only when the version has risen. Pass version: 2 with it.');
  return {
    name: check.name(name),
    version: version === undefined ? undefined : check.integer('version', version),
    migrate: migrate === undefined ? undefined : check.function('migrate', migrate),
  };
}

/** For an operator with fields from `agg`, whose saved rows are not the user's. */
export function refuseMigrate(check: Check, { migrate }: StateOptions): void {
  if (migrate !== undefined) check.refuse('fields from agg can be changed without migrate. Leave it out.');
}
