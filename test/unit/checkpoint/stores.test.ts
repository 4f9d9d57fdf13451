import { readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createJob, memoryCheckpoint } from 'rxjs-microbatch';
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

  test('names a path that cannot be a folder', async () => {
    const file = join(tempDirectory(), 'file');
    writeFileSync(file, '');
    await expect(run(file)).rejects.toMatchObject({
      code: 'CHECKPOINT_FAILED',
      message: expect.stringContaining(file),
    });
  });
});
