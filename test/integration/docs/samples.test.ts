// Compiles every ```ts block of README.md and docs/*.md under `strict`, and runs it unless it is fenced ```ts no-run.
// Each block is a module of its own, and runs in an empty folder. For one page:
//
//     npx jest -i test/integration/docs/samples -t windows.md
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { allSamples, ROOT, sampleChecker, samplesIn } from './samples.js';

const RUN_TIMEOUT = 30_000;

const fence = (info, ...lines) => ['```' + info, ...lines, '```', ''];
const faulty = samplesIn(
  'faulty',
  [
    ...fence('ts', "import { Batch } from 'rxjs-microbatch';", 'const n: string = Batch.of([1]).count();'),
    ...fence('ts no-run', 'const loose = (n) => n;'),
    ...fence('ts', '', "throw new Error('Boom');"),
    ...fence('ts', 'setInterval(() => {}, 100);'),
    ...fence('typescript', '1;'),
    ...fence(
      'ts',
      "import { batchesOf, collectSync } from 'rxjs-microbatch/testing';",
      'console.log(collectSync(batchesOf([[1]])));',
    ),
    ...fence('ts', 'console.log(1 + 1);'),
    ...fence('output', '3'),
  ].join('\n'),
);
const samples = allSamples();

let folder, checker;
beforeAll(() => {
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  folder = mkdtempSync(join(ROOT, '.cache/samples-'));
  checker = sampleChecker([...samples, ...faulty], folder);
});
afterAll(() => rmSync(folder, { recursive: true, force: true }));

describe('samples', () => {
  for (const sample of samples) {
    test(`${sample.page}:${sample.line} compiles`, () => checker.compile(sample));
  }
});

describe('running', () => {
  // Most of a sample's time is spent waiting for its batches, so several run at once.
  for (const sample of samples.filter(({ info }) => info === 'ts')) {
    test.concurrent(`${sample.page}:${sample.line} runs`, async () => void (await checker.run(sample, RUN_TIMEOUT)));
  }
});

describe('the check itself', () => {
  const [mistyped, loose, throwing, endless, misfenced, sound, misquoted] = faulty;

  test('names the page and line of a type error', () => {
    expect(() => checker.compile(mistyped)).toThrow("faulty:3: Type 'number' is not assignable to type 'string'.");
    expect(() => checker.compile(loose)).toThrow("faulty:7: Parameter 'n' implicitly has an 'any' type.");
  });

  test('refuses a fence that it would not run', () => {
    expect(() => checker.compile(misfenced)).toThrow("Use 'ts' or 'ts no-run'");
  });

  test('names the line that threw', () => expect(checker.run(throwing, RUN_TIMEOUT)).rejects.toThrow('faulty:12:7'));

  test('fails a sample that never ends', () => expect(checker.run(endless, 300)).rejects.toThrow('did not end'));

  test('fails a sample that prints something else than its page shows', () =>
    expect(checker.run(misquoted, RUN_TIMEOUT)).rejects.toThrow('not as shown:\n2'));

  test('runs against the source', async () => {
    checker.compile(sound);
    expect(await checker.run(sound, RUN_TIMEOUT)).toMatch(/\[ \[ .*1.* \] \]/);
  });
});
