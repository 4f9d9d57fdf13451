import { availableParallelism } from 'node:os';
import { usableCores } from '../../../src/partitioned/processes/cpu-limit.js';
import { freePorts } from '../../services/ports.js';
import { createTopic, growTopic, produce, uniqueName, withAdmin } from '../../support/kafka.js';
import { tempDirectory } from '../../support/temp.js';
import { until } from '../../support/until.js';
import { buildPrograms, isAlive, startProgram } from './programs.js';

/** These mostly wait for a consumer group, so they run side by side. */
const test = globalThis.test.concurrent;

export function processesSuite(services) {
  const programs = [];
  let built;
  beforeAll(async () => void (built = await buildPrograms()));
  afterAll(() => {
    programs.forEach((program) => program.signalAll('SIGKILL'));
    built?.remove();
  });

  /** A topic with one message in each partition, and a checkpoint. */
  async function stage(partitions = 2) {
    const broker = services.kafka.address;
    const topic = await createTopic(broker, { partitions });
    const common = { broker, topic, partitions, name: uniqueName('job'), folder: `${tempDirectory()}/state` };
    const send = (value = 'x') =>
      produce(
        broker,
        topic,
        Array.from({ length: partitions }, (_, partition) => ({ partition, value })),
      );
    function start(scene = {}, how = 'a bundle', ...args) {
      programs.push(startProgram([...built.commands[how], ...args], { ...common, ...scene }));
      return programs.at(-1);
    }
    const members = () =>
      withAdmin(broker, async (admin) => (await admin.describeGroups([common.name])).groups[0].members.length);
    await send();
    return { ...common, send, start, members };
  }

  /** Two processes that have each counted the first message of their partition. */
  async function running(scene = {}) {
    const setting = await stage();
    const program = setting.start(scene);
    await program.counted([1, 1]);
    return { ...setting, program };
  }

  const TO_END = { kafka: { until: 'end' } };
  const pidsOf = (events) => [...new Set(events.map(({ pid }) => pid))];
  const get = (url) => fetch(url).then((response) => response.text());

  test.each(['tsx', 'CommonJS', 'a bundle', '--eval'])(
    'under %s the copies share the work, and only the parent reports it and goes on afterwards',
    async (how) => {
      const { start, members } = await stage(4);
      const program = start({ ...TO_END, padding: 300_000 }, how, '--flag', 'a b');
      expect([await program.exited, program.errors(), program.all('warning')]).toEqual([0, '', []]);
      const [parent, [copy]] = [program.parent(), program.copies()];
      expect(program.all('started').map(({ args }) => args.join())).toEqual(['--flag,a b', '--flag,a b']);
      const work = program.all('total').map(({ pid, total }) => `${pid} ${total}`);
      expect(work.sort()).toEqual([parent, parent, copy, copy].map((pid) => `${pid} 1`).sort());
      expect(program.all('progress').map(({ pid }) => pid)).toEqual([parent, parent, parent, parent]);
      expect([pidsOf(program.all('done')), isAlive(copy), await members()]).toEqual([[parent], false, 0]);
    },
  );

  test("'auto' starts a process for each core, but none that would have no partition", async () => {
    for (const partitions of [1, 3]) {
      const program = (await stage(partitions)).start({ ...TO_END, options: { processes: 'auto' } });
      expect(await program.exited).toBe(0);
      expect(program.all('started')).toHaveLength(Math.min(partitions, usableCores(), availableParallelism()));
    }
  });

  test("'auto' starts another when a partition is added", async () => {
    const { start, broker, topic } = await stage(1);
    const program = start({ options: { processes: 'auto' }, kafka: { discoveryInterval: 200 } });
    await program.counted([1]);
    expect(program.copies()).toEqual([]);
    await growTopic(broker, topic, 2);
    await produce(broker, topic, [{ partition: 1, value: 'x' }]);
    await program.counted([1, 1]);
    await until(() => program.all('started').length === Math.min(2, usableCores()), { timeout: 60_000 });
    program.signalAll('SIGKILL');
  });

  test('one monitor shows every task, initialRate is shared out, and Ctrl-C stops all in good order', async () => {
    const [port] = await freePorts(1);
    const { program, members } = await running({ monitor: { port }, kafka: { initialRate: 1000 } });
    const url = `http://127.0.0.1:${port}/`;
    await until(() => program.all('progress').length === 2);
    expect(program.all('monitor').map(({ url }) => url)).toEqual([url, url]);
    expect(program.all('progress').map(({ rateLimit }) => rateLimit)).toEqual([500, 500]);
    const { tasks } = JSON.parse(await get(`${url}health`));
    expect(tasks.map(({ pid }) => pid)).toEqual(program.totals().map(({ pid }) => pid));
    expect((await get(`${url}metrics`)).match(/^microbatch_records_total.* 1$/gm)).toHaveLength(2);
    const remote = tasks.find(({ pid }) => pid !== program.parent());
    expect(await get(url)).toContain(`>${remote.pid}<`);
    expect(await get(`${url}?task=${remote.task}`)).toContain('mapWithState');

    program.signalAll('SIGINT');
    expect([await program.exited, program.all('warning'), await members()]).toEqual([0, [], 0]);
    expect([program.copies().map(isAlive), pidsOf(program.all('done'))]).toEqual([[false], [program.parent()]]);
  });

  test('a copy that is killed is replaced without waiting for its session, and so is one that is told to stop', async () => {
    const { program, send } = await running({ kafka: { sessionTimeout: '5m' } });
    for (const [n, signal] of ['SIGKILL', 'SIGTERM'].entries()) {
      // A batch that was printed but not committed would be printed again.
      await until(() => program.all('progress').length === 2 * (n + 1));
      process.kill(program.copies()[n], signal);
      await until(() => program.copies().length === n + 2);
      await send();
      await program.counted([n + 2, n + 2]);
      if (n === 0) expect(pidsOf(program.totals()).sort()).toEqual([program.parent(), program.copies()[1]].sort());
    }
    expect(program.all('warning').map(({ message }) => message)).toEqual([
      expect.stringMatching(/killed by SIGKILL. Another takes its place/),
      expect.stringMatching(/stopped by SIGTERM. Another takes its place/),
    ]);
    process.kill(program.parent(), 'SIGTERM');
    expect([await program.exited, program.copies().some(isAlive)]).toEqual([0, false]);
  });

  test("until: 'end' waits for the work of a copy that was killed", async () => {
    const { start, send } = await stage();
    await send('hang');
    const program = start(TO_END);
    process.kill((await program.first('hanging')).pid, 'SIGKILL');
    await until(() => program.all('hanging').length === 2, { timeout: 60_000 });
    expect(program.all('done')).toEqual([]);
    program.signalAll('SIGKILL');
  });

  test.each([
    ['throw', /foreachBatch failed in batch \d+.*mine/, { batch: { id: expect.any(Number) }, cause: { detail: 7 } }],
    ['stray', /a copy of this program, failed \(mine\)/, { cause: { name: 'RangeError', message: 'mine' } }],
    ['exit', /exited with code 3.*stop\(\)/, {}],
  ])("a copy's own failure fails the run: %s", async (act, message, more) => {
    const { program, send } = await running();
    await send(act);
    expect([await program.exited, program.copies().map(isAlive)]).toEqual([1, [false]]);
    expect(program.all('failed')).toMatchObject([
      { pid: program.parent(), ours: true, code: 'USER_CODE', message: expect.stringMatching(message), ...more },
    ]);
  });

  test.each(['stop', 'complete'])('a task in a copy can end the whole run: %s', async (act) => {
    const { program, send } = await running();
    await send(act);
    expect([await program.exited, program.copies().map(isAlive)]).toEqual([0, [false]]);
    expect(pidsOf(program.all('done'))).toEqual([program.parent()]);
  });

  test('a copy that dies again and again fails the run', async () => {
    const { start, send } = await stage();
    await send('die');
    const program = start({ kafka: { sessionTimeout: '5m' } });
    expect([await program.exited, program.copies().length]).toEqual([1, 5]);
    expect(program.all('failed')).toMatchObject([{ code: 'LIMIT_EXCEEDED' }]);
  });

  test.each([
    ['in a task', 'SIGKILL', undefined],
    ['in a task', 'SIGTERM', undefined],
    ['on its way to the run', 'SIGKILL', 'loop'],
  ])('a copy that loops %s ends with a parent that %s ends', async (_, signal, before) => {
    const { start, send } = await stage();
    await send('loop');
    const program = start({ deaf: true, before });
    const { pid } = await program.first('looping');
    try {
      process.kill(program.parent(), signal);
      expect(await program.exited).toBe(signal);
      await until(() => !isAlive(pid));
    } finally {
      if (isAlive(pid)) process.kill(pid, 'SIGKILL');
    }
  });

  test('a frozen copy shows as stuck, and a stop with a timeout does not wait for it', async () => {
    const scene = { monitor: { port: 0 }, options: { stallTimeout: '1s' }, kafka: { sessionTimeout: '5m' } };
    const { program } = await running({ ...scene, stop: { timeout: 0 } });
    const [{ url }, { url: inCopy }] = program.all('monitor');
    const [copy] = program.copies();
    process.kill(copy, 'SIGSTOP');
    await until(async () => JSON.parse(await get(`${url}health`)).state === 'stuck', { every: 200 });
    process.kill(program.parent(), 'SIGTERM');
    expect([await program.exited, isAlive(copy), inCopy]).toEqual([1, false, url]);
    expect(program.all('failed')).toMatchObject([{ code: 'JOB_STALLED' }]);
  });

  test.each([
    ['stays in a loop', 'loopOnce', 'no sign of life for 7 s'],
    ...(process.platform === 'linux' ? [["freezes with its checkpoint's lock", 'freezeInWrite', 'was frozen']] : []),
  ])('a copy that %s is replaced', async (_, act, warning) => {
    const { program, send } = await running({ options: { stallTimeout: '1s' }, kafka: { sessionTimeout: '6s' } });
    await send(act);
    await program.counted([2, 2]);
    await until(() => program.all('warning').some(({ message }) => message.includes(warning)));
    expect(isAlive(program.copies()[0])).toBe(false);
    program.signalAll('SIGKILL');
  });

  test('with several runs in one program, a copy takes the same path and works only on its own', async () => {
    const { start, name } = await stage();
    const program = start({ ...TO_END, before: 'runs' });
    expect([await program.exited, program.copies().length]).toEqual([0, 2]);
    const [first, beside, last] = ['-first', '-beside', ''].map((suffix) =>
      program.all('total').flatMap((event) => (event.name === name + suffix ? [event.pid] : [])),
    );
    const parent = program.parent();
    expect([...first, ...beside, ...last].sort()).toEqual([parent, parent, parent, parent, ...program.copies()].sort());
    expect(program.all('caught').map(({ code }) => code)).toEqual(new Array(3).fill('CHECKPOINT_REQUIRED'));
  });

  test.each([
    [{ vary: 'name' }, 'INVALID_JOB', /has the name .* where its parent has .*process\.env/],
    [{ vary: 'folder' }, 'INVALID_JOB', /for checkpoint, where its parent has .*process\.env/],
    [{ before: 'listen' }, 'USER_CODE', /EADDRINUSE.*before it came to the run.*isCopy/],
    [{ before: 'job' }, 'USER_CODE', /job 'own' runs in every copy.*isCopy/],
  ])('refuses %j, with advice that works', async (mistake, code, message) => {
    const { start } = await stage();
    const scene = { ...TO_END, ...mistake, port: (await freePorts(1))[0] };
    const refused = start(scene);
    expect([await refused.exited, refused.all('total')]).toEqual([1, []]);
    expect(refused.all('failed')).toMatchObject([{ code, message: expect.stringMatching(message) }]);
    const advised = start({ ...scene, advised: true });
    expect([await advised.exited, advised.totals().map(({ total }) => total)]).toEqual([0, [1, 1]]);
  });

  test("a memoryCheckpoint is refused for several processes, and keeps 'auto' to one", async () => {
    const { start } = await stage();
    const refused = start({ memory: true });
    expect([await refused.exited, refused.errors()]).toEqual([1, expect.stringContaining('cannot reach a memory')]);
    const alone = start({ ...TO_END, memory: true, options: { processes: 'auto' } });
    expect([await alone.exited, alone.copies(), alone.all('total').length]).toEqual([0, [], 2]);
    expect(alone.all('warning')).toMatchObject([{ message: expect.stringContaining('uses only this one') }]);
  });

  test('with an instanceId, the copies keep their places through a restart', async () => {
    const scene = { options: { instanceId: 'host', processes: 2 } };
    const { program, start, send, members } = await running(scene);
    const inParent = (program) => program.totals().map(({ pid }) => pid === program.parent());
    program.signalAll('SIGTERM');
    expect([await program.exited, await members()]).toEqual([0, 2]);
    await send();
    const again = start({ ...scene, ...TO_END });
    expect([await again.exited, inParent(again), await members()]).toEqual([0, inParent(program), 0]);
    expect(again.totals().map(({ total }) => total)).toEqual([2, 2]);
  });
}
