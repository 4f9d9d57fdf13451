// `SHUFFLE_RUNS=100` tries more seeds, and `SHUFFLE_SEED` says which comes first.
import { createJob, memoryCheckpoint } from 'rxjs-microbatch';
import { kafkaStream, runPartitioned } from 'rxjs-microbatch/kafka';
import { seeded } from '../../chaos/random.js';
import { topicWith, uniqueName } from '../../support/kafka.js';
import { runScript } from '../../support/run-program.js';
import { tempDirectory } from '../../support/temp.js';
import { recordingLogger } from '../../support/virtual.js';
import { eventsFor, INTERVAL, outputsFor, PARTITIONS, RATE, resultsIn, SHAPE_NAMES } from './shuffle-pipelines.js';

const RUNS = Number(process.env.SHUFFLE_RUNS ?? 3);
const FIRST = Number(process.env.SHUFFLE_SEED ?? 0);
const SHAPES_A_RUN = 3;

/** Three seeds in a row have every shape between them. */
const shapesFor = (seed: number) =>
  seeded(Math.floor(seed / 3))
    .shuffle(SHAPE_NAMES)
    .slice((seed % 3) * SHAPES_A_RUN, ((seed % 3) + 1) * SHAPES_A_RUN);

export function randomPipelines(broker: () => string) {
  /** The input, and what one plain job makes of it. */
  async function prepare(seed: number) {
    const topic = await topicWith(broker(), eventsFor(seed), { partitions: PARTITIONS });
    const input = { brokers: [broker()], topics: [topic], startingOffsets: 'earliest', until: 'end' } as const;
    const [shapes, folder] = [shapesFor(seed), tempDirectory()];
    const job = createJob({ name: 'plain', batchInterval: INTERVAL, checkpoint: memoryCheckpoint() });
    await job.run(...outputsFor(seed, shapes, kafkaStream(job, { ...input, groupId: false }), folder));
    const expected = resultsIn(folder);
    expect(shapes.filter((shape) => !Object.keys(expected).some((label) => label.startsWith(shape)))).toEqual([]);
    return {
      shapes,
      expected,
      kafka: { ...input, maxRatePerPartition: RATE, adaptiveRate: false, sessionTimeout: '4s' } as const,
    };
  }

  const seeds = Array.from({ length: RUNS }, (_, n) => ({ seed: FIRST + n, members: [1, 2, 4, 3][(FIRST + n) % 4] }));

  test.each(seeds)('seed $seed gives the results of one plain job, with $members that crash', async (run) => {
    const { seed, members } = run;
    const { shapes, expected, kafka } = await prepare(seed);
    const [folder, logger, random] = [tempDirectory(), recordingLogger(), seeded(seed, 3)];
    const options = { name: uniqueName('job'), batchInterval: INTERVAL, checkpoint: memoryCheckpoint(), logger, kafka };
    let late = 0;

    async function member() {
      for (let crashes = 1; ; crashes--) {
        let writes = crashes > 0 ? 1 + random.below(12) : Infinity;
        const crash = () => {
          if (--writes === 0) throw new Error('Crash');
        };
        const run = runPartitioned(options, (_, messages) => outputsFor(seed, shapes, messages, folder, crash));
        run.progress$.subscribe((progress) => (late += progress.late));
        const failure = await run.catch((error) => error);
        if (!failure) return;
        if (failure.cause?.message !== 'Crash') throw failure;
      }
    }
    await Promise.all(Array.from({ length: members }, member));
    expect(late).toBe(0);
    expect(resultsIn(folder)).toEqual(expected);
    const expectedWarning = (line) => shapes.includes('a union with the input') && line.includes('has met the key');
    expect(logger.lines.filter((line) => !expectedWarning(line) && !line.includes('waiting for'))).toEqual([]);
  });

  const inProcesses = seeds.map(({ seed, members }) => ({ seed: seed + 3, processes: members }));
  test.each(process.env.SHUFFLE_RUNS ? inProcesses : [{ seed: 4, processes: 3 }])(
    'seed $seed gives the results of one plain job, with processes: $processes',
    async ({ seed, processes }) => {
      const { shapes, expected, kafka } = await prepare(seed);
      const [folder, checkpoint] = [tempDirectory(), tempDirectory()];
      const settings = { name: uniqueName('job'), kafka, seed, shapes, processes, checkpoint, folder };
      const { code, stderr } = await runScript(
        'test/integration/partitioned/shuffle-program.ts',
        JSON.stringify(settings),
      );
      expect({ code, stderr: code === 0 ? '' : stderr }).toEqual({ code: 0, stderr: '' });
      expect(resultsIn(folder)).toEqual(expected);
    },
  );
}
