// Decides whether a job can be split, and how each operator's keys are dealt out.
import type { SavedOwner } from '../checkpoint/owner.js';
import { describe } from '../common/describe.js';
import { MicroBatchError } from '../common/errors.js';
import { howToReach, type Clusters, type KafkaLogs } from './kafka-logs.js';
import { MessageKeys } from './key-check.js';
import { keysIn, labelOf, layoutOf, roleOf } from '../checkpoint/layouts.js';
import { scanLog } from './log.js';
import { checkNames } from './options.js';
import type { SavedJob, Snapshot } from './saved-job.js';
import { Survey, topicsOf, type KafkaSourceState } from './survey.js';

export interface SplitChoices {
  readonly clear?: readonly string[] | undefined;
  readonly shuffled?: readonly string[] | undefined;
  readonly trustKeys: boolean;
  readonly partitions: number | undefined;
}

export interface SplitPlan {
  readonly survey: Survey;
  readonly tasks: number;
  readonly source: KafkaSourceState;
  readonly operators: readonly SavedOwner[];
  /** Those of them whose state every task gets whole. */
  readonly copied: ReadonlySet<string>;
  /** Those of them that come after a shuffle. */
  readonly shuffled: readonly string[];
  readonly cleared: readonly string[];
}

export const cannotSplit = (problem: string): MicroBatchError =>
  new MicroBatchError('CHECKPOINT_MISMATCH', `split: ${problem}`);

export async function planSplit(
  job: SavedJob,
  clusters: Clusters,
  snapshot: Snapshot,
  choices: SplitChoices,
): Promise<SplitPlan> {
  const all = snapshot.head.owners.filter((owner) => roleOf(owner) !== 'sink');
  const cleared = checkNames(
    job.check,
    'clear',
    choices.clear,
    all.map(({ name }) => name),
  );
  const owners = all.filter(({ name }) => !cleared.includes(name));
  checkOwners(job, owners);
  const operators = owners.filter((owner) => roleOf(owner) === 'keyed');
  const shuffled = checkNames(
    job.check,
    'shuffled',
    choices.shuffled,
    operators.map(({ name }) => name),
  );

  const survey = await Survey.of(job, snapshot);
  const source = survey.sources.find(({ name }) => !cleared.includes(name))!;
  const logs = clusters.of(source.whereabouts);
  const tasks = await countTasks(job, source, logs, choices.partitions);

  // Forgetting a key would let its repeats through, and remembering another task's does no harm.
  const direct = operators.filter(({ name }) => !shuffled.includes(name));
  const isFilter = ({ operator }: SavedOwner) => operator === 'dropDuplicates';
  const strays =
    tasks === 1 || direct.length === 0
      ? new Map<SavedOwner, string>()
      : choices.trustKeys
        ? new Map(direct.filter(isFilter).map((owner) => [owner, 'they were not checked']))
        : await findStrays(job, snapshot, direct, await keysOf(job, source, logs, tasks));
  for (const [owner, reason] of strays) {
    if (!isFilter(owner)) {
      throw cannotSplit(
        `the keys of ${labelOf(owner)} do not follow the topic's partitions: ${reason}. A task would meet keys whose state is in another. ` +
          `Put shuffleByKey before that operator, and add --shuffled ${owner.name}. If every record will reach the task that ` +
          'partitionForKey gives its key all the same, add --trust-keys.',
      );
    }
    job.notes.push(
      `Every task gets all the keys of ${labelOf(owner)}, since ${reason}. From now on it drops a repeat only if that comes in the same partition.`,
    );
  }
  return {
    survey,
    tasks,
    source,
    operators,
    copied: new Set([...strays.keys()].map(({ name }) => name)),
    shuffled,
    cleared,
  };
}

function checkOwners(job: SavedJob, owners: readonly SavedOwner[]): void {
  const [source, second] = owners.filter((owner) => roleOf(owner) === 'kafka');
  if (!source)
    throw cannotSplit(
      `job '${job.name}' reads no Kafka topic, and runPartitioned has one task for each partition of one.`,
    );
  if (source.operator !== 'kafkaStream') throw cannotSplit(`'${job.name}' is a task of runPartitioned already.`);
  const other = second ?? owners.find((owner) => roleOf(owner) === 'source');
  if (other) {
    throw cannotSplit(
      `the job reads ${labelOf(other)} besides ${labelOf(source)}, and only one source's positions can go to the tasks. ` +
        `To go on without the other's, add --clear ${other.name}.`,
    );
  }
  const unkeyed = owners.find((owner) => roleOf(owner) === 'unkeyed');
  if (unkeyed) {
    throw cannotSplit(
      `the state of ${labelOf(unkeyed)} is not by key, so it belongs to no task. To start it afresh in each task, add --clear ${unkeyed.name}.`,
    );
  }
}

