import { PassThrough, Writable } from 'node:stream';
import { deserialize, serialize } from 'node:v8';
import { MicroBatchError } from 'rxjs-microbatch';
import { judgeTask } from '../../../src/monitor/verdict.js';
import { usableCores } from '../../../src/partitioned/processes/cpu-limit.js';
import { packError, unpackError } from '../../../src/partitioned/processes/packed-error.js';
import { RemoteTask } from '../../../src/partitioned/processes/remote-task.js';
import { forwardLines } from '../../../src/partitioned/processes/whole-lines.js';
import { until } from '../../support/until.js';

describe('the cores of a machine that has 16', () => {
  const v2 = (group, files, root = '/') => ({
    '/proc/self/cgroup': `0::${group}\n`,
    '/proc/self/mountinfo': `22 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 22 0:26 ${root} /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n`,
    ...files,
  });
  const v1 = (group, root, folder, quota) => ({
    '/proc/self/cgroup': `5:cpuset:/other\n4:cpu,cpuacct:${group}\n0::/\n`,
    '/proc/self/mountinfo':
      '31 30 0:27 / /cg/unified rw - cgroup2 cgroup2 rw\n32 30 0:28 / /cg/cpuset rw - cgroup cgroup rw,cpuset\n' +
      `33 30 0:29 ${root} /cg/cpu\\040acct ro master:11 - cgroup cgroup rw,cpu,cpuacct\n`,
    [`/cg/cpu acct${folder}/cpu.cfs_quota_us`]: `${quota}\n`,
    [`/cg/cpu acct${folder}/cpu.cfs_period_us`]: '50000\n',
  });

  test.each([
    ['no control groups', 16, {}],
    ['v2 with no quota', 16, v2('/', { '/cg/cpu.max': 'max 100000\n' })],
    ['v2 in a container', 4, v2('/', { '/cg/cpu.max': '400000 100000\n' })],
    ['v2 with two and a half', 2, v2('/', { '/cg/cpu.max': '250000 100000\n' })],
    ['v2 with a tenth', 1, v2('/', { '/cg/cpu.max': '10000 100000\n' })],
    ['v2 with more than there are', 16, v2('/', { '/cg/cpu.max': '6400000 100000\n' })],
    ['v2 in a service', 5, v2('/a.slice/b:c.service', { '/cg/a.slice/b:c.service/cpu.max': '500000 100000\n' })],
    ['v2 under a tighter group', 3, v2('/pod/c', { '/cg/pod/cpu.max': '3 1\n', '/cg/pod/c/cpu.max': '8 1\n' })],
    ['v2 with only its own group mounted', 6, v2('/', { '/cg/cpu.max': '6 1\n' }, '/docker/abc')],
    ['v1 with no quota', 16, v1('/', '/', '', -1)],
    ['v1 in a container', 4, v1('/docker/abc', '/docker/abc', '', 200_000)],
    ['v1 on the host', 2, v1('/jobs/one', '/', '/jobs/one', 100_000)],
    ['v1 under a tighter group', 2, v1('/jobs/one', '/', '/jobs', 100_000)],
  ])('%s: %i', (_, cores, files) => {
    expect(usableCores((path) => files[path] ?? '', 16)).toBe(cores);
  });
});

describe('an error from another process', () => {
  const sent = (error) => unpackError(deserialize(serialize(packError(error))));

  test('keeps its code, batch, stack and causes, and drops what cannot be sent', () => {
    const cause = Object.assign(new TypeError('inner', { cause: 'why' }), { code: 'E', retry() {} });
    const error = new MicroBatchError('SINK_FAILED', 'outer', { cause, batch: { id: 3, time: 9 } });
    const received = sent(error);
    expect(received).toBeInstanceOf(MicroBatchError);
    expect(received).toMatchObject({ code: 'SINK_FAILED', message: 'outer', stack: error.stack, batch: { id: 3 } });
    expect(received.cause).toMatchObject({ name: 'TypeError', message: 'inner', code: 'E', cause: 'why' });
    expect(received.cause).not.toHaveProperty('retry');
  });

  test('may be anything that was thrown, or its own cause', () => {
    const circle = new Error('again');
    circle.cause = circle;
    expect(sent(circle).cause.cause.message).toBe('again');
    expect([undefined, 'text', { message: 'odd', retry() {} }].map(sent)).toEqual([undefined, 'text', 'odd']);
  });
});

test("a copy's output is passed on in whole lines, no faster than it is taken, and to its last byte", async () => {
  const [from, writes, waiting] = [new PassThrough(), [], []];
  const write = (chunk, _, taken) => void (writes.push(String(chunk)), waiting.push(taken));
  forwardLines(from, new Writable({ highWaterMark: 1, write }));
  for (const chunk of ['on', 'e\ntw', 'o\nthree\n', 'four']) from.write(chunk);
  from.end();
  await until(() => from.isPaused());
  expect(writes).toEqual(['one\n']);
  await until(() => (waiting.shift()?.(), writes.join('').endsWith('four')));
  expect(writes.join('')).toBe('one\ntwo\nthree\nfour');
  expect(writes.slice(0, -1).filter((text) => !text.endsWith('\n'))).toEqual([]);
});

test.each([
  ['starting', (task) => task.update({ phase: 'starting' }), 'stuck'],
  ['running', (task) => task.update({ phase: 'running' }), 'stuck'],
  ['stopping', (task) => task.update({ phase: 'stopping' }), 'stuck'],
  ['stopped', (task) => task.update({ phase: 'stopped' }), 'stopped'],
  ['in a copy that was killed', (task) => (task.update({ phase: 'running' }), task.abandon()), 'starting'],
])('a task that was last heard of as %s, a minute ago, is judged by that', (_, hear, state) => {
  let now = 0;
  const task = new RemoteTask({ scheduler: { now: () => now }, stallTimeout: 5000 }, 0, 123);
  hear(task);
  now = 60_000;
  expect(judgeTask({ status: task.status, job: task, batches: [], interval: 100 }).state).toBe(state);
});
