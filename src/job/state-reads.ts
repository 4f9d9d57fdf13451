import { keyId } from '../batch/keys.js';
import type { Owner } from '../checkpoint/owner.js';
import type { StateHome } from '../checkpoint/state-home.js';
import { describe } from '../common/describe.js';
import { MicroBatchError } from '../common/errors.js';
import { Gate, type Eventually } from '../runtime/eventually.js';
import { copyOf } from '../state/codec.js';
import type { Claims } from './claims.js';
import type { JobSettings } from './options.js';

/** The states of one `mapWithState`, `updateStateByKey` or `processByKey`, from outside the pipeline. */
export interface StateReader<K = unknown, S = unknown> {
  /**
   * A copy of the key's state as it was committed, or `undefined` if it has none. It waits for the state to be restored
   * and, if that is in the heap, for the current batch to commit. So do not await it inside the pipeline.
   */
  get(key: K): Promise<S | undefined>;
}

const KEYED = ['mapWithState', 'updateStateByKey', 'processByKey'];

/** Answers `job.state(name).get(key)`. The heap holds committed state only between ticks, so a read waits for that. */
export class StateReads {
  private phase: 'new' | 'restoring' | 'ticking' | 'resting' = 'new';
  private closed = false;
  private readonly waiting = new Set<() => void>();

  constructor(
    private readonly job: JobSettings,
    private readonly claims: Claims,
    private readonly home: StateHome,
  ) {}

  enter(phase: 'restoring' | 'ticking' | 'resting' | 'closed'): void {
    if (phase === 'closed') this.closed = true;
    else this.phase = phase;
    for (const retry of [...this.waiting]) retry();
  }

  get(name: string, key: unknown): PromiseLike<unknown> {
    const { job, home } = this;
    const refuse = (problem: string) => new MicroBatchError('INVALID_JOB', `job.state(${describe(name)}): ${problem}`);
    keyId(key);
    if (this.phase === 'new') throw refuse('the job has not started. Call job.run first.');

    const result = new Gate<unknown>();
    const attempt = () => {
      const { phase, closed } = this;
      if (phase === 'resting' || (phase === 'ticking' && home.read)) {
        result.follow(() => this.read(this.ownerOf(name, refuse), key));
      } else if (closed) {
        result.reject(refuse('the job ended with no committed state at hand. Run it again to restore that.'));
      }
    };
    const timer = job.scheduler.schedule(function () {
      if (stalled()) result.reject(refuse(STALLED));
      else this.schedule(undefined, job.stallTimeout);
    }, job.stallTimeout);
    const stalled = () => this.phase === 'ticking';
    const forget = () => (timer.unsubscribe(), this.waiting.delete(attempt));
    this.waiting.add(attempt);
    void result.then(forget, forget);
    attempt();
    return result;
  }

  private read(owner: Owner, key: unknown): Eventually<unknown> {
    const { home } = this;
    return home.read ? home.read(owner, 'states', key) : copyOf(owner.state.maps.get('states')?.get(key));
  }

  private ownerOf(name: string, refuse: (problem: string) => Error): Owner {
    const keyed = [...this.claims.operators.values()].filter(({ operator }) => KEYED.includes(operator));
    const found = keyed.filter((owner) => owner.name === name);
    if (found.length === 1) return found[0];
    if (found.length > 1) throw refuse('several operators have that name. Give each its own.');
    const names = keyed.map((owner) => describe(owner.name)).join(', ') || 'none';
    throw refuse(`no mapWithState, updateStateByKey or processByKey has that name. The job has ${names}.`);
  }
}

const STALLED =
  'the batch at hand has not committed within stallTimeout. If the pipeline itself waits for this read, neither can go on: ' +
  'read state from outside it, as in a request handler or on job.progress$.';
