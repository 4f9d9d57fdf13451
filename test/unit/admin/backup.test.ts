import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { gzipSync } from 'node:zlib';
import { memoryCheckpoint } from 'rxjs-microbatch';
import { backup, inspect, restore } from 'rxjs-microbatch/admin';
import { contentsOf, dyingAfter, failure, survives } from '../../support/admin.js';
import { tempDirectory } from '../../support/temp.js';
import { count, manyWords, newFile } from './support.js';

let store, file;
beforeEach(async () => {
  [store, file] = [memoryCheckpoint(), newFile()];
  await count(store, ['a', 'b', 'a']);
});

async function restored(options = {}) {
  const other = memoryCheckpoint();
  await restore(other, 'test', { file, ...options });
  return other;
}

describe('backup', () => {
  test('holds an unfinished batch, which the restored job replays', async () => {
    await expect(count(store, ['a', 'c'], { failOn: 'c' })).rejects.toThrow('Boom');
    expect(await backup(store, 'test', { file })).toMatchObject({ checkpoints: [{ unfinished: true }] });
    expect(await count(await restored(), [])).toEqual({ a: 3, c: 1 });
  });

  test('gives one moment of a job that compacts its log meanwhile', async () => {
    const words = manyWords(80);
    await count(store, words);
    const reader = store.read();
    let rounds = 0;
    const overtaken = {
      ...store,
      read: () => ({
        ...reader,
        async get(job, key) {
          // The job runs until the part that is about to be read has gone.
          if (key.startsWith('log/') && rounds === 0) for (; reader.get(job, key); rounds++) await count(store, words);
          return reader.get(job, key);
        },
      }),
    };
    await backup(overtaken, 'test', { file });
    expect(rounds).toBeGreaterThan(0);
    expect(new Set(Object.values(await count(await restored(), words)))).toEqual(new Set([rounds + 2]));
  });

  test('is for its owner alone, and keeps the last one if it fails', async () => {
    await backup(store, 'test', { file });
    expect(statSync(file).mode & 0o777).toBe(0o600);
    const session = store.open('test');
    session.write(new Map([[session.keys().findLast((key) => key.startsWith('log')), Buffer.of(1)]]));
    await expect(backup(store, 'test', { file })).rejects.toMatchObject(failure('CHECKPOINT_DAMAGED', /checksum/));
    expect(readdirSync(dirname(file))).toEqual(['test.backup']);

    await restore(store, 'test', { file, replace: true });
    expect(await count(store, ['a'])).toEqual({ a: 3 });
  });

  test('does not overwrite a file of another kind, and a dry run writes none', async () => {
    const { bytes } = await backup(store, 'test', { file, dryRun: true });
    expect(existsSync(file)).toBe(false);
    expect(await backup(store, 'test', { file }).then(() => statSync(file).size)).toBe(bytes);
    writeFileSync(file, 'notes');
    await expect(backup(store, 'test', { file })).rejects.toMatchObject(failure('INVALID_OPTION', /not a backup/));
    expect(readFileSync(file, 'utf8')).toBe('notes');
  });
});

describe('restore', () => {
  beforeEach(() => backup(store, 'test', { file }));

  test('replaces a checkpoint only when told to, and a dry run changes nothing', async () => {
    await count(store, ['a', 'c']);
    const before = await contentsOf(store);
    await expect(restore(store, 'test', { file })).rejects.toMatchObject(failure('CHECKPOINT_MISMATCH', /--replace/));
    await restore(store, 'test', { file, replace: true, dryRun: true });
    expect(await contentsOf(store)).toEqual(before);
    await restore(store, 'test', { file, replace: true });
    expect(await count(store, ['a', 'c'])).toEqual({ a: 3, c: 1 });
  });

  test('renames a job', async () => {
    const { notes } = await restore(store, 'renamed', { file });
    expect(notes).toEqual([expect.stringMatching(/backup of job 'test'/)]);
    expect(await count(store, ['a'], { name: 'renamed' })).toEqual({ a: 3 });
  });

  test.each([false, true])('can be cut off at any write, with writeAgain: %s', async (writeAgain) => {
    for (let writes = 0, done = false; !done; writes++) {
      const target = memoryCheckpoint();
      await count(target, Array(10).fill('a'), { maxRecords: 4 });
      const options = { file, replace: true, writeAgain };
      done = await survives(restore(dyingAfter(writes, target), 'test', options));
      const total = await inspect(target, 'test', { key: 'a' }).then(
        ({ checkpoints }) => checkpoints[0].keyState[0].value,
        ({ message }) => message,
      );
      expect(String(total)).toMatch(/^10$|^2$|in the middle of a restore.*run it again/);
      if (!done) await restore(target, 'test', options);
      expect(await count(target, ['a'])).toEqual({ a: 3 });
    }
  });

  test('takes a gzipped file', async () => {
    writeFileSync(file, gzipSync(readFileSync(file)));
    expect(await count(await restored(), ['a'])).toEqual({ a: 3 });
  });

  test.each([
    ['is empty', () => '', /is empty/],
    ['is cut short', (bytes) => bytes.subarray(0, -1), /cut short/],
    ['is gzipped and cut short', (bytes) => gzipSync(bytes).subarray(0, -9), /does not unzip/],
    ['has a changed byte', (bytes) => bytes.with(-3, bytes.at(-3) ^ 1), /checksum/],
    ['has more at its end', (bytes) => Buffer.concat([bytes, bytes]), /follows its end/],
    ['went through a text editor', (bytes) => bytes.toString(), /saved as text/],
    ['is something else', () => '{ "a": 1 }', /is not a backup/],
  ])('writes nothing from a file that %s', async (_, spoil, message) => {
    writeFileSync(file, spoil(readFileSync(file)));
    const before = await contentsOf(store);
    await expect(restore(store, 'test', { file, replace: true })).rejects.toMatchObject(
      failure('CORRUPT_DATA', message),
    );
    expect(await contentsOf(store)).toEqual(before);
  });

  test('keeps the format of the first release, so that an upgrade can be undone', async () => {
    const old = tempDirectory();
    cpSync('test/fixtures/release-0.1.0/directory-crashed/checkpoint', old, { recursive: true });
    await backup(old, 'upgrade', { file });
    await restore(store, 'test', { file, replace: true });
    const { 'test run': mark, ...values } = await contentsOf(store);
    const versions = Object.values(values).map((text) => Buffer.from(text, 'base64').readUInt16BE(2));
    expect(mark).toBeDefined();
    expect(new Set(versions)).toEqual(new Set([1]));
    expect((await inspect(store, 'test', { key: 'a' })).checkpoints).toMatchObject([
      { unfinished: true, keyState: [{ value: 2 }] },
    ]);
  });
});
