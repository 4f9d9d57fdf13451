import { randomUUID } from 'node:crypto';
import type { Observable } from 'rxjs';
import type { Batch } from '../../batch/batch.js';
import type { GroupOptions } from '../../clients/kafka/group-session.js';
import { Check } from '../../common/check.js';
import { MicroBatchError } from '../../common/errors.js';
import { addSource, checkJob, type Job } from '../../job/job.js';
import type { SourceContext } from '../../job/source.js';
import type { AssignedPartitions } from './assigned-partitions.js';
import { type SubscriptionLink, KafkaSource } from './kafka-source.js';
import type { Decoded, KafkaDecoder, KafkaHeaders, KafkaMessage, KafkaRawHeaders } from './message.js';
import { type KafkaStreamOptions, sessionTimeoutOf, type StreamSettings, streamSettings } from './options.js';
import { Subscription } from './subscription.js';

/**
 * Reads Kafka topics, with one batch partition for each Kafka partition. Offsets go to the group after every output has
 * finished the batch; under a checkpoint, a batch that a crash cut short is replayed with the same records.
 *
 *     kafkaStream(job, { brokers: ['localhost:9092'], topics: ['orders'], value: jsonOf<Order>() })
 */
export function kafkaStream<
  K extends KafkaDecoder = 'string',
  V extends KafkaDecoder = 'string',
  H extends 'string' | 'raw' = 'string',
>(
  job: Job,
  options: KafkaStreamOptions<K, V, H>,
): Observable<Batch<KafkaMessage<Decoded<K>, Decoded<V>, H extends 'raw' ? KafkaRawHeaders : KafkaHeaders>>> {
  const check = new Check('kafkaStream');
  const { named } = checkJob(check, job).settings;
  const given = streamSettings(check, options);
  // Under the default name, unrelated programs would meet in one group and split their topics.
  const settings: StreamSettings = { ...given, groupId: given.groupId ?? (named && job.name) };
  const source = new KafkaSource(settings, (context) => ownLink(job, settings, context));
  return addSource(job, source) as Observable<Batch<never>>;
}

function ownLink(job: Job, settings: StreamSettings, context: SourceContext): SubscriptionLink {
  let partitions: AssignedPartitions;
  const group = groupOf(settings, context);
  const subscription = new Subscription(settings, {
    logger: context.logger,
    interval: context.interval,
    group,
    listener: {
      assigned: (added) => partitions.add(added),
      revoked: (removed) => partitions.remove(removed),
      failed: (error) => context.fail(error),
    },
  });
  return {
    subscription,
    start(assigned) {
      partitions = assigned;
      return subscription.start((layout) => group && claimTopics(job, settings, group.groupId, layout.keys()));
    },
    close: () => subscription.close(),
  };
}

function groupOf(settings: StreamSettings, context: SourceContext): GroupOptions | undefined {
  const { groupId } = settings;
  if (!groupId) return undefined;
  // Kept in the checkpoint, so that after a crash the job need not wait for its old session to run out.
  const instance = context.state.cell<string>('instance');
  if (context.state.saved && instance.get() === undefined) instance.set(`microbatch-${randomUUID()}`);
  const sessionTimeout = sessionTimeoutOf(settings, context.interval);
  const instanceId = instance.get();
  return { groupId, sessionTimeout, instanceId, confirmOwner: instanceId ? context.confirmOwner : undefined };
}

const claims = new WeakMap<Job, Map<string, StreamSettings>>();

/** Two streams of one topic in one group would each get half of it. */
function claimTopics(job: Job, stream: StreamSettings, groupId: string, topics: Iterable<string>): void {
  const claimed = claims.get(job) ?? new Map<string, StreamSettings>();
  claims.set(job, claimed);
  for (const topic of topics) {
    const key = JSON.stringify([stream.connection.seeds, groupId, topic]);
    if ((claimed.get(key) ?? stream) !== stream) {
      throw new MicroBatchError(
        'INVALID_JOB',
        `kafkaStream: two streams of this job read '${topic}' in the group '${groupId}'. ` +
          'Use one stream for both outputs, or give each a groupId of its own.',
      );
    }
    claimed.set(key, stream);
  }
}
