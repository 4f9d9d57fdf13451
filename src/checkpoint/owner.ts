import type { Migrate } from '../runtime/scope.js';
import type { Layout } from '../state/entry.js';
import type { StateSpace } from '../state/state-space.js';

/** What a checkpoint's head says of an operator, source or sink that has state. */
export interface SavedOwner {
  readonly name: string;
  readonly operator: string;
  readonly settings: Readonly<Record<string, string | number>>;
  /** Version 2: the `version` that the user gave the state. Default 1. */
  readonly version?: number | undefined;
  /** Version 2: how its maps are used, so that a folder can be indexed before the first batch. */
  readonly layouts?: Readonly<Record<string, Layout>> | undefined;
  /** Version 2: how many entries it had at the last commit. */
  readonly entries?: number | undefined;
}

/** One in a running job. */
export interface Owner extends SavedOwner {
  readonly state: StateSpace;
  readonly migrate?: Migrate | undefined;
}

export const versionOf = ({ version = 1 }: SavedOwner): number => version;

const SINK = '\0sink ';

/** A sink may have the name of an operator, so its state goes under a name that sets it apart. */
export const sinkOwner = (name: string): string => SINK + name;

export const isSinkOwner = (name: string): boolean => name.startsWith(SINK);
