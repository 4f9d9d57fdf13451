import { join } from 'node:path';
import {
  dropDuplicates,
  eventTimeWindow,
  filterRecords,
  foreachRecord,
  memoryCheckpoint,
  reduceByKeyAndWindow,
} from 'rxjs-microbatch';
import { backup, inspect, restore, rewind } from 'rxjs-microbatch/admin';
import { shuffleByKey } from 'rxjs-microbatch/kafka';
import { directoryCheckpoint } from 'rxjs-microbatch/node';
import { command, contentsOf, dyingAfter, failure, survives } from '../../support/admin.js';
import { committedOffsets, deleteRecords, produce } from '../../support/kafka.js';
import { tempDirectory } from '../../support/temp.js';
import { until } from '../../support/until.js';
import { each, newScene, USERS } from './scene.js';

export function rewindSuite(servers) {
  let scene;
  beforeEach(async () => void (scene = await newScene(servers)));
  const move = (options) => rewind(scene.checkpoint, scene.name, options);
  const positions = async () =>
    Object.fromEntries(
      (await inspect(scene.checkpoint, scene.name)).checkpoints[0].positions.map((at) => [at.partition, at.offset]),
    );
  const afresh = { to: 'earliest', state: 'clear' };

  test('to a time, saying first what the sinks will write again', async () => {
    const folder = tempDirectory();
    scene.checkpoint = directoryCheckpoint(folder);
    const start = Date.now() - 60_000;
    for (const n of [0, 1, 2]) await scene.send([n], () => ({ timestamp: String(start + n * 1000) }));
    await scene.runJob();
    const before = await contentsOf(scene.checkpoint);
    const line = ['rewind', folder, scene.name, '--to', new Date(start + 500).toJSON(), '--state', 'clear'];

    const { stdout } = await command(...line, '--dry-run');
    expect(stdout).toMatch(/^Would rewind .*\nCleared: 'totals'/);
    expect(stdout).toMatch(/Every output, '(set|add)', '(set|add)' included, writes the results of 16 offsets again/);
    expect(stdout).toMatch(/'totals' will know nothing of the records before/);
    expect(await contentsOf(scene.checkpoint)).toEqual(before);

    expect((await command(...line)).stdout).toBe(stdout.replace('Would rewind', 'Rewound'));
    await scene.runJob();
    expect(await scene.totals()).toEqual({ set: each(2), add: each(5) });
  });

  test('state that is kept counts twice, unless dropDuplicates is kept before it', async () => {
    await scene.send([1, 2]);
    await scene.runJob();
    const { notes } = await move({ to: 'earliest', state: 'keep' });
    expect(notes).toContainEqual(expect.stringMatching(/'totals' is kept, so it counts those records twice/));
    scene.step = () => dropDuplicates({ name: 'once', within: '1h' });
    await scene.runJob();
    expect(await scene.totals()).toEqual({ set: each(4), add: each(4) });

    await move({ to: 'earliest', state: 'keep' });
    await scene.send([3]);
    await scene.runJob();
    expect(await scene.totals()).toEqual({ set: each(5), add: each(5) });
  });

  test('state that follows event time has to be cleared', async () => {
    let windows = [];
    const counting = { timestamp: (time) => time, create: () => 1, add: (n) => n + 1 };
    scene.program = (events) => [
      events.pipe(
        eventTimeWindow({ name: 'windows', length: 1000, ...counting }),
        foreachRecord(([user, { start, value }]) => void windows.push(`${user} ${start} ${value}`)),
      ),
    ];
    await scene.send([0, 500, 1500, 2500]);
    await scene.runJob();
    const first = windows.toSorted();
    expect(first).toHaveLength(3 * USERS.length);
    await expect(move({ to: 'earliest', state: 'keep' })).rejects.toMatchObject(
      failure('CHECKPOINT_MISMATCH', /Add --clear windows/),
    );
    await move({ to: 'earliest', state: 'keep', clear: ['windows'] });
    windows = [];
    await scene.runJob();
    expect(windows.toSorted()).toEqual(first);
  });

  test('to an offset gets a job past a record that always fails it, and the group follows', async () => {
    const { brokers, topic, name } = scene;
    await scene.runJob();
    const records = ['"bad"', '1'].map((value) => ({ partition: 1, key: 'ann', value }));
    await produce(brokers, topic, records);
    scene.step = () => filterRecords(([, value]) => value.toFixed());
    await expect(scene.runJob()).rejects.toThrow('toFixed');

    await expect(move({ to: { [topic]: { 1: 3 } }, state: 'keep' })).rejects.toThrow('Use one from 0 to 2');
    await expect(move({ to: { [topic]: { 7: 0 } }, state: 'keep' })).rejects.toThrow('does not read');
    expect(await move({ to: { [topic]: { 1: 1 } }, state: 'keep' })).toMatchObject({
      moves: [{ partition: 1, from: 0, to: 1 }],
      skipped: 1,
      notes: expect.arrayContaining([expect.stringMatching(/unfinished batch \d+ is given up/)]),
    });
    await scene.runJob();
    expect(await scene.totals()).toEqual({ set: { ann: 1 }, add: { ann: 1 } });
    expect((await committedOffsets(brokers, name, topic))[1]).toBe(2);
  });

  test('the sinks take what follows a batch that was given up half written for new', async () => {
    await scene.send([1]);
    await scene.runJob();
    await scene.send([2]);
    const { program } = scene;
    scene.program = (events) => [program(events)[0].pipe(foreachRecord(() => Promise.reject(new Error('Boom'))))];
    await expect(scene.runJob()).rejects.toThrow('Boom');
    scene.program = program;
    await move(afresh);
    await scene.emptyAdded();
    await scene.runJob();
    expect(await scene.totals()).toEqual({ set: each(2), add: each(2) });
  });

  test('a window that was due in a batch that is given up still comes out', async () => {
    const totals = {};
    const adding = (write) => (events) => [
      events.pipe(
        reduceByKeyAndWindow((a, b) => a + b, { name: 'sums', length: 400, slide: 400 }),
        foreachRecord(write),
      ),
    ];
    scene.program = adding(() => Promise.reject(new Error('Boom')));
    await scene.send([1, 2]);
    await expect(scene.startJob().done).rejects.toThrow('Boom');
    await move({ to: { [scene.topic]: await positions() }, state: 'keep' });
    scene.program = adding(([user, n]) => void (totals[user] = (totals[user] ?? 0) + n));
    await scene.runJob();
    expect(totals).toEqual(each(3));
  });

  test('says when Kafka no longer has the start, and what latest skips', async () => {
    await scene.send([1, 2], () => ({ partition: 0 }));
    await scene.runJob();
    await deleteRecords(scene.brokers, scene.topic, USERS.length);
    expect(await move(afresh)).toMatchObject({
      again: USERS.length,
      notes: expect.arrayContaining([expect.stringMatching(/Kafka has deleted the oldest records/)]),
    });
    expect(await move({ to: 'latest', state: 'keep' })).toMatchObject({ again: 0, skipped: USERS.length });
    await scene.send([3]);
    await scene.runJob();
    expect(await scene.totals()).toEqual({ set: each(1), add: each(3) });
  });

  test('of tasks can be cut off at any write', async () => {
    const { name } = scene;
    const file = join(tempDirectory(), 'tasks.backup');
    await scene.send([1, 2]);
    await scene.runTasks();
    await backup(scene.checkpoint, name, { file });
    const standing = async (store) =>
      (await inspect(store, name)).checkpoints.map(({ positions, operators }) => [
        positions[0].offset,
        operators.length,
      ]);
    const before = await standing(scene.checkpoint);

    for (let writes = 0; ; writes++) {
      const store = memoryCheckpoint();
      await restore(store, name, { file });
      if (await survives(rewind(dyingAfter(writes, store), name, afresh))) break;
      if (writes === 0) expect(await standing(store)).toEqual(before);
      else await expect(standing(store)).rejects.toThrow('in the middle of a rewind');
      if (writes === 4) {
        scene.checkpoint = store;
        await expect(scene.runTasks()).rejects.toThrow('in the middle of a rewind');
      }
      await rewind(store, name, afresh);
      expect(await standing(store)).toEqual(before.map(() => [0, 0]));
    }
    await scene.emptyAdded();
    await scene.runTasks();
    expect(await scene.totals()).toEqual({ set: each(2), add: each(2) });
  });

  test('a job with a shuffle is backed up only while stopped, and is rewound whole', async () => {
    const { name } = scene;
    const file = join(tempDirectory(), 'shuffled.backup');
    scene.step = () => shuffleByKey({ name: 'by-user' });
    await scene.send([1, 2], () => ({ partition: 0 }));
    const run = scene.startTasks();
    await until(async () => Object.keys((await scene.totals()).add).length === USERS.length);
    await expect(backup(scene.checkpoint, name, { file })).rejects.toMatchObject(
      failure('JOB_RUNNING', /shuffleByKey 'by-user'.*Stop it first/),
    );
    await run.stop();
    await backup(scene.checkpoint, name, { file });
    await restore((scene.checkpoint = memoryCheckpoint()), name, { file });
    await scene.send([3]);
    await scene.runTasks();
    expect(await scene.totals()).toEqual({ set: each(3), add: each(3) });

    await expect(move({ to: 'earliest', state: 'keep', clear: ['totals'] })).rejects.toThrow('Use --state clear');
    await move(afresh);
    await scene.emptyAdded();
    await scene.runTasks();
    expect(await scene.totals()).toEqual({ set: each(3), add: each(3) });

    await restore(scene.checkpoint, name, { file, replace: true });
    await expect(scene.runTasks()).rejects.toMatchObject({ code: expect.stringMatching(/FENCED|DATA_LOST/) });
    expect(await scene.totals()).toEqual({ set: each(3), add: each(3) });
  });

  test('its state is not cleared while pairs wait for a task that has never started', async () => {
    scene.step = () => shuffleByKey({ name: 'by-user' });
    await scene.send([1], () => ({ partition: 0 }));
    const { checkpoint } = scene;
    const open = async (job, context) => {
      if (job.endsWith('/1')) throw await until(() => context.signal.aborted);
      return checkpoint.open(job, context);
    };
    const run = scene.startTasks(undefined, { checkpoint: { ...checkpoint, open } });
    await until(async () => Object.keys((await scene.totals()).add).length > 0);
    await run.stop();
    await expect(move(afresh)).rejects.toMatchObject(failure('CHECKPOINT_MISMATCH', /task 1 has yet to start/));

    await scene.runTasks();
    await move(afresh);
    await scene.emptyAdded();
    await scene.runTasks();
    expect(await scene.totals()).toEqual({ set: each(1), add: each(1) });
  });
}
