import type { BatchRef } from '../common/errors.js';
import type { SourceContext } from '../job/source.js';
import { KafkaSource, type SubscriptionLink } from '../sources/kafka/kafka-source.js';
import type { Cell } from '../state/state-space.js';
import type { TaskRate } from './shared-rate.js';
import type { Exchange } from './shuffle/exchange.js';

/**
 * A task's input. Once it has ended, the task tells the shuffles so, and other tasks finish on its word. So if the task
 * then moves to a process that saw a later end, it reads no more in that run of the group.
 */
export class TaskInput extends KafkaSource {
  exhausted = false;
  /** Part of the checkpoint format. */
  private endedIn: Cell<string> | undefined;

  constructor(
    private readonly exchange: Exchange,
    connect: () => SubscriptionLink,
  ) {
    super(exchange.host.kafka, connect);
  }

  override async open(context: SourceContext): Promise<void> {
    const { host } = this.exchange;
    await super.open(context);
    if (!this.exchange.shuffled || !host.kafka.bounded) return;
    this.endedIn = context.state.cell('endedIn');
    this.exhausted = this.endedIn.get() !== undefined && this.endedIn.get() === host.subscription.run;
  }

  override async take(tick: BatchRef): ReturnType<KafkaSource['take']> {
    const slice = await super.take(tick);
    const { throttle, host } = this.exchange;
    throttle.taken = slice.records;
    if (slice.last) this.endedIn?.set(host.subscription.run!);
    return slice;
  }
}

/** The process's limit, lowered to what the stages after the task's shuffles can take. */
export function throttled(rate: TaskRate, exchange: Exchange): SubscriptionLink['rate'] {
  const { throttle, host } = exchange;
  return {
    quotas: (lags) => rate.quotas(exchange.shuffled ? throttle.trim(lags) : lags),
    observe: rate.observe,
    rate(partitions) {
      const own = rate.rate(partitions);
      const limit = Math.min(
        own ?? Infinity,
        exchange.shuffled ? (throttle.limit * 1000) / host.job.interval : Infinity,
      );
      return limit === Infinity ? undefined : limit;
    },
  };
}
