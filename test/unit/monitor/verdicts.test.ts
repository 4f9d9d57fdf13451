import { interval, NEVER, share, Subject, timer } from 'rxjs';
import { foreachBatch, memoryCheckpoint, tableStream } from 'rxjs-microbatch';
import { monitored, topic, world } from './scenes.js';

// A job that hangs in a source warns of it on a real timer, which would keep the process alive.
const endings = [];
afterEach(() => endings.splice(0).forEach((end) => end()));

/** `outputs` builds the job's outputs. `after(ms)` moves the clock on and gives `/health`. */
async function scene(outputs, options = {}) {
  const clock = world();
  const job = clock.job(options);
  const monitor = await monitored(job);
  const running = job.run(...[outputs({ ...clock, job, input: job.stream(NEVER) })].flat()).catch((error) => error);
  endings.push(() => (job.stop({ timeout: 1 }).catch(() => {}), clock.pass(1)));
  const after = (ms) => (clock.pass(ms), monitor.health());
  return {
    ...clock,
    ...monitor,
    job,
    running,
    after,
    status: async () => (await fetch(`${monitor.url}health`)).status,
  };
}

describe('the life of a job', () => {
  test('starts, keeps up, and stops after the batch at hand', async () => {
    const { after, job, status } = await scene(({ input, sink }) => input.pipe(sink(() => 200)));
    expect(await after(500)).toMatchObject({ state: 'starting', healthy: true });
    expect(await after(4600)).toEqual({
      name: 'clicks',
      healthy: true,
      state: 'keeping-up',
      message: 'Batches take 200 ms of their 1 s interval.',
    });
    expect(await status()).toBe(200);
    job.stop();
    expect(await after(0)).toMatchObject({ state: 'stopping', healthy: true });
    expect(await after(200)).toMatchObject({ state: 'stopped', healthy: false });
    expect(await status()).toBe(503);
  });

  test('is starting for as long as a table loads', async () => {
    const { after } = await scene(({ job }) => tableStream(job, { load: () => NEVER }));
    expect(await after(600_000)).toMatchObject({
      state: 'starting',
      message: expect.stringMatching(/open its sources/),
    });
  });

  test('fails with its error and code, also for a monitor that comes afterwards', async () => {
    const fail = () => {
      throw new Error('disk full');
    };
    const { after, status, job, running } = await scene(({ input }) =>
      input.pipe(foreachBatch(fail, { includeEmpty: true })),
    );
    const health = await after(1000);
    expect(health).toMatchObject({ state: 'failed', code: 'USER_CODE', message: (await running).message });
    expect(await status()).toBe(503);
    expect(await (await monitored(job)).health()).toEqual(health);
  });
});

describe('a batch that does not finish', () => {
  test('names the hung output, and is unhealthy only after stallTimeout', async () => {
    const { after, status, text } = await scene(
      ({ input, sink }) => [input.pipe(sink(() => 10)), input.pipe(sink((id) => (id < 3 ? 10 : Infinity)))],
      { stallTimeout: '30s' },
    );
    expect((await after(4900)).state).toBe('keeping-up');
    expect(await after(2100)).toMatchObject({
      state: 'waiting',
      message: 'Batch 3 began 4 s ago, and is still waiting for output 2 (foreachBatch).',
    });
    expect(await status()).toBe(200);
    expect((await after(26_000)).state).toBe('stuck');
    expect(await status()).toBe(503);
    expect(await text('metrics')).toContain('microbatch_open_batch_seconds{job_name="clicks"} 30\n');
  });

  test.each([
    ['take', 'its sources to be read and its plan to be logged'],
    ['committed', 'its commit'],
  ])('blames no output when a source hangs in %s', async (method, awaited) => {
    const { after } = await scene(({ job }) => topic(job, () => ({}), { [method]: () => new Promise(() => {}) }));
    expect((await after(6000)).message).toBe(`Batch 1 began 5 s ago, and is still waiting for ${awaited}.`);
  });

  test('is not stuck while it is within a long interval', async () => {
    const { after } = await scene(({ input, sink }) => input.pipe(sink(() => 200_000)), { batchInterval: '5m' });
    expect((await after(790_000)).state).toBe('keeping-up');
  });
});

