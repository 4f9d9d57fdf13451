import { setTimeout as pause } from 'node:timers/promises';
import type { Feeder } from './feeder.js';
import type { Fleet } from './fleet.js';
import type { WorkerSettings } from './protocol.js';
import type { Random } from './random.js';
import type { Rig } from './rig.js';

export type Layout = Pick<WorkerSettings, 'topology' | 'shuffled' | 'store' | 'failovers'>;

export interface Scene extends Layout {
  rig: Rig;
  fleet: Fleet;
  feeder: Feeder;
  random: Random;
  /** A second fault, for the time that a server is away. */
  duringOutage?(): void;
}

export interface Fault {
  /** Resolves when the fault is over, to whether it struck a tick that had records. */
  inject(scene: Scene): Promise<boolean>;
  /** Default: every layout. */
  suits?(layout: Layout): boolean;
  /** It takes so long that it is dealt only once in a run. */
  slow?: boolean;
}

export const anyBusy = ({ members }: Fleet) => [...members].some(({ busy }) => busy.size > 0);

/** A worker that is in a tick with records. */
export async function busyWorker({ fleet, random }: Scene) {
  const busy = () => [...fleet.members].filter((worker) => worker.busy.size > 0);
  return random.pick(await fleet.until('a batch with records', () => busy().length > 0 && busy()));
}

/** Waits for a tick with records to begin, and then for a random part of the time that one takes. */
export async function randomMoment({ fleet, random }: Scene) {
  const since = Date.now();
  const worker = await fleet.until('a batch with records', () =>
    [...fleet.members].find(({ busy }) => [...busy.values()].some((began) => began >= since)),
  );
  await pause(random.below(fleet.tickTime));
  return worker;
}
