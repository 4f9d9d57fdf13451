import { Subject } from 'rxjs';
import { createJob, foreachBatch, mapWithState, memoryCheckpoint, slidingWindow } from 'rxjs-microbatch';
import { diskState } from 'rxjs-microbatch/node';
import { stateFolders } from '../../support/state-folders.js';
import { recordingLogger } from '../../support/virtual.js';

const newFolder = stateFolders();
const list = (_, n, state) => (state.set(state.get() ?? []), state.get().push(n));
const lists = () => mapWithState(list, { name: 'lists' });

describe.each([
  ['in the heap', () => undefined],
  ['on disk', () => diskState(newFolder())],
])('%s', (where, backend) => {
  const make = (options = {}) =>
    createJob({ name: 'test', batchInterval: 5, state: backend(), logger: recordingLogger(), ...options });

  test.each([true, false])('a copy of the state is read after the job has ended (checkpoint: %s)', async (saved) => {
    const job = make({ checkpoint: saved ? memoryCheckpoint() : undefined });
    await job.run(
      job
        .stream([
          [{ id: 1 }, 1],
          [{ id: 1 }, 2],
        ])
        .pipe(lists()),
    );
    const state = job.state('lists');
    (await state.get({ id: 1 })).push('changed');
    expect(await Promise.all([state.get({ id: 1 }), state.get('other')])).toEqual([[1, 2], undefined]);
  });

  test('a read waits for the restore, and never sees a batch that is not committed', async () => {
    const checkpoint = memoryCheckpoint();
    const first = make({ checkpoint });
    await first.run(first.stream([['a', 1]]).pipe(lists()));

    const [job, input] = [make({ checkpoint }), new Subject()];
    const read = () =>
      job
        .state('lists')
        .get('a')
        .catch(({ message }) => message);
    let during;
    const fail = foreachBatch(() => {
      during = read();
      throw new Error('crash');
    });
    const running = job.run(job.stream(input).pipe(lists(), fail));
    expect(await read()).toEqual([1]);
    input.next(['a', 2]);
    await expect(running).rejects.toThrow('crash');
    expect(await during).toEqual(where === 'on disk' ? [1] : expect.stringContaining('no committed state at hand'));
  });

  test('a pipeline that waits for a read gets the last commit or an error, and does not hang', async () => {
    const job = make({ stallTimeout: 20 });
    let got;
    const read = foreachBatch(
      async () =>
        (got = await job
          .state('lists')
          .get('a')
          .catch(({ message }) => message)),
    );
    await job.run(job.stream([['a', 1]]).pipe(lists(), read));
    expect(got).toEqual(where === 'on disk' ? undefined : expect.stringContaining('read state from outside it'));
  });

  test('a read that cannot be answered says why', async () => {
    const job = make();
    await expect(job.state('lists').get('a')).rejects.toThrow('Call job.run first');
    await job.run(job.stream([['a', 1]]).pipe(lists(), slidingWindow({ length: 5, name: 'window' })));
    await expect(job.state('window').get('a')).rejects.toThrow("The job has 'lists'");
    await expect(job.state('lists').get(undefined)).rejects.toMatchObject({ code: 'INVALID_KEY' });
  });
});
