import { spawnSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { memoryCheckpoint } from 'rxjs-microbatch';
import { backup, inspect, restore } from 'rxjs-microbatch/admin';
import { thisProcess } from '../../../src/checkpoint/process-id.js';
import { encodeMark, RUN } from '../../../src/checkpoint/run-mark.js';
import { failure } from '../../support/admin.js';
import { tempDirectory } from '../../support/temp.js';
import { until } from '../../support/until.js';
import { count, newFile, startCounting } from './support.js';

let store, options;
beforeEach(async () => {
  [store, options] = [memoryCheckpoint(), { file: newFile(), replace: true }];
  await count(store, ['a']);
  await backup(store, 'test', { file: options.file });
});

const standing = async (where = store, job = 'test') => (await inspect(where, job)).checkpoints[0].standing;

const markAs = (process) =>
  store.open('test').write(new Map([[RUN, encodeMark({ state: 'running', since: 0, process })]]));

test('a job is running however long it waits for its next batch', async () => {
  const { job } = await startCounting(store, '1h');
  await until(async () => (await standing()) === 'running');
  await expect(restore(store, 'test', options)).rejects.toMatchObject(
    failure('JOB_RUNNING', new RegExp(`as process ${process.pid} .* Stop it first`)),
  );
  const { notes } = await restore(store, 'test', { ...options, dryRun: true });
  expect(notes).toEqual([expect.stringMatching(/^Without --dry-run this is refused/)]);
  await job.stop();
  expect(await standing()).toBe('stopped');
  await restore(store, 'test', options);
});

test('force does not take over from a job that is seen to commit', async () => {
  const { job, send, seen } = await startCounting(store);
  await expect(restore(store, 'test', { ...options, force: true })).rejects.toMatchObject(
    failure('JOB_RUNNING', /has just written/),
  );
  send('a');
  await job.stop();
  expect(seen).toEqual({ a: 2 });
});

test('a job that ends with an error has stopped', async () => {
  await expect(count(store, ['a'], { failOn: 'a' })).rejects.toThrow('Boom');
  expect(await standing()).toBe('stopped');
});

test('a job that was killed on this machine needs no force', async () => {
  markAs({ ...thisProcess(), pid: spawnSync(process.execPath, ['--version']).pid });
  expect(await standing()).toBe('crashed');
  await restore(store, 'test', options);
  expect(await count(store, ['a'])).toEqual({ a: 2 });
});

test('one that was killed elsewhere does', async () => {
  markAs({ pid: 1, host: 'elsewhere', space: 'other' });
  await expect(restore(store, 'test', options)).rejects.toMatchObject(failure('JOB_RUNNING', /elsewhere.*--force/));
  await restore(store, 'test', { ...options, force: true });
  expect(await count(store, ['a'])).toEqual({ a: 2 });
});

test('the first release left no mark, so an unfinished batch needs force', async () => {
  const folder = tempDirectory();
  cpSync('test/fixtures/release-0.1.0/directory-crashed/checkpoint', folder, { recursive: true });
  expect(await standing(folder, 'upgrade')).toBe('unknown');
  await expect(restore(folder, 'upgrade', options)).rejects.toMatchObject(
    failure('JOB_RUNNING', /middle of a batch.*--force/),
  );
  await restore(folder, 'upgrade', { ...options, force: true });
  expect(await standing(folder, 'upgrade')).toBe('stopped');
});
