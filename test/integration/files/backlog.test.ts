import v8 from 'node:v8';
import { foreachBatch, memoryCheckpoint, createJob } from 'rxjs-microbatch';
import { fileStream } from 'rxjs-microbatch/node';
import { Spill } from '../../../src/clients/spill.js';
import { Backlog } from '../../../src/sources/files/backlog.js';
import { MemoryGauge } from '../../../src/sources/memory-gauge.js';
import { skippingScheduler } from '../../support/skipping-scheduler.js';
import { localFolder, textOf } from './support.js';

const LINE = 2 ** 15;
const LINES = 2900;

test('a backlog gets larger batches by way of the disk, and a replay of one is the same', async () => {
  const folder = await localFolder();
  await folder.put('a.txt', textOf(Array.from({ length: LINES }, (_, n) => String(n).padEnd(LINE - 1))));
  const spill = jest.spyOn(Spill.prototype, 'put');
  // What other tests have left in the heap must not hold the batches back.
  jest.spyOn(v8, 'getHeapSpaceStatistics').mockReturnValue([]);
  jest.spyOn(MemoryGauge.prototype, 'held').mockReturnValue(0);
  // Each tick waits until the source has read as far as it may.
  const waits = jest.spyOn(Backlog.prototype, 'hasRoom');
  const passes = jest.spyOn(Backlog.prototype, 'endPass');
  const scheduler = skippingScheduler(() => waits.mock.contexts.at(-1)?.full || passes.mock.calls.length > 0);

  const checkpoint = memoryCheckpoint();
  const batches = [];
  const logger = { info: jest.fn(), warn() {} };
  const run = (crashAt?) => {
    const job = createJob({ name: 'test', batchInterval: '1s', checkpoint, scheduler, logger });
    const note = foreachBatch((batch) => {
      const partitions = [0, 1, 2].map((n) => Array.from(batch.partition(n), Number));
      if (batches.push({ time: batch.time, partitions }) === crashAt) throw new Error('crash');
    });
    return job.run(fileStream(job, { directory: folder.root, until: 'end', settle: 0, partitions: 3 }).pipe(note));
  };
  await expect(run(2)).rejects.toThrow('crash');
  expect(spill).toHaveBeenCalled();
  spill.mockClear();
  await run();
  expect(logger.info).toHaveBeenCalledWith(expect.stringMatching(/a\.txt, reading past the \d+ records/));
  expect(spill).toHaveBeenCalled();

  const [first, second, replayed] = batches;
  expect([first.time, second.time]).toEqual([1000, 2000]);
  expect(second.partitions.flat().length).toBeGreaterThan(1.5 * first.partitions.flat().length);
  expect(replayed).toEqual(second);
  expect(batches.toSpliced(1, 1).flatMap(({ partitions }) => partitions.flat())).toEqual([...Array(LINES).keys()]);
});
