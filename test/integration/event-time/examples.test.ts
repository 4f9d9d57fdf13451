import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { adEvents } from '../../../examples/yahoo-benchmark/events.js';
import { run } from '../../services/run.js';

const linesOf = async (name) =>
  (await run(process.execPath, ['--import', 'tsx', `examples/${name}/main.ts`])).trim().split('\n');

test('click-through counts each impression that had a search, and each click once', async () => {
  expect((await linesOf('click-through')).sort()).toEqual([
    '12:00 jacket: 1 of 1 clicked (100%)',
    '12:00 shoes: 1 of 2 clicked (50%)',
    '12:00 socks: 0 of 1 clicked (0%)',
    '12:01 shoes: 0 of 1 clicked (0%)',
  ]);
});

test('yahoo-benchmark prints the views of each window', async () => {
  const views = new Map();
  for (const { event_type, event_time } of adEvents(58_000, { perSecond: 2000 })) {
    const start = Math.floor(event_time / 10_000) * 10_000;
    if (event_type === 'view') views.set(start, (views.get(start) ?? 0) + 1);
  }
  expect(await linesOf('yahoo-benchmark')).toEqual(
    [...views].map(([start, count]) => `${new Date(start).toISOString()}: ${count} views of 100 campaigns`),
  );
});

test('fraud-alerts judges events in the order that they happened, and serves state until it is interrupted', async () => {
  const child = spawn(process.execPath, ['--import', 'tsx', 'examples/fraud-alerts/main.ts', '--serve'], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  try {
    const lines = [];
    for await (const line of createInterface({ input: child.stdout }))
      if (lines.push(line) && line.startsWith('Serving')) break;
    const second = (n) => Date.UTC(2024, 0, 1, 12, 0, n);
    expect(lines).toEqual([
      '12:00:12 eve logged in after 3 failures',
      '12:00:30 valve has been silent for 30 s',
      '12:00:40 fan has been silent for 30 s',
      '12:01:20 valve is back',
      `GET /logins/bob: 200 {"failures":[${second(70)},${second(75)}]}`,
      'GET /logins/eve: 404 {"error":"That key has no state."}',
      `GET /devices/fan: 200 {"lastSeen":${second(10)},"silent":true}`,
      expect.stringMatching(/^Serving at http:\/\/127.0.0.1:\d+$/),
    ]);

    const get = (path, options?) => fetch(lines.at(-1).split(' ').at(-1) + path, options);
    expect(await (await get('/logins/%61nn?x')).json()).toEqual({ failures: [second(33)] });
    const refused = await Promise.all([
      get('/'),
      get('/other/ann'),
      get('/logins/%'),
      get('/logins/ann', { method: 'PUT' }),
    ]);
    expect(refused.map(({ status }) => status)).toEqual([404, 404, 400, 405]);
  } finally {
    child.kill('SIGINT');
  }
  expect(await exited).toEqual([0, null]);
});
