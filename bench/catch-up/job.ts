// A job with default options and a checkpoint, in a process of its own. It tells its parent of each batch.
import { getHeapStatistics } from 'node:v8';
import { tap } from 'rxjs';
import { countByValue, createJob, foreachRecord, mapRecords } from 'rxjs-microbatch';
import { kafkaStream } from 'rxjs-microbatch/kafka';
import { directoryCheckpoint, fileStream } from 'rxjs-microbatch/node';
import { cpuMilliseconds } from '../harness.js';

/** How things stood as a batch began. */
export interface Sample {
  time: number;
  cpu: number;
  /** How long its thread has waited for something to do. */
  idle: number;
  /** In all the batches before it. */
  counted: number;
  /** These three are in MiB. `used` is for the heap and buffers, garbage included. */
  used: number;
  resident: number;
  peak: number;
}

interface View {
  page: string;
}

const { name, batchInterval, checkpoint, place } = JSON.parse(process.argv[2]);
const job = createJob({ name, batchInterval, checkpoint: directoryCheckpoint(checkpoint) });
const pages$ = place.directory
  ? fileStream<View>(job, { ...place, format: 'jsonl', existing: true }).pipe(mapRecords(({ page }) => page))
  : kafkaStream(job, { ...place, value: 'json', startingOffsets: 'earliest' }).pipe(
      mapRecords(({ value }) => (value as View).page),
    );

let counted = 0;
const sample = (): Sample => ({
  time: performance.now(),
  cpu: cpuMilliseconds(),
  idle: performance.eventLoopUtilization().idle,
  counted,
  used: (getHeapStatistics().used_heap_size + getHeapStatistics().external_memory) / 2 ** 20,
  resident: process.memoryUsage.rss() / 2 ** 20,
  peak: process.resourceUsage().maxRSS / 1024,
});

process.on('disconnect', () => process.exit());
await job.run(
  pages$.pipe(
    tap(() => process.send!(sample())),
    countByValue(),
    foreachRecord(([, count]) => void (counted += count)),
  ),
);
