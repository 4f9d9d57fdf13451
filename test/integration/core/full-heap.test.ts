import { createJob, flatMapRecords, processByKey } from 'rxjs-microbatch';
import { diskState } from 'rxjs-microbatch/node';
import { tempDirectory } from '../../support/temp.js';

jest.mock('../../../src/common/heap.js', () => {
  const full = () => ({ used: 24e6, young: 0, limit: 25e6 });
  return { UNUSABLE: 0, heapUse: full, heapFullerThan: full };
});

function run(onRecord) {
  const logger = { info() {}, warn() {} };
  const job = createJob({ name: 'job', batchInterval: 1, state: diskState(tempDirectory()), logger });
  const pairs = () => Array.from({ length: 50_000 }, (_, key) => [key, key] as const);
  return job.run(job.stream([0]).pipe(flatMapRecords(pairs), processByKey({ onRecord, onTimer() {} })));
}

test('states and timers that each fit in the heap, but not together, fail the batch before the heap runs out', async () => {
  await run((_, value, context) => context.state.set(value));
  await expect(run((_, value, context) => (context.state.set(value), context.setTimer(value)))).rejects.toMatchObject({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringContaining('--max-old-space-size'),
  });
});
