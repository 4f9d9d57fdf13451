import { join } from 'node:path';
import { pipe } from 'rxjs';
import * as mb from 'rxjs-microbatch';
import { backup, inspect, restore, split } from 'rxjs-microbatch/admin';
import { shuffleByKey } from 'rxjs-microbatch/kafka';
import { diskState } from 'rxjs-microbatch/node';
import { contentsOf, dyingAfter, failure, survives } from '../../support/admin.js';
import { growTopic } from '../../support/kafka.js';
import { tempDirectory } from '../../support/temp.js';
import { until } from '../../support/until.js';
import { each, newScene, PARTITIONS, USERS } from './scene.js';

const sum = (a, b) => a + b;
const timestamp = (time) => time;
const timed = { timestamp, idle: false, lateness: 1000 };
const summing = { ...timed, create: timestamp, add: sum, merge: sum };
/** Each test ends long before such a window does. */
const whole = { length: '36500d', slide: '36500d' };
const sliding = { length: '1h' };
const windows = mb.mapRecords(([user, { start, end, value }]) => [`${user} ${start}-${end}`, value]);
const rounds = (events, odd) => events.pipe(mb.filterRecords(([, time]) => Math.floor(time / 100) % 2 === odd));
const joining = (type) => (name, events) =>
  pipe(
    () => rounds(events, 0),
    mb.intervalJoin(rounds(events, 1), { name, type, ...timed, otherTimestamp: timestamp, after: 400 }),
    mb.mapRecords(([user, [left, right]]) => [`${user} ${left} ${right}`, 1]),
  );

/** Each gives `[label, value]` for `[user, time]`. Those named "latest" show a running result, and the others each result once. */
const OPERATORS = {
  'latest mapWithState': (name) =>
    mb.mapWithState((user, n, total) => (total.set((total.get() ?? 0) + (n ?? 0)), [user, total.get()]), {
      name,
      timeout: '1h',
    }),
  'latest updateStateByKey': (name) => mb.updateStateByKey((all, total = 0) => all.reduce(sum, total), { name }),
  'latest reduceByKeyAndWindow': (name) => mb.reduceByKeyAndWindow(sum, { name, ...sliding }),
  'latest groupByKeyAndWindow': (name) => mb.groupByKeyAndWindow({ name, ...sliding }),
  'latest countByValueAndWindow': (name) =>
    pipe(
      mb.mapRecords(([user]) => user),
      mb.countByValueAndWindow({ name, ...sliding }),
    ),
  'latest aggregateByKeyAndWindow': (name) =>
    mb.aggregateByKeyAndWindow({ count: mb.agg.count(), top: mb.agg.max(timestamp) }, { name, ...sliding }),
  'an open pane': (name) => mb.reduceByKeyAndWindow(sum, { name, ...whole }),
  'dropDuplicates by key': (name) => mb.dropDuplicates({ name, key: ([user]) => user, within: '1h' }),
  'dropDuplicates by another key': (name) =>
    pipe(
      mb.dropDuplicates({ name, within: '1h' }),
      mb.mapRecords((pair) => [String(pair), 1]),
    ),
  'tumbling windows': (name) => pipe(mb.eventTimeWindow({ name, length: 1000, ...summing }), windows),
  'hopping windows': (name) => pipe(mb.eventTimeWindow({ name, length: 2000, slide: 500, ...summing }), windows),
  sessions: (name) => pipe(mb.sessionWindow({ name, gap: 600, ...summing }), windows),
  'an inner join': joining('inner'),
  'a left join': joining('left'),
  processByKey: (name) =>
    mb.processByKey({
      name,
      ...timed,
      onRecord(_, time, { state, setTimer }) {
        state.set([...(state.get() ?? []), time]);
        setTimer(time + 1500);
      },
      onTimer: (user, time, { state, emit }) => emit([`${user} ${time}`, String(state.get())]),
    }),
};

/** Times, in the order that they are sent. The last are out of order, repeated, and for once too late. */
const BEFORE = [
  [0, 100, 1000, 1300],
  [2400, 3000, 3100, 3650, 4000],
];
const AFTER = [3300, 4000, 4100, 200, 5200, 8000];

