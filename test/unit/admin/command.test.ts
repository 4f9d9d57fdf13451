import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mapWithState, memoryCheckpoint } from 'rxjs-microbatch';
import { backup, inspect, restore } from 'rxjs-microbatch/admin';
import { directoryCheckpoint } from 'rxjs-microbatch/node';
import { Arguments } from '../../../src/admin/cli/arguments.js';
import { COMMANDS } from '../../../src/admin/cli/commands.js';
import { ProgressLine } from '../../../src/admin/cli/progress.js';
import { command } from '../../support/admin.js';
import { tempDirectory } from '../../support/temp.js';
import { count, jobOn, manyWords, newFile } from './support.js';

let folder;
beforeAll(async () => {
  await count(directoryCheckpoint((folder = tempDirectory())), ['a', 'b', 'a', '\x1b[2J']);
});

async function storing(pairs) {
  const path = tempDirectory();
  const job = jobOn(directoryCheckpoint(path));
  await job.run(job.stream(pairs).pipe(mapWithState((_, value, state) => state.set(value), { name: 'last' })));
  return path;
}

test.each(Object.keys(COMMANDS))('%s --help lists its options, and its example is well formed', async (name) => {
  const { code, stdout } = await command(name, '--help');
  expect(code).toBe(0);
  for (const flag of Object.keys(COMMANDS[name].flags)) expect(stdout).toContain(`  --${flag} `);
  expect((await command('--help')).stdout).toContain(`  ${name} `);
  expect(new Arguments(name, COMMANDS[name].example.split(' ').slice(1)).operands[1]).toBe('totals');
});

test("the manual's command lines are well formed", () => {
  const lines = [...readFileSync('docs/operating.md', 'utf8').matchAll(/^npx rxjs-microbatch (.*)$/gm)];
  const jobs = lines.map(([, line]) => line.split(' ')).map(([name, ...args]) => new Arguments(name, args).operands[1]);
  expect(new Set(jobs)).toEqual(new Set(['totals']));
});

test("inspect prints the operators, their sizes and a key's state", async () => {
  const { code, stdout, stderr } = await command('inspect', folder, 'test', '--key', 'a');
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/5ms +\d+ B +stopped$/m);
  expect(stdout).toMatch(/^totals +mapWithState +3 +\d+ B$/m);
  expect(stdout).toMatch(/^totals +states +"a" .* 2$/m);
  expect((await command('inspect', folder, 'test', '--key', '\x1b[2J')).stdout).not.toContain('\x1b');
});

test('--json prints the report of the function, and errors', async () => {
  const { stdout } = await command('inspect', folder, 'test', '--key=b', '--json');
  expect(JSON.parse(stdout)).toEqual(await inspect(folder, 'test', { key: 'b' }));
  const failed = await command('inspect', folder, 'tset', '--json');
  expect([failed.code, JSON.parse(failed.stdout)]).toEqual([
    1,
    { error: { code: 'NOT_FOUND', message: expect.stringMatching(/no checkpoint of job 'tset'. It has 'test'/) } },
  ]);
});

test('keys compare by value and type, and JSON shows any saved value', async () => {
  const value = { big: 2n ** 70n, set: new Set([1]), map: new Map([['k', NaN]]), bytes: Uint8Array.of(1, 2) };
  const path = await storing([
    [7, 'seven'],
    [['eu', 7], value],
  ]);
  const found = async (...args) => JSON.parse((await command('inspect', path, 'test', '--json', ...args)).stdout);
  expect((await found('--key-json', '7')).checkpoints[0].keyState).toMatchObject([{ value: 'seven' }]);
  expect((await found('--key', '7')).notes).toEqual([expect.stringMatching(/7 is not '7'/)]);
  expect((await found('--key-json', '["eu", 7]')).checkpoints[0].keyState[0].value).toEqual({
    big: '1180591620717411303424',
    set: [1],
    map: [['k', 'NaN']],
    bytes: { base64: 'AQI=' },
  });
});

test('inspect creates nothing where there is no store', async () => {
  const path = join(tempDirectory(), 'missing');
  expect(await command('inspect', path, 'test')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^NOT_FOUND/),
  });
  expect(existsSync(path)).toBe(false);
});

