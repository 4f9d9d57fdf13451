import { Observable } from 'rxjs';
import type { Batch } from '../../batch/batch.js';
import { planOf } from '../../batch/plan.js';
import type { Pair } from '../../batch/types.js';
import { Check } from '../../common/check.js';
import { MicroBatchError } from '../../common/errors.js';
import { guarded, type BatchOperator } from '../../operators/operator.js';
import { Wiring } from '../../operators/wiring.js';
import type { JobScope } from '../../runtime/scope.js';
import type { Channel, Exchange } from './exchange.js';
import { shuffleSettings, type ShuffleByKeyOptions } from './options.js';

/**
 * Under `runPartitioned`, sends each pair to the task that `partitionForKey` gives its key, exactly once, through a Kafka
 * topic. A pair comes out there in a later batch. Anywhere else, batches pass through as they are.
 *
 *     task 0 in:   [a:1 b:2]  []
 *     task 1 in:   [a:3 b:4]  []
 *     task 0 out:  []         [a:1 a:3]
 *     task 1 out:  []         [b:2 b:4]
 */
export function shuffleByKey<K, V>(options?: ShuffleByKeyOptions): BatchOperator<Pair<K, V>, Pair<K, V>> {
  type Pairs = Batch<Pair<K, V>>;
  const settings = shuffleSettings(new Check('shuffleByKey'), options);
  const label = `shuffleByKey '${settings.name}'`;

  return (source) => {
    const channels = new WeakMap<JobScope, Channel>();
    return new Observable<Pairs>((subscriber) => {
      let channel: Channel | undefined;
      let sent: Pairs | undefined;
      let received: Pairs | undefined;

      const wiring: Wiring<Pairs> = new Wiring('shuffleByKey', subscriber, (job) => {
        if (!job.task) return;
        if (!channels.has(job)) channels.set(job, (job.task as Exchange).open(settings, job));
        channel = channels.get(job)!;
        channel.feeds(fed);
        wiring.read(channel.received, { next: (batch) => ((received = batch as Pairs), emit()) });
      });
      const fed = wiring.states;
      wiring.states = [];

      /** It waits for both, so that the tick cannot be committed before the stage upstream has had its turn. */
      function emit(): void {
        if (!sent || !received) return;
        const [before, after] = [sent, received];
        sent = received = undefined;
        const joined = () => after.with(planOf(label, 'shuffle', after.plan.partitions, [before.plan]));
        wiring.emit(wiring.job!.once(channel!, [after], joined));
      }

      function next(batch: Pairs): void {
        if (!channel) return wiring.emit(batch);
        const send = (turn: number) => {
          if (turn > 1 || batch.id !== wiring.job!.tick.id) throw secondBatch();
          channel!.send(batch);
        };
        try {
          guarded(label, batch, () => wiring.once(channel!, batch, send));
        } catch (error) {
          // Its pairs have not been sent, so the tick must not be committed, whoever catches the error.
          wiring.job!.noteFailure(error, 'unfinished');
          throw error;
        }
        sent = batch;
        emit();
      }
      wiring.read(source, { next });
    });
  };
}

const secondBatch = () =>
  new MicroBatchError('INVALID_JOB', "It got two batches for one tick. Combine streams with union, not RxJS's merge.");
