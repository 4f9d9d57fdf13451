import { readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createJob, foreachRecord, memoryCheckpoint, pollSource, updateStateByKey } from 'rxjs-microbatch';
import { directoryCheckpoint } from 'rxjs-microbatch/node';
import { checkStore } from 'rxjs-microbatch/testing';
import { tempDirectory } from '../../support/temp.js';

test('memoryCheckpoint passes checkStore', () => {
  const store = memoryCheckpoint();
  return checkStore(() => store);
});

describe('directoryCheckpoint', () => {
  test('passes checkStore', () => {
    const directory = tempDirectory();
    return checkStore(() => directoryCheckpoint(directory));
  });

  const run = (directory) => {
    const job = createJob({ name: 'job', batchInterval: '10ms', checkpoint: directoryCheckpoint(directory) });
    return job.run(job.stream(['x'.repeat(100_000)]));
  };

  test.each([
    ['deleted', (file) => rmSync(file)],
    ['emptied', (file) => truncateSync(file, 0)],
    ['cut short', (file) => truncateSync(file, 9000)],
    ['zeroed', (file) => writeFileSync(file, readFileSync(file).fill(0))],
    ['overwritten past its header', (file) => writeFileSync(file, readFileSync(file).fill('abcdefg', 8192))],
  ])('refuses a data file that was %s, and says where it is', async (_, damage) => {
    const directory = tempDirectory();
    await run(directory);
    damage(join(directory, 'job', 'data.mdb'));
    await expect(run(directory)).rejects.toMatchObject({
      code: 'CHECKPOINT_DAMAGED',
      message: expect.stringContaining(directory),
    });
  });

  describe('under a running job', () => {
    /** Counts three records, one in each batch, and gives the counts. */
    async function count(directory, afterTheSecond = () => {}) {
      const job = createJob({ name: 'job', batchInterval: 1, checkpoint: directoryCheckpoint(directory) });
      const poll = (n) => ({ records: n < 3 ? [['key', n]] : [], position: Math.min(3, n + 1), end: n >= 2 });
      const counts = [];
      await job.run(
        pollSource(job, { name: 'numbers', start: 0, poll }).pipe(
          updateStateByKey((values, total = 0) => total + values.length, { name: 'count' }),
          foreachRecord(([, total]) => void (counts.push(total) === 2 && afterTheSecond())),
        ),
      );
      return counts;
    }

    test.each([
      ['its folder is deleted', (directory) => rmSync(directory, { recursive: true })],
      ['its data file is deleted', (directory) => rmSync(join(directory, 'job', 'data.mdb'))],
      ['its folder is moved', (directory) => renameSync(join(directory, 'job'), join(directory, 'moved'))],
    ])('is put back if %s, and the next run goes on from it', async (_, remove) => {
      const directory = tempDirectory();
      await expect(count(directory, () => remove(directory))).rejects.toMatchObject({
        code: 'CHECKPOINT_FAILED',
        message: expect.stringContaining('It has been put back'),
      });
      expect(await count(directory)).toEqual([2, 3]);
    });

    test('fences the job if another checkpoint has taken its place, and leaves that as it is', async () => {
      const [directory, other] = [tempDirectory(), tempDirectory()];
      await count(other);
      const theirs = readFileSync(join(other, 'job', 'data.mdb'));
      const replace = () => (rmSync(directory, { recursive: true }), renameSync(other, directory));
      await expect(count(directory, replace)).rejects.toMatchObject({ code: 'FENCED' });
      expect(readFileSync(join(directory, 'job', 'data.mdb')).equals(theirs)).toBe(true);
    });
  });

  test('names a path that cannot be a folder', async () => {
    const file = join(tempDirectory(), 'file');
    writeFileSync(file, '');
    await expect(run(file)).rejects.toMatchObject({
      code: 'CHECKPOINT_FAILED',
      message: expect.stringContaining(file),
    });
  });
});
