import { runProgram } from '../../support/run-program.js';
import { tempDirectory } from '../../support/temp.js';

// Node 24 lets the young generation grow to this, so that one collection can fill the whole of a small heap.
const young = ['--min-semi-space-size=64', '--max-semi-space-size=64'];

async function run(heap, ...args) {
  const flags = [
    `--max-old-space-size=${heap}`,
    ...young,
    '--import',
    'tsx',
    'test/integration/core/small-heap-job.ts',
  ];
  return (await runProgram(process.execPath, [...flags, ...args])).stdout.trim().split('\n');
}

test('state that fills the heap is named in a warning, and with diskState the job goes on past that size', async () => {
  const folder = tempDirectory();
  const [warning, entries] = await run(64, folder, 'heap', 'output');
  expect(warning).toMatch(/^The heap is \d+% full, of 64 MiB.*mapWithState 'texts'.*diskState/);
  expect(Number(entries)).toBeLessThan(150_000);
  expect(await run(64, folder, 'disk', 'output')).toEqual(['150000']);

  // To emit all of them, a batch would need them all at once.
  expect(await run(64, folder, 'disk', 'state')).toEqual([
    expect.stringMatching(/^LIMIT_EXCEEDED .*max-old-space-size/),
  ]);
  expect(await run(512, folder, 'disk', 'state')).toEqual(['150000']);
});
