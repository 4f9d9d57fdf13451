import { tap } from 'rxjs';
import { createJob, foreachBatch } from 'rxjs-microbatch';
import { jsonOf, kafkaStream, runPartitioned } from 'rxjs-microbatch/kafka';
import { directoryCheckpoint, diskState } from 'rxjs-microbatch/node';
import { COUNTS } from './counts.mjs';
import { digest } from './digest.mjs';
import { NEXMARK } from './nexmark.mjs';
import { BROKER, FOLDER, NAME, report, TOPIC, WORKLOAD } from './shared.mjs';

const { batchInterval = '1s', saved = true, whole, processes, shuffle } = JSON.parse(process.env.SETTINGS);
const isNexmark = WORKLOAD in NEXMARK;
const { fields, query } = COUNTS[WORKLOAD] ?? NEXMARK[WORKLOAD];

function output(job, messages, { partition: task = 0 } = {}) {
  let read = 0;
  function print(results) {
    report(read, isNexmark ? digest(results) : results, task);
    read = 0;
  }
  return messages.pipe(
    tap((batch) => (read += batch.count())),
    query({ job, task, shuffle }),
    foreachBatch(print, { includeEmpty: true }),
  );
}

const options = {
  name: NAME,
  batchInterval,
  ...(saved && { checkpoint: directoryCheckpoint(`${FOLDER}/checkpoint`) }),
  ...(process.env.ON_DISK && { state: diskState(`${FOLDER}/disk`) }),
};
const kafka = {
  brokers: BROKER,
  topics: TOPIC,
  startingOffsets: 'earliest',
  value: whole ? 'json' : fields ? jsonOf({ fields }) : 'string',
  // The end of the input closes the last windows.
  ...(isNexmark && { until: 'end' }),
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
