import { join } from 'node:path';
import { backup, inspect, restore, rewind, split } from 'rxjs-microbatch/admin';
import { diskState } from 'rxjs-microbatch/node';
import { storeAt } from '../../../src/admin/stores.js';
import { Check } from '../../../src/common/check.js';
import { command, failure } from '../../support/admin.js';
import { uniqueName } from '../../support/kafka.js';
import { tempDirectory } from '../../support/temp.js';
import { until } from '../../support/until.js';
import { each, newScene, PARTITIONS, USERS } from './scene.js';

const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

export function storesSuite(servers) {
  const locate = (kind) => servers.services[kind]?.address ?? tempDirectory();
  const open = (location, table = undefined) => storeAt(new Check('test'), location, table);
  const newFile = () => join(tempDirectory(), 'job.backup');

  async function succeed(...args) {
    const { code, stdout, stderr } = await command(...args, '--json');
    const report = JSON.parse(stdout);
    expect({ code, error: report.error }).toEqual({ code: 0 });
    expect(stdout + stderr).not.toContain('secret');
    return report;
  }

  test.each([
    ['directory', 'redis'],
    ['redis', 'postgres'],
    ['postgres', 'mysql'],
    ['mysql', 'directory'],
  ])('a job in %s is inspected, backed up, moved to %s, rewound and split', async (first, second) => {
    const [from, to, file] = [locate(first), locate(second), newFile()];
    const scene = await newScene(servers, open(from));
    const { name } = scene;

    // While it runs.
    await scene.send([1, 2]);
    const job = scene.startJob();
    await until(() => sum(job.progress.map(({ records }) => records)) === 2 * USERS.length);
    const [running] = (await succeed('inspect', from, name, '--key', 'ann')).checkpoints;
    expect(running).toMatchObject({
      standing: 'running',
      operators: [{ name: 'totals', operator: 'mapWithState', entries: USERS.length }],
      sinks: expect.arrayContaining([{ name: 'add', operator: 'redisSink' }]),
      keyState: [{ name: 'totals', value: 2 }],
    });
    await succeed('backup', from, name, file);
    for (const args of [['restore', file, '--replace'], ['rewind', '--to=earliest', '--state=clear'], ['split']]) {
      const refused = await command(args[0], from, name, ...args.slice(1));
      expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/^JOB_RUNNING/) });
      await succeed(args[0], from, name, ...args.slice(1), '--dry-run');
    }
    const ticks = job.progress.length;
    await until(() => job.progress.length > ticks + 1);
    await job.stop();
    await job.done;

    // In the other store.
    await scene.send([3]);
    await succeed('restore', to, name, file);
    const [{ positions }] = (await succeed('inspect', to, name)).checkpoints;
    expect(['offset', 'lag'].map((field) => sum(positions.map((at) => at[field])))).toEqual([16, 8]);
    scene.checkpoint = open(to);
    await scene.runJob();
    expect(await scene.totals()).toEqual({ set: each(3), add: each(3) });

    expect(await succeed('rewind', to, name, '--to=earliest', '--state=clear')).toMatchObject({ again: 24 });
    await scene.emptyAdded();
    await scene.runJob();
    expect(await scene.totals()).toEqual({ set: each(3), add: each(3) });

    await scene.send([4]);
    await expect(scene.runTasks()).rejects.toMatchObject(failure('CHECKPOINT_MISMATCH', /rxjs-microbatch split/));
    expect(await succeed('split', to, name)).toMatchObject({ tasks: PARTITIONS, moved: ['totals'] });
    await scene.runTasks();
    expect(await scene.totals()).toEqual({ set: each(4), add: each(4) });
  });

  test('--table names the table of a SQL store', async () => {
    const [url, table] = [locate('postgres'), uniqueName('own').replace('-', '_')];
    const scene = await newScene(servers, open(url, table));
    await scene.runJob();
    expect((await command('inspect', url, scene.name)).stderr).toMatch(/^NOT_FOUND.*(It has|table)/);
    expect((await succeed('inspect', url, scene.name, '--table', table)).checkpoints).toHaveLength(1);
  });

  test('a backup that the sinks are ahead of is stopped by them, until they are to write again', async () => {
    const [scene, file] = [await newScene(servers), newFile()];
    const { checkpoint, name } = scene;
    await scene.send([1]);
    await scene.runJob();
    await backup(checkpoint, name, { file });
    await scene.send([2]);
    await scene.runJob();

    const { notes } = await restore(checkpoint, name, { file, replace: true });
    expect(notes).toEqual([expect.stringMatching(/FENCED.*--replace --write-again/)]);
    await scene.send([3]);
    await expect(scene.runJob()).rejects.toMatchObject(failure('FENCED'));
    expect(await scene.totals()).toEqual({ set: each(2), add: each(2) });

    await restore(checkpoint, name, { file, replace: true, writeAgain: true });
    await scene.runJob();
    expect(await scene.totals()).toEqual({ set: each(3), add: each(4) });
  });

  test("a diskState's folder follows a checkpoint that is restored or rewound", async () => {
    const [scene, file, state] = [await newScene(servers), newFile(), diskState(tempDirectory())];
    const { checkpoint, name } = scene;
    const totalsAfter = (values) =>
      scene
        .send(values)
        .then(() => scene.runJob({ state }))
        .then(scene.totals);
    await totalsAfter([1]);
    await backup(checkpoint, name, { file });
    await totalsAfter([2]);
    await restore(checkpoint, name, { file, replace: true, writeAgain: true });
    expect((await totalsAfter([3])).set).toEqual(each(3));
    await rewind(checkpoint, name, { to: 'earliest', state: 'clear' });
    expect((await totalsAfter([4])).set).toEqual(each(4));
  });

  test('one name stands for all the tasks', async () => {
    const [scene, file, other] = [await newScene(servers), newFile(), tempDirectory()];
    const { checkpoint, name } = scene;
    await scene.send([1]);
    const run = scene.startTasks();
    await until(async () => {
      const { checkpoints = [] } = await inspect(checkpoint, name).catch(() => ({}));
      return sum(checkpoints.flatMap(({ positions }) => positions.map(({ offset }) => offset))) === USERS.length;
    });
    expect((await backup(checkpoint, name, { file })).checkpoints.map(({ task }) => task)).toEqual([0, 1, 2]);
    await expect(rewind(checkpoint, name, { to: 'latest', state: 'keep' })).rejects.toMatchObject({
      code: 'JOB_RUNNING',
    });
    await run.stop();
    await expect(split(checkpoint, name)).rejects.toThrow('runs as tasks already');

    await restore(other, name, { file });
    scene.checkpoint = open(other);
    await scene.send([2]);
    await scene.runTasks();
    expect(await scene.totals()).toEqual({ set: each(2), add: each(2) });
  });

  test('inspect does without Kafka', async () => {
    const scene = await newScene(servers);
    await scene.runJob();
    // A server of ours that is no Kafka.
    const kafka = {
      brokers: new URL(locate('redis')).host,
      retryTimeout: 100,
      connectTimeout: 200,
      requestTimeout: 200,
    };
    expect(await inspect(scene.checkpoint, scene.name, { kafka })).toMatchObject({
      notes: [expect.stringMatching(/^The lag is not known/)],
      checkpoints: [{ positions: Array(PARTITIONS).fill({ offset: 0, lag: undefined }) }],
    });
  });
}