export function splitSuite(servers) {
  let scene;
  beforeEach(async () => void (scene = await newScene(servers)));
  const divide = (options = {}) => split(scene.checkpoint, scene.name, options);

  /** Leaves the windows open, which the end of the input would not. */
  async function runAndStop(rounds, fields = undefined, options = {}) {
    const job = scene.startJob(undefined, options);
    let sent = 0;
    for (const times of rounds) {
      await scene.send(times, fields);
      sent += times.length * USERS.length;
      await Promise.race([job.done, until(() => job.progress.map(({ records }) => records).reduce(sum, 0) === sent)]);
    }
    await job.stop();
    await job.done;
  }

  /** Gives the results of all the operators, over a stop and whatever `resume` does. */
  async function resultsOf(resume, { fields = undefined, shuffle = () => pipe(), options = {} } = {}) {
    const results = Object.fromEntries(Object.keys(OPERATORS).map((name) => [name, {}]));
    scene.program = (input) => {
      const events = input.pipe(shuffle(), mb.cache());
      return Object.entries(OPERATORS).map(([name, operator]) =>
        events.pipe(
          operator(name, events),
          mb.foreachRecord(([label, value]) => {
            results[name][label] = name.startsWith('latest') ? value : [...(results[name][label] ?? []), value];
          }),
        ),
      );
    };
    await runAndStop(BEFORE, fields, options);
    await scene.send(AFTER, fields);
    await resume();
    return results;
  }

  let asOneJob;
  beforeAll(async () => {
    scene = await newScene(servers);
    asOneJob = await resultsOf(() => scene.runJob());
  });

  test('every keyed operator has results over a plain restart', () => {
    expect(asOneJob['latest mapWithState']).toEqual(each([...BEFORE.flat(), ...AFTER].reduce(sum)));
    for (const results of Object.values(asOneJob)) expect(Object.keys(results).length % USERS.length).toBe(0);
    expect(Object.values(asOneJob)).not.toContainEqual({});
  });

  test.each(['the heap', 'a disk'])('and the same results over a split, with state in %s', async (where) => {
    const options =
      where === 'a disk' ? { batchInterval: '100ms', state: diskState(tempDirectory(), { cacheBytes: 0 }) } : {};
    const resume = async () => {
      const { checkpoint, name } = scene;
      const entries = async () => {
        const { checkpoints } = await inspect(checkpoint, name, { key: 'ann' });
        return checkpoints.flatMap(({ task, keyState }) => keyState.map((entry) => ({ task, ...entry })));
      };
      const [before, contents] = [await entries(), await contentsOf(checkpoint)];
      const report = await divide({ dryRun: true });
      expect(await contentsOf(checkpoint)).toEqual(contents);
      expect(await divide()).toEqual({ ...report, dryRun: false });
      expect(report.notes).toContainEqual(expect.stringMatching(/all the keys of dropDuplicates '.* another key'/));

      const task = mb.partitionForKey('ann', PARTITIONS);
      expect(new Set(await entries())).toEqual(new Set(before.map((entry) => ({ ...entry, task }))));
      await scene.runTasks(options);
    };
    expect(await resultsOf(resume, { options })).toEqual(asOneJob);
  });

  test('and over a split for a shuffle, when the topic is partitioned otherwise', async () => {
    const fields = (user) => ({ partition: USERS.indexOf(user) % PARTITIONS });
    const shuffle = () => shuffleByKey({ name: 'by-user' });
    const results = await resultsOf(
      async () => {
        await expect(divide()).rejects.toMatchObject(
          failure('CHECKPOINT_MISMATCH', /do not follow the topic's partitions: offset \d+ .* add --shuffled/),
        );
        await divide({ shuffled: Object.keys(OPERATORS).filter((name) => !name.endsWith('another key')) });
        await scene.runTasks();
      },
      { fields, shuffle },
    );
    expect(results).toEqual(asOneJob);
  });

  test.each([
    ['another field', ([user]) => [user.toUpperCase(), 1], /its key '[A-Z]+' is not the key of any message/],
    ['a number', ([user]) => [user.length, 1], /its key 3 is not text or bytes/],
  ])('refuses state that is keyed by %s', async (_, rekey, message) => {
    scene.step = () => mb.mapRecords(rekey);
    await scene.send([1]);
    await scene.runJob();
    await expect(divide()).rejects.toMatchObject(failure('CHECKPOINT_MISMATCH', message));
    expect(await divide({ trustKeys: true })).toMatchObject({ moved: ['totals'] });
  });

  test('refuses an unfinished batch, and state with no keys, until its advice is followed', async () => {
    const { program } = scene;
    let failing = true;
    const check = mb.foreachRecord(() => (failing ? Promise.reject(new Error('Boom')) : undefined));
    scene.program = (events) => [
      program(events)[0].pipe(check),
      events.pipe(mb.countByWindow({ name: 'recent', ...sliding })),
    ];
    await scene.send([1]);
    await expect(scene.runJob()).rejects.toThrow('Boom');
    await expect(divide()).rejects.toThrow(/unfinished batch.*Start it as one job/);
    failing = false;
    await scene.runJob();
    await expect(divide()).rejects.toThrow("countByWindow 'recent' is not by key");
    await expect(divide({ clear: ['recent'], partitions: 4 })).rejects.toThrow('3, as the topic has');
    expect(await divide({ clear: ['recent'] })).toMatchObject({ moved: ['totals'], cleared: ['recent'] });
    await scene.send([2]);
    await scene.runTasks();
    expect(await scene.totals()).toEqual({ set: each(2), add: each(2) });
  });

  test('passes over the state of another operator that had the same name', async () => {
    const totals = {};
    scene.program = (events) => [events.pipe(mb.eventTimeWindow({ name: 'sums', length: 1000, ...summing }))];
    await runAndStop([[1]]);
    scene.program = (events) => [
      events.pipe(
        mb.reduceByKeyAndWindow(sum, { name: 'sums', ...sliding }),
        mb.foreachRecord(([user, n]) => void (totals[user] = n)),
      ),
    ];
    await runAndStop([[2]], undefined, { discardState: ['sums'] });
    expect((await inspect(scene.checkpoint, scene.name, { key: 'ann' })).checkpoints[0].keyState).toMatchObject([
      { value: { values: [2] } },
    ]);
    await divide();
    await scene.send([3]);
    await scene.runTasks();
    expect(totals).toEqual(each(5));
  });

  test('has a partition that was added since the job ran read from its beginning', async () => {
    await scene.send([1]);
    await scene.runJob();
    await growTopic(scene.brokers, scene.topic, PARTITIONS + 1);
    await scene.send([2], () => ({ partition: PARTITIONS }));
    await divide({ trustKeys: true });
    // A group that knows nothing of the job, and the task with nothing to restore starts first.
    const { checkpoint } = scene;
    let started = false;
    const open = async (job, context) => {
      if (!job.endsWith(`/${PARTITIONS}`)) await until(() => started || context.signal.aborted);
      return checkpoint.open(job, context);
    };
    const kafka = { groupId: `${scene.name}-tasks`, startingOffsets: 'latest' };
    const run = scene.startTasks('end', { checkpoint: { ...checkpoint, open }, kafka });
    run.progress$.subscribe(() => (started = true));
    await run;
    expect((await scene.totals()).add).toEqual(each(2));
  });

  test('carries over the version of a state', async () => {
    const [totals, migrate] = [{}, (n) => ({ n })];
    await scene.send([1]);
    await scene.runJob();
    scene.program = (events) => [
      events.pipe(
        mb.mapWithState((user, _, state) => (totals[user] = ++state.get().n), { name: 'totals', version: 2, migrate }),
      ),
    ];
    await scene.runJob();
    await divide();
    await scene.send([2]);
    await scene.runTasks();
    expect(totals).toEqual(each(2));
  });

  test('can be cut off at any write, and undone from a backup', async () => {
    const { name } = scene;
    const file = join(tempDirectory(), 'job.backup');
    await scene.send([1, 2]);
    await scene.runJob();
    await backup(scene.checkpoint, name, { file });
    async function totalsIn(store) {
      const reports = await Promise.all(USERS.map((key) => inspect(store, name, { key })));
      return reports
        .flatMap(({ checkpoints }) => checkpoints.flatMap(({ keyState }) => keyState.map((at) => at.value)))
        .join('');
    }

    const cuts = [];
    for (let writes = 0; ; writes++) {
      const store = mb.memoryCheckpoint();
      await restore(store, name, { file });
      if (await survives(split(dyingAfter(writes, store), name, { trustKeys: true }))) break;
      expect(await totalsIn(store).catch(({ message }) => message)).toMatch(/^2{8}$|in the middle of a split/);
      await split(store, name, { trustKeys: true });
      expect(await totalsIn(store)).toMatch(/^2{8}$/);
      cuts.push(store);
    }
    scene.checkpoint = cuts[cuts.length >> 1];
    await scene.send([3]);
    await expect(scene.runJob()).rejects.toThrow(/split into 3 tasks.*restore a backup/);
    await restore(scene.checkpoint, name, { file, replace: true });
    await scene.runJob();
    expect(await scene.totals()).toEqual({ set: each(3), add: each(3) });

    await divide();
    await scene.send([4]);
    await scene.runTasks();
    expect(await scene.totals()).toEqual({ set: each(4), add: each(4) });
  });
}
