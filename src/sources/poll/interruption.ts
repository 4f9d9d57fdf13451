import type { Subscription } from 'rxjs';
import type { SourceContext } from '../../job/source.js';
import type { AsyncResult } from '../../lookups/calls.js';
import type { Ask } from '../../lookups/connector-calls.js';
import type { Coroutine } from '../../runtime/eventually.js';
import { onAbort } from '../../runtime/on-abort.js';

const GRACE = 1000;

/** What `job.stop()` does to a poll: its signal aborts, it is not retried, and the job waits for it only briefly. */
export class Interruption {
  private readonly givenUp = new AbortController();
  /** Aborts when no poll is waited for any more. */
  readonly abandoned = this.givenUp.signal;
  private stopping = false;
  /** The signal of the call under way. */
  private told: AbortController | undefined;
  private grace: Subscription | undefined;

  /** @param patient A poll may have taken records that cannot be had again, so its answer is worth a short wait. */
  constructor(
    private readonly context: SourceContext,
    private readonly patient: boolean,
    private readonly warn: (message: string) => void,
  ) {
    onAbort(context.signal, () => this.givenUp.abort());
  }

  stop(): void {
    const { told } = this;
    this.stopping = true;
    if (!told || !this.patient) return this.givenUp.abort();
    this.grace = this.context.scheduler.schedule(() => {
      this.warn(`poll did not end within ${GRACE}ms of the abort of its signal. What it gives now is not used.`);
      this.givenUp.abort();
    }, GRACE);
    told.abort();
  }

  *attempt<R>(ask: Ask, poll: (signal: AbortSignal) => AsyncResult<R>): Coroutine<R> {
    const told = (this.told = new AbortController());
    try {
      return yield* ask('poll', ({ signal }) => {
        onAbort(signal, () => told.abort(signal.reason));
        return poll(told.signal);
      });
    } finally {
      this.told = undefined;
      this.grace?.unsubscribe();
      if (this.stopping) this.givenUp.abort();
    }
  }

  /** Gives `nothing` in place of the failure of a poll that was interrupted. */
  *orElse<R>(polling: Coroutine<R>, nothing: R): Coroutine<R> {
    try {
      return yield* polling;
    } catch (error) {
      if (this.stopping) return nothing;
      throw error;
    }
  }
}