describe('falling behind', () => {
  test('names the slow output, then catches up', async () => {
    const { after, status } = await scene(({ input, sink }) => [
      input.pipe(sink(() => 100)),
      input.pipe(sink((id) => (id <= 20 ? 1500 : 500))),
    ]);
    expect(await after(16_000)).toMatchObject({
      state: 'falling-behind',
      message:
        'Running 5 s late: batches take 1.5 s, more than the 1 s interval. The cause is output 2 (foreachBatch), which takes 1.5 s.',
    });
    expect(await status()).toBe(200);
    expect(await after(20_000)).toMatchObject({
      state: 'catching-up',
      message: 'Running 5 s late, and batches now take 500 ms of their 1 s interval.',
    });
    expect((await after(10_000)).state).toBe('keeping-up');
  });

  test('a window whose slide is slow now and then is never called behind', async () => {
    const { after } = await scene(({ input, sink }) => input.pipe(sink((id) => (id % 5 === 0 ? 1800 : 20))));
    await after(1500);
    for (let n = 0; n < 30; n++) expect((await after(700)).state).toBe('keeping-up');
  });

  test('an output that holds the thread is the cause, and not the one that it keeps waiting', async () => {
    const { after } = await scene(({ input, sink, scheduler }) => [
      input.pipe(sink(() => 1500)),
      input.pipe(foreachBatch(() => void (scheduler.frame += 1500), { includeEmpty: true })),
    ]);
    expect((await after(20_000)).message).toMatch(/The cause is output 2 \(foreachBatch\), which takes 1.5 s\.$/);
  });

  test("finds the slow output behind RxJS's share", async () => {
    const { after } = await scene(({ input, sink }) => {
      const shared = input.pipe(share());
      return [shared.pipe(sink(() => 10)), shared.pipe(sink(() => 1500))];
    });
    expect((await after(16_000)).message).toMatch(/The cause is output 2 /);
  });

  test('blames no output for a slow commit', async () => {
    const { after } = await scene(({ job, sink, scheduler }) =>
      topic(job, () => ({}), { committed: () => void (scheduler.frame += 1400) }).pipe(sink(() => 100)),
    );
    expect((await after(16_000)).message).toMatch(/No output is the cause/);
  });

  test('blames the process when quick batches start later and later', async () => {
    const { after } = await scene(({ job, input, scheduler }) => {
      job.progress$.subscribe(() => (scheduler.frame += 1500));
      return input;
    });
    expect(await after(30_000)).toMatchObject({
      state: 'falling-behind',
      message: expect.stringMatching(/Other work in this process/),
    });
  });

  test('counts dropped records as falling behind', async () => {
    const { after } = await scene(({ job, scheduler }) =>
      job.stream(interval(10, scheduler), { overflow: 'drop', maxBufferBytes: 100 }),
    );
    expect((await after(3500)).message).toMatch(/^A full buffer dropped \d+ records in the last 3 batches\. Raise/);
  });

  test('a replayed batch is marked, and the outage before it is not a delay', async () => {
    const checkpoint = memoryCheckpoint();
    const clock = world();
    const [crashed, job] = [clock.job({ checkpoint }), clock.job({ checkpoint })];
    const input = new Subject();
    const crash = foreachBatch(() => Promise.reject(new Error('crash')));
    const running = crashed.run(crashed.stream(input).pipe(crash));
    input.next('a');
    clock.pass(3_600_000);
    await expect(running).rejects.toThrow('crash');

    const { health, text } = await monitored(job);
    job.run(job.stream(timer(9000, clock.scheduler)));
    clock.pass(0);
    expect((await health()).state).toBe('keeping-up');
    expect(await text()).toContain('>replayed<');
    expect(await text('metrics')).toContain('microbatch_replayed_batches_total{job_name="clicks"} 1\n');
  });
});

describe('lag, while batches are on time', () => {
  test.each([
    ['stays within a batch', 850, (id) => 9 * (id % 2), 'keeping-up', /^Batches take/],
    [
      'grows behind a busy output',
      850,
      (id) => 50 * id,
      'falling-behind',
      /1,000 records, and grows by 50 a second\. The cause is output 1/,
    ],
    [
      'grows under a rate limit',
      20,
      (id) => 50 * id,
      'falling-behind',
      /'kafka:clicks' is limited to 10 records a second/,
    ],
    ['shrinks', 850, (id) => 1000 - 10 * id, 'catching-up', /800 records, and at this pace will be gone in 80 s/],
    ['holds', 850, () => 500, 'catching-up', /not shrinking yet/],
  ])('%s', async (_, time, lag, state, message) => {
    const { after } = await scene(({ job, sink }) =>
      topic(job, (id) => ({ lag: lag(id), rateLimit: 10 })).pipe(sink(() => time)),
    );
    expect(await after(20_900)).toMatchObject({ state, message: expect.stringMatching(message) });
  });

  test("a transaction's end marker on an idle topic is no backlog", async () => {
    const { after } = await scene(({ job }) => topic(job, () => ({ records: 0, lag: 1 }), { partitions: [0, 1] }));
    expect((await after(20_000)).state).toBe('keeping-up');
  });
});
