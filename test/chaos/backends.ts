import { rmSync } from 'node:fs';
import { join } from 'node:path';

/** Where each worker in turn keeps its state. After `'heap'` the folder is out of date. */
export const TURNS = {
  heap: ['heap'],
  disk: ['kept', 'kept', 'deleted'],
  mixed: ['kept', 'kept', 'heap', 'kept', 'deleted', 'heap'],
} as const;

export type Backend = keyof typeof TURNS;

/** Tells each new worker where to keep its state. Workers share a folder, as those on one machine do. */
export class Backends {
  /** How many workers have started in each way, and how often one has built a job's folder from its checkpoint. */
  readonly counts = { heap: 0, kept: 0, deleted: 0, rebuilt: 0 };
  #started = 0;
  #machine = 0;

  constructor(
    private readonly backend: Backend,
    private readonly folder: string,
  ) {}

  /** The folder, or none for the heap. One that is in use is not deleted: the worker starts as on a new machine. */
  next(inUse: boolean) {
    const turns = TURNS[this.backend];
    const turn = turns[this.#started++ % turns.length];
    this.counts[turn]++;
    if (turn === 'deleted' && inUse) this.#machine++;
    const path = join(this.folder, `state-${this.#machine}`);
    if (turn === 'deleted') rmSync(path, { recursive: true, force: true });
    return turn === 'heap' ? undefined : path;
  }

  logged(message: string) {
    if (message.includes('Building the state')) this.counts.rebuilt++;
  }
}
