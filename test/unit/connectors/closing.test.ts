// A close that never ends, as that of a client whose server has gone.
import { NEVER } from 'rxjs';
import { createJob, foreachBatch } from 'rxjs-microbatch';
import { failureOf } from '../../support/database-jobs.js';
import { marbles, recordingLogger } from '../../support/virtual.js';
import { boundedSource, countStore } from './support.js';

const crash = () => foreachBatch(() => JSON.parse('crash'));
const atOnce = () => {
  const marks = {};
  return { readMark: ({ key }) => marks[key], write: (_, { key, mark }) => (marks[key] = mark) };
};

describe.each([
  ["pollSource 'log'", (job, options) => boundedSource(job, ['a'], options)],
  [
    "transactionalSink 'totals'",
    (job, options) => boundedSource(job, ['a']).pipe(countStore().sink({ ...atOnce(), ...options })),
  ],
])('%s', (who, streamOf) => {
  test('gives up a close at its timeout, so that the failure of the job comes out', async () => {
    const [logger, close] = [recordingLogger(), jest.fn(() => new Promise(() => {}))];
    const job = createJob({ batchInterval: '1ms', logger });
    const error = await failureOf(job.run(streamOf(job, { close, timeout: '20ms' }).pipe(crash())));
    expect([error.code, close.mock.calls.length]).toEqual(['USER_CODE', 1]);
    expect(logger.lines).toEqual([expect.stringContaining('close took more than its timeout of 20ms')]);
  });

  test('with no timeout is named in a warning, with the failure that it holds back', () => {
    const logger = recordingLogger();
    marbles(() => {
      const job = createJob({ batchInterval: '1s', logger });
      void job.run(streamOf(job, { close: () => NEVER }).pipe(crash()));
    });
    expect(logger.lines).toEqual([expect.stringMatching(`^${who} has kept .* its close, after the job failed.*crash`)]);
  });
});

test('a checkpoint store whose close hangs is named in a warning', () => {
  const logger = recordingLogger();
  const session = { keys: () => [], get() {}, write() {}, close: () => new Promise(() => {}) };
  marbles(() => {
    const checkpoint = { description: 'a test store', open: () => session };
    const job = createJob({ name: 'test', batchInterval: '1s', logger, checkpoint });
    void job.run(boundedSource(job, ['a']));
  });
  expect(logger.lines).toEqual(['The checkpoint has kept the job waiting for 30 s. It is waiting on its close.']);
});
