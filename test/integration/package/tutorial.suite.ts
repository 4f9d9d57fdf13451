// Follows docs/getting-started.md: saves each program under the name that it is given, and runs each shell block.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { canListen, freePort } from '../../services/ports.js';
import { until } from '../../support/until.js';
import { blocksOf, env, project, repository, succeed } from './project.js';

const PAGE = readFileSync('docs/getting-started.md', 'utf8');

export const installAsTutorialSays = (...variables) =>
  succeed(repository, 'env', ...variables, 'sh', '-ec', blocksOf(PAGE)[0].code);

/** Gives the tutorial's Kafka, which runs until the enclosing suite ends. */
export function tutorialTests() {
  const kafka = { address: '' };
  let steps, servers, closed;

  beforeAll(async () => {
    let page = PAGE;
    // As the page says to, and so that nothing is written to somebody's own servers.
    for (const port of [9092, 6379])
      if (!(await canListen(port))) page = page.replaceAll(`${port}`, `${await freePort()}`);
    const blocks = blocksOf(page).slice(1);
    const start = blocks.find(({ code }) => code.startsWith('npm run services'));
    steps = blocks.filter((block) => block !== start);

    let output = '';
    servers = spawn('sh', ['-c', `exec ${start.code}`], { cwd: repository, env });
    closed = once(servers, 'close');
    for (const stream of [servers.stdout, servers.stderr]) stream.on('data', (chunk) => (output += chunk));
    const addresses = () => /^\{"kafka".*\}$/m.exec(output)?.[0];
    await until(() => addresses() || servers.exitCode !== null, { timeout: 19 * 60_000, every: 100 });
    if (!addresses()) throw new Error(output);
    kafka.address = JSON.parse(addresses()).kafka;
  }, 20 * 60_000);
  afterAll(() => (servers?.kill(), closed));

  test('the tutorial runs as written, and a job that is killed halfway ends with exact totals', async () => {
    let printed, whenKilled;
    for (const { text, language, code } of steps) {
      if (language === 'ts') writeFileSync(join(project, /save\s\w+\sas\s`(.+?)`/i.exec(text)[1]), code);
      else if (language === 'output') expect(printed).toBe(code);
      else printed = (await succeed(project, 'sh', '-ec', code)).stdout;
      if (code.includes('kill -9')) whenKilled = Number(printed);
    }
    expect(steps.at(-1).language).toBe('output');
    expect(whenKilled).toBeGreaterThan(0);
    expect(whenKilled).toBeLessThan(parseInt(printed));
  });

  return kafka;
}