async function countTasks(
  job: SavedJob,
  { places, whereabouts }: KafkaSourceState,
  logs: KafkaLogs | undefined,
  given: number | undefined,
) {
  const topics = topicsOf(places);
  if (given !== undefined) {
    const most = places.reduce((most, { partition }) => Math.max(most, partition + 1), 1);
    job.check.integer('partitions', given, { min: most });
  }
  if (!logs)
    return given ?? job.check.refuse(`Kafka has to say how many partitions there are, so ${howToReach(whereabouts)}.`);

  const counts = await logs.counts(topics);
  const foreign = places.find((at) => counts.has(at.topic) && (at.topicId ?? logs.topicId(at)) !== logs.topicId(at));
  if (counts.size === 0 || foreign)
    throw new MicroBatchError(
      'NOT_FOUND',
      `split: this Kafka does not have the topic '${foreign?.topic ?? topics[0]}' that the job read. Check its address.`,
    );
  const [count, ...others] = new Set(counts.values());
  if (others.length > 0) {
    const list = [...counts].map(([topic, partitions]) => `'${topic}' has ${partitions}`).join(', ');
    throw cannotSplit(
      `runPartitioned needs topics with the same number of partitions, but ${list}. Add partitions to the smaller.`,
    );
  }
  if (given !== undefined && given !== count)
    job.check.fail('partitions', given, `${count}, as the topic has, or leave it out`);
  return count;
}

async function keysOf(
  job: SavedJob,
  { places, whereabouts }: KafkaSourceState,
  logs: KafkaLogs | undefined,
  tasks: number,
) {
  if (!logs)
    job.check.refuse(`the keys have to be checked against Kafka, so ${howToReach(whereabouts)}, or add --trust-keys.`);
  const counts = await logs.counts(topicsOf(places));
  return MessageKeys.of(
    job,
    logs,
    places.filter(({ topic }) => counts.has(topic)),
    tasks,
  );
}

/** The operators whose keys may be met in other tasks than their own, each with the reason. */
async function findStrays(job: SavedJob, snapshot: Snapshot, operators: readonly SavedOwner[], messages: MessageKeys) {
  const tallies: { owner: SavedOwner; found: number; missing: number; example?: unknown; untyped?: boolean }[] = [];
  await scanLog(job, snapshot, 'Checking the keys of', (owner, map) => {
    const layout = operators.some(({ name }) => name === owner.name) ? layoutOf(owner, map) : undefined;
    if (!layout) return undefined;
    const tally = tallies[tallies.push({ owner, found: 0, missing: 0 }) - 1];
    return {
      put(under, value) {
        for (const key of keysIn(layout, under, value)) {
          if (messages.has(key)) tally.found++;
          else if (tally.missing++ === 0 || (!tally.untyped && !isText(key)))
            Object.assign(tally, { example: key, untyped: !isText(key) });
        }
      },
      delete() {},
      clear: () => Object.assign(tally, { found: 0, missing: 0, untyped: false }),
    };
  });

  const strays = new Map<SavedOwner, string>();
  for (const { owner, found, missing, example, untyped } of tallies) {
    const key = `its key ${describe(example)}`;
    if (untyped) strays.set(owner, `${key} is not text or bytes, as a message's key is`);
    else if (missing > 0 && messages.whole) strays.set(owner, `${key} is not the key of any message`);
    else if (missing > 0 && found === 0)
      strays.set(owner, `neither ${key} nor any other is the key of one of the last ${messages.messages} messages`);
    else if (found > 0 && messages.stray) strays.set(owner, messages.stray);
    else if (missing > 0) {
      const share = Math.max(1, Math.floor((100 * found) / (found + missing)));
      job.notes.push(
        `About ${share}% of the keys of ${labelOf(owner)} are keys of the last ${messages.messages} messages. The rest, such as ${describe(example)}, are taken to be those of older ones.`,
      );
    }
  }
  return strays;
}

const isText = (key: unknown) => typeof key === 'string' || ArrayBuffer.isView(key);
