import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { tempDirectory } from '../../support/temp.js';
import { until } from '../../support/until.js';

// As in a container, the process has the id 1. That needs Linux, with user namespaces.
const ISOLATED = ['--map-root-user', '--pid', '--kill-child', '--mount-proc'];
const testWithNamespaces = spawnSync('unshare', [...ISOLATED, 'true']).status === 0 ? test : test.skip;

function start(folder) {
  const job = [process.execPath, '--import', 'tsx', 'test/integration/core/container-job.ts', folder];
  const child = spawn('unshare', [...ISOLATED, ...job], { stdio: ['pipe', 'pipe', 'inherit'] });
  const run = { printed: '', ended: once(child, 'close'), stop: () => (child.stdin.end(), run.ended) };
  child.stdout.on('data', (text) => (run.printed += text));
  return run;
}

testWithNamespaces("a second container on one checkpoint's folder is told to wait for the first", async () => {
  const folder = tempDirectory();
  const first = start(folder);
  await until(() => first.printed.includes('batch 1\n'));
  const second = start(folder);
  await second.ended;
  await first.stop();
  expect(second.printed).toMatch(/^CHECKPOINT_FAILED .*open in another container.*Stop that container/);
  expect(first.printed).toMatch(/stopped\n$/);

  const third = start(folder);
  await until(() => third.printed.includes('\n'));
  await third.stop();
  const last = Number(/(\d+)\nstopped/.exec(first.printed)[1]);
  expect(third.printed).toMatch(new RegExp(`^batch ${last + 1}\n`));
});
