import { createJob, foreachBatch, memoryCheckpoint } from 'rxjs-microbatch';
import { failureOf } from '../../support/database-jobs.js';
import { boundedSource } from './support.js';

test.each([
  ['null for no value', (value) => value ?? null],
  ['text', (value) => value && Buffer.from(value).toString('base64')],
  ['an array of numbers', (value) => value && [...value]],
])('a store whose get gives %s is told so, and its checkpoint resumes once that is put right', async (_, wrong) => {
  const [store, log, read] = [memoryCheckpoint(), ['a'], []];
  const run = (checkpoint) => {
    const job = createJob({ name: 'test', batchInterval: '1ms', checkpoint });
    return job.run(boundedSource(job, log).pipe(foreachBatch((batch) => void read.push(...batch.collect()))));
  };
  async function open(name) {
    const session = await store.open(name);
    return {
      keys: () => session.keys(),
      get: async (key) => wrong(await session.get(key)),
      write: (changes) => session.write(changes),
      close: () => session.close(),
    };
  }

  if (wrong(undefined) === undefined) await run(store);
  log.push('b');
  expect(await failureOf(run({ description: 'a test store', open }))).toMatchObject({
    code: 'CHECKPOINT_FAILED',
    message: expect.stringMatching(/get gave .* Make it give a Uint8Array, or undefined/),
  });
  await run(store);
  expect(read).toEqual(['a', 'b']);
});
