import { identity, pipe } from 'rxjs';
import {
  countByValue,
  createJob,
  eventTimeWindow,
  filterRecords,
  flatMapRecords,
  foreachBatch,
  join,
  mapRecords,
  mapWithState,
  reduceByKey,
  tableStream,
} from 'rxjs-microbatch';
import { jsonOf, kafkaStream, runPartitioned, shuffleByKey } from 'rxjs-microbatch/kafka';
import { directoryCheckpoint } from 'rxjs-microbatch/node';
import { BROKER, campaigns, FOLDER, NAME, report, TOPIC, WINDOW, WORKLOAD } from './shared.mjs';

const { batchInterval, bufferMiB, saved = true, processes, shuffle } = JSON.parse(process.env.SETTINGS);

function addToTotal(word, count, state) {
  const total = (state.get() ?? 0) + count;
  state.set(total);
  return [word, total];
}

const byKey = () => shuffleByKey({ name: 'by-key' });

const COUNT = {
  local: () => countByValue(),
  counts: () => pipe(countByValue(), byKey()),
  records: () =>
    pipe(
      mapRecords((word) => [word, 1]),
      byKey(),
      reduceByKey((a, b) => a + b),
    ),
};

const QUERIES = {
  words: () =>
    pipe(
      flatMapRecords((message) => message.value.split(' ')),
      COUNT[shuffle ?? 'local'](),
      mapWithState(addToTotal, { name: 'totals' }),
    ),
  yahoo: (job) =>
    pipe(
      filterRecords((message) => message.value.event_type === 'view'),
      mapRecords(({ value }) => [value.ad_id, value.event_time]),
      join(tableStream(job, { load: () => campaigns })),
      mapRecords((joined) => [joined[1][1], joined[1][0]]),
      shuffle ? byKey() : identity,
      eventTimeWindow({
        name: 'views',
        timestamp: (time) => time,
        length: WINDOW,
        lateness: '2s',
        emit: 'update',
        create: () => 1,
        add: (views) => views + 1,
      }),
      mapRecords(([campaign, { start, value }]) => [`${campaign}@${start}`, value]),
    ),
};

const output = (job, messages, { partition } = {}) =>
  messages.pipe(
    QUERIES[WORKLOAD](job),
    foreachBatch((batch) => report(batch, partition)),
  );

const options = { name: NAME, batchInterval, checkpoint: saved ? directoryCheckpoint(FOLDER) : undefined };
const kafka = {
  brokers: BROKER,
  topics: TOPIC,
  startingOffsets: 'earliest',
  value: WORKLOAD === 'yahoo' ? jsonOf({ fields: ['ad_id', 'event_type', 'event_time'] }) : 'string',
  maxBufferBytes: bufferMiB * 2 ** 20,
  // A job with state and no checkpoint may not commit offsets.
  ...(!saved && { groupId: false }),
};

if (processes) {
  // The benchmark may freeze it while more input is written.
  await runPartitioned({ ...options, processes, kafka: { ...kafka, sessionTimeout: '5m' } }, output);
} else {
  const job = createJob(options);
  await job.run(output(job, kafkaStream(job, kafka)));
}
