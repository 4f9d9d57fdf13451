import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { tempDirectory } from '../../support/temp.js';
import { until } from '../../support/until.js';
import { ROOT } from './samples.js';

function start(args: string[]) {
  const child = spawn(process.execPath, ['--import', 'tsx', 'site/cli.ts', ...args], { cwd: ROOT });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (chunk) => (output[name] += chunk));
  return { child, output, closed: once(child, 'close') };
}

/** Runs what `npm run docs` and `npm run docs:build` run, to its end. */
export async function siteCommand(...args: string[]) {
  const { output, closed } = start(args);
  const [code] = await closed;
  return { code, ...output };
}

/** Builds the site into `folder`, and serves it under a base path. `url` is there once the suite's tests start. */
export function servedSite() {
  const site = { url: '', folder: tempDirectory() };
  let server;
  beforeAll(async () => {
    server = start(['serve', '--port', '0', '--out', site.folder, '--base', '/some/where/']);
    const { child, output } = server;
    await until(() => output.stdout.includes('Ctrl-C') || child.exitCode !== null, { timeout: 590_000 });
    if (child.exitCode !== null) throw new Error(output.stderr);
    site.url = /Manual: +(\S+)/.exec(output.stdout)[1];
  }, 600_000);
  afterAll(() => (server.child.kill(), server.closed));
  return site;
}