test('backup and restore say what they did, or would do', async () => {
  const [file, other] = [newFile(), tempDirectory()];
  process.env.MICROBATCH_TEST_STORE = other;
  const firstLine = async (...args) => (await command(...args)).stdout.split('\n')[0];
  expect(await firstLine('backup', folder, 'test', file)).toMatch(/^Backed up job 'test' to .*test.backup/);
  expect(await firstLine('restore', other, 'test', file, '--dry-run')).toMatch(/^Would restore job 'test'/);
  expect(await firstLine('restore', 'env:MICROBATCH_TEST_STORE', 'test', file)).toMatch(/^Restored job 'test'/);
  expect(await count(directoryCheckpoint(other), ['a'])).toEqual({ a: 3 });
});

test.each([
  ['', /must be a command: inspect, backup/],
  ['inspect STORE', /JOB is missing/],
  ['inspect STORE test extra', /too many arguments/],
  ['inspect STORE test --keys a', /no option --keys/],
  ['inspect STORE test --key --json-ish', /--key needs a value/],
  ['inspect STORE test --key-json alice', /--key-json .* JSON/],
  ['inspect STORE test --table t', /only with the URL of PostgreSQL or MySQL/],
  ['inspect env:MICROBATCH_UNSET test', /MICROBATCH_UNSET is not set/],
  ['inspect mongodb://me:secret@127.0.0.1/db test', /store is not known/],
  ['inspect me:secret@127.0.0.1/db test', /store is not known/],
  ['rewind STORE test --dry-run=no', /takes no value/],
  ['rewind STORE test', /either --to or --offset/],
  ['rewind STORE test --to 2026-03-01T09:00', /a time with its zone/],
  ['rewind STORE test --to 2026-02-30T09:00Z', /a time with its zone/],
  ['rewind STORE test --offset orders=5', /orders:0=1200/],
  ['rewind STORE test --offset a:0=1,a:0=2', /names a:0 twice/],
  ['rewind STORE test --to earliest', /has state in 'totals'. Add --state clear/],
  ['rewind STORE test --to earliest --state keep --clear total', /totals/],
  ['rewind STORE test --to earliest --state keep', /only Kafka sources/],
  ['split STORE test --partitions 1.5', /--partitions/],
])('"%s" is a mistake', async (line, message) => {
  const { code, stdout, stderr } = await command(...line.split(' ').map((word) => (word === 'STORE' ? folder : word)));
  expect({ code, stdout, stderr }).toEqual({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
  expect(stderr).not.toContain('secret');
});

test.each([
  ['UTF-8', (text) => text],
  ['UTF-8 with a byte order mark', (text) => `\ufeff${text}`],
  ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
])('--kafka-config reads %s', (_, encode) => {
  const [file, config] = [newFile(), { brokers: ['127.0.0.1:1'], clientId: 'é' }];
  writeFileSync(file, encode(JSON.stringify(config)));
  expect(new Arguments('inspect', [folder, 'test', '--kafka-config', file]).kafka).toEqual(config);
});

describe('progress', () => {
  test('rises to the whole of each step', async () => {
    const [store, file, events] = [memoryCheckpoint(), newFile(), []];
    await count(store, manyWords(600));
    const onProgress = (event) => events.push(event);
    await inspect(store, 'test', { onProgress });
    await backup(store, 'test', { file, onProgress });
    await restore(store, 'copy', { file, onProgress });
    for (const step of ["Reading 'test'", "Copying 'test'", "Checking 'copy'", "Writing 'copy'"]) {
      const shares = events.filter(({ doing }) => doing === step).map(({ done, total }) => done / total);
      expect(shares.length).toBeGreaterThan(2);
      expect(shares).toEqual([...shares.slice(0, -1).toSorted(), 1]);
    }
  });

  test.each([
    [true, ['\r\x1b[KReading: 25%', '\r\x1b[KReading: 50%', '\r\x1b[KReading: 75%', '\r\x1b[K']],
    [false, ['Reading: 25%\n', 'Reading: 75%\n']],
  ])('shows after a second, with isTTY: %s', (isTTY, expected) => {
    const [now, written] = [jest.spyOn(performance, 'now').mockReturnValue(0), []];
    const line = new ProgressLine({ isTTY, write: (text) => written.push(text) });
    for (const done of [0, 1, 2, 3]) {
      now.mockReturnValue(done * 1000);
      line.show({ doing: 'Reading', done, total: 4 });
    }
    now.mockRestore();
    line.clear();
    expect(written).toEqual(expected);
  });
});
