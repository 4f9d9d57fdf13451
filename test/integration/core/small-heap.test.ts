import { mkdirSync, writeFileSync } from 'node:fs';
import { runProgram } from '../../support/run-program.js';
import { tempDirectory } from '../../support/temp.js';

// Node 24 lets the young generation grow to this, so that one collection can fill the whole of a small heap.
const young = ['--min-semi-space-size=64', '--max-semi-space-size=64'];

async function runJob(name, more, heap, ...args) {
  const flags = [`--max-old-space-size=${heap}`, ...more, '--import', 'tsx', `test/integration/core/${name}-job.ts`];
  return (await runProgram(process.execPath, [...flags, ...args])).stdout.trim().split('\n');
}
const run = (...args) => runJob('small-heap', young, ...args);
const runBatch = (...args) => runJob('large-batch', [], ...args);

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

test('a first batch of large values fails if it does not fit, and not if it fills most of the heap', async () => {
  expect(await runBatch(64, tempDirectory(), 'keys', '20000')).toEqual([expect.stringMatching(/^LIMIT_EXCEEDED /)]);
  expect(await runBatch(64, tempDirectory(), 'keys', '7500')).toEqual(['7500']);
});

test('a backlog of files that is released in one batch fails, and both pieces of advice work', async () => {
  const [first, second] = [tempDirectory(), tempDirectory()];
  for (const folder of [first, second]) {
    mkdirSync(`${folder}/in`);
    for (let file = 10; file < 16; file++)
      writeFileSync(
        `${folder}/in/${file}`,
        Array.from({ length: 3000 }, (_, n) => `${1.7e12 + file * 3000 + n}\n`).join(''),
      );
  }
  expect(await runBatch(64, first, 'files')).toEqual([
    expect.stringMatching(/^LIMIT_EXCEEDED .*larger --max-old-space-size.*inOrder: true/),
  ]);
  expect(await runBatch(256, first, 'files')).toEqual(['18000']);
  expect(await runBatch(64, second, 'files', 'inOrder')).toEqual(['18000']);
});
