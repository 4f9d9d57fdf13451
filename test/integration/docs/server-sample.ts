import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { runProgram } from '../../support/run-program.js';
import { allSamples, ROOT } from './samples.js';

/** Runs the program that a page opens with, with the test's own addresses, and expects the output that the page shows. */
export async function expectOpeningOutput(page: string, addresses: Record<string, string>) {
  const { code, output } = allSamples().find((sample) => sample.page === `docs/${page}`);
  const program = Object.entries(addresses).reduce((text, [shown, real]) => text.replaceAll(shown, real), code);
  // Inside the project, so that its imports resolve.
  mkdirSync(join(ROOT, '.cache'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, '.cache/opening-'));
  try {
    const outfile = join(folder, 'main.mjs');
    const stdin = { contents: program, loader: 'ts' as const, resolveDir: ROOT };
    const tsconfig = join(ROOT, 'tsconfig.json');
    await build({ stdin, outfile, tsconfig, bundle: true, packages: 'external', platform: 'node', format: 'esm' });
    const env = { ...process.env, FORCE_COLOR: '0' };
    const ran = await runProgram(process.execPath, [outfile], { env, timeout: 110_000 });
    expect(ran).toEqual({ code: 0, stdout: output, stderr: expect.any(String) });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
