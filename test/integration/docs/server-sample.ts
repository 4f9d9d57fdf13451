import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { runProgram } from '../../support/run-program.js';
import { allSamples, ROOT } from './samples.js';

/** Builds the program that a page opens with, with the test's own addresses, and has `use` run its file. */
export async function withOpeningProgram(page: string, addresses: Record<string, string>, use) {
  const { code, output } = allSamples().find((sample) => sample.page === page);
  const program = Object.entries(addresses).reduce((text, [shown, real]) => text.replaceAll(shown, real), code);
  // An address that the page has changed would lead to some other server than the test's.
  expect(Object.values(addresses).reduce((text, real) => text.replaceAll(real, ''), program)).not.toContain(
    'localhost',
  );
  // Inside the project, so that its imports resolve.
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, '.cache/opening-'));
  try {
    const outfile = join(folder, 'main.mjs');
    const stdin = { contents: program, loader: 'ts' as const, resolveDir: ROOT };
    const tsconfig = join(ROOT, 'tsconfig.json');
    await build({ stdin, outfile, tsconfig, bundle: true, packages: 'external', platform: 'node', format: 'esm' });
    await use(outfile, output);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Runs that program to its end, and expects the output that the page shows. */
export const expectOpeningOutput = (page: string, addresses: Record<string, string>) =>
  withOpeningProgram(`docs/${page}`, addresses, async (file, output) => {
    const env = { ...process.env, FORCE_COLOR: '0' };
    const ran = await runProgram(process.execPath, [file], { env, timeout: 110_000 });
    expect(ran).toEqual({ code: 0, stdout: output, stderr: expect.any(String) });
  });
