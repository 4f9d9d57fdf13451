import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readdirSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Redis } from 'ioredis';
import { describeWithTools } from '../../services/jest.js';
import { freePort, isListening } from '../../services/ports.js';
import { runScript } from '../../support/run-program.js';
import { tempDirectory } from '../../support/temp.js';
import { until } from '../../support/until.js';

const CLI = ['--import', 'tsx', 'test/services/cli.ts'];

async function start(command, args) {
  const folder = tempDirectory();
  chmodSync(folder, 0o755);
  const child = spawn(command, args, { env: { ...process.env, TMPDIR: folder }, stdio: ['ignore', 'pipe', 'inherit'] });
  const [line] = await once(createInterface(child.stdout), 'line');
  const addresses: Record<string, string> = JSON.parse(line);
  return {
    child,
    addresses,
    listening: () => Promise.all(Object.values(addresses).map((url) => isListening(Number(new URL(url).port)))),
    folders: () => readdirSync(folder).filter((name) => name.startsWith('microbatch-')),
  };
}

describeWithTools(['redis-server', 'postgresql'], 'npm run services', () => {
  test('prints the addresses once the servers answer, and clears up on a signal', async () => {
    const { child, addresses, listening, folders } = await start('npm', ['run', '-s', 'services', '--', 'redis']);
    const redis = new Redis(addresses.redis);
    expect(await redis.ping()).toBe('PONG');
    redis.disconnect();
    expect(folders()).toHaveLength(1);
    const second = await runScript(CLI.at(-1), `redis:${new URL(addresses.redis).port}`);
    expect([second.code, second.stderr]).toEqual([1, expect.stringMatching(/^Port \d+ is in use/)]);

    child.kill('SIGTERM');
    await once(child, 'close');
    expect(await listening()).toEqual([false]);
    expect(folders()).toEqual([]);
  });

  test('leaves nothing behind when it is killed', async () => {
    const port = await freePort();
    const { child, addresses, listening, folders } = await start(process.execPath, [
      ...CLI,
      'redis',
      `postgres:${port}`,
    ]);
    expect(new URL(addresses.postgres).port).toBe(`${port}`);
    expect(await listening()).toEqual([true, true]);
    child.kill('SIGKILL');
    await until(() => folders().length === 0);
    expect(await listening()).toEqual([false, false]);
  });

  test.each([
    ['redis mongo', "no service 'mongo'. Use: kafka, redis"],
    ['redis:65536', "'redis:65536' has no valid port"],
    ['hdfs:9870', 'hdfs takes no port'],
    ['redis --topic lines', '--topic needs kafka'],
    ['kafka --topic lines:0', "--topic is 'lines:0'"],
  ])('refuses %s', async (args, message) => {
    const { code, stderr } = await runScript(CLI.at(-1), ...args.split(' '));
    expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
  });
});
