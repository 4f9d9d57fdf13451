import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { runProgram } from '../../support/run-program.js';
import { tempDirectory } from '../../support/temp.js';

const built = buildSync({ entryPoints: ['src/common/heap.ts'], format: 'cjs', write: false }).outputFiles[0].text;

/** Runs a program in a process of its own, and gives the JSON that it prints. */
async function run(flags, program, env = {}) {
  const cwd = tempDirectory();
  writeFileSync(join(cwd, 'heap.cjs'), built);
  const options = { cwd, env: { ...process.env, NODE_OPTIONS: '', ...env } };
  const { stdout, stderr } = await runProgram(process.execPath, [...flags, '-e', program], options);
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

describe('the limit is that of the old generation', () => {
  const print = `console.log(String(require('./heap.cjs').heapUse().limit / 2 ** 20))`;
  const inWorker = (options) =>
    `new worker_threads.Worker(${JSON.stringify(print)}, ${JSON.stringify({ eval: true, ...options })})`;
  const size = '--max-old-space-size=100';

  test.each([
    ['in a Worker with resourceLimits', [], inWorker({ resourceLimits: { maxOldGenerationSizeMb: 100 } })],
    ['in a Worker that is not told the flags', [size], inWorker({ execArgv: [], env: {} })],
    ['with a quoted value', [], print, '--max-old-space-size="100"'],
    ['when NODE_OPTIONS has been changed', [], `process.env.NODE_OPTIONS = '--max-old-space-size=999';${print}`, size],
    ['when NODE_OPTIONS has been removed', [], `delete process.env.NODE_OPTIONS;${print}`, size],
  ])('%s', async (_, flags, program, NODE_OPTIONS = '') => {
    expect(await run(flags, program, { NODE_OPTIONS })).toBe(100);
  });

  const percentage = '--max-old-space-size-percentage';
  (process.allowedNodeEnvironmentFlags.has(percentage) ? test : test.skip)(
    'with a percentage, which wins',
    async () => {
      const memory = `console.log(String(Math.min(os.totalmem(), process.constrainedMemory() || Infinity) / 2 ** 20))`;
      expect(await run([`${percentage}=50`, size], print)).toBe(Math.floor((await run([], memory)) / 2));
    },
  );
});

describe('heapFullerThan', () => {
  /** `take` and `litter` put so many MiB in an old generation of 200. Each `look` gives the answer and its collections. */
  const watch = (steps) =>
    run(
      ['--max-old-space-size=200', '--no-incremental-marking', '--expose-gc'],
      `const { heapFullerThan } = require('./heap.cjs');
       const kept = [];
       const take = (mib) => {
         for (let n = 0; n < mib; n++) kept.push(new Array(2 ** 17).fill(0));
         gc();
       };
       const litter = (mib) => (take(mib), void (kept.length -= mib));
       const seen = [];
       const look = () => {
         const profiler = new v8.GCProfiler();
         profiler.start();
         const full = !!heapFullerThan(0.7);
         seen.push([full, profiler.stop().statistics.length]);
       };
       ${steps};
       console.log(JSON.stringify(seen));`,
    );

  test('does not count garbage', async () => {
    expect(await watch('take(80); litter(70); look()')).toEqual([[false, 1]]);
  });

  test('does not collect the garbage of a steady job again, but sees it grow', async () => {
    const garbage = 'litter(24); look(); gc();';
    expect(await watch(`take(128); ${garbage.repeat(3)} take(48); look()`)).toEqual([
      [false, 1],
      [false, 0],
      [false, 0],
      [true, 1],
    ]);
  });
});
