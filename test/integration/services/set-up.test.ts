import { spawnSync } from 'node:child_process';
import { readdirSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { cached } from '../../services/cache.js';
import { startService } from '../../services/index.js';
import { describeWithTools } from '../../services/jest.js';
import { cacheDirectory, withLock } from '../../services/lock.js';
import { ensureTools } from '../../services/tools.js';
import { tempDirectory } from '../../support/temp.js';

const original = { ...process.env };
afterEach(() => {
  process.env = { ...original };
  jest.restoreAllMocks();
});

test("the environment names the user's own server, which is never restarted", async () => {
  process.env.MICROBATCH_REDIS_CLUSTER = 'redis://127.0.0.1:7000';
  const service = await startService('redis-cluster');
  expect(service.address).toBe('redis://127.0.0.1:7000');
  await expect(service.restart()).rejects.toThrow('{ own: true }');
});

test.each([
  ['a dead process', () => String(spawnSync('true').pid), new Date()],
  ['a process that lost power before its id was on disk', () => '', new Date()],
  ['a process of an earlier boot, whose id is in use again', () => String(process.pid), new Date(0)],
])('a lock has one holder at a time, and is taken over from %s', async (_, holder, time) => {
  process.env.XDG_CACHE_HOME = tempDirectory();
  writeFileSync(join(cacheDirectory(), 'test.lock'), holder());
  utimesSync(join(cacheDirectory(), 'test.lock'), time, time);
  const steps = [];
  const hold = () =>
    withLock('test', async () => {
      steps.push('in');
      await pause(20);
      steps.push('out');
    });
  await Promise.all([hold(), hold()]);
  expect(steps).toEqual(['in', 'out', 'in', 'out']);
});

describe('a download', () => {
  beforeEach(() => void (process.env.XDG_CACHE_HOME = tempDirectory()));
  const download = (fill) => cached('jars', '1.0', fill);
  const writing = (name) => jest.fn(async (draft) => writeFileSync(join(draft, name), ''));

  test('is made once for two who ask at once', async () => {
    const fill = writing('whole');
    const folders = await Promise.all([download(fill), download(fill)]);
    expect([fill.mock.calls.length, ...folders.map((folder) => readdirSync(folder))]).toEqual([
      1,
      ['whole'],
      ['whole'],
    ]);
  });

  test('leaves nothing if it fails', async () => {
    const fill = (draft) => writing('half')(draft).then(() => Promise.reject(new Error('cut')));
    await expect(download(fill)).rejects.toThrow('cut');
    expect(readdirSync(cacheDirectory())).toEqual([]);
  });

  test('is not mixed with one that has lost its lock and goes on writing', async () => {
    let second;
    const first = await download(async (draft) => {
      await writing('first half')(draft);
      rmSync(join(cacheDirectory(), 'jars.lock'));
      second = await download(writing('whole'));
      await writing('second half')(draft);
    });
    expect([first, readdirSync(second), readdirSync(cacheDirectory())]).toEqual([
      second,
      ['whole'],
      [basename(second)],
    ]);
  });
});

test('a tool that is there does not wait for the install of another', async () => {
  process.env.XDG_CACHE_HOME = tempDirectory();
  process.env.PATH = tempDirectory();
  writeFileSync(join(process.env.PATH, 'kcat'), '');
  await expect(withLock('apt', () => ensureTools(['kcat']))).resolves.toBeUndefined();
}, 10_000);

describe('a suite whose program cannot be installed', () => {
  beforeEach(() => {
    process.env.PATH = tempDirectory();
  });

  test('is skipped, with the install command', () => {
    delete process.env.CI;
    const skip = jest.spyOn(describe, 'skip').mockImplementation();
    const write = jest.spyOn(process.stderr, 'write').mockImplementation();
    describeWithTools(['kcat'], 'needs kcat', () => {});
    expect(skip).toHaveBeenCalledTimes(1);
    expect(write.mock.calls[0][0]).toMatch(/SKIPPED: needs kcat\n.*sudo apt-get install kcat/);
  });

  test('fails under CI', () => {
    process.env.CI = 'true';
    const defined = jest.spyOn(globalThis, 'test').mockImplementation();
    describeWithTools(['kcat'], 'needs kcat', () => {});
    expect(defined.mock.calls[0][1]).toThrow('sudo apt-get install kcat');
  });
});
