import { presets } from '../../../site/playground/presets.js';
import { batchesOf, finished, logOf, messagesOf, playgroundFrom, PREAMBLE, run, type } from './playground-page.js';

const EXPECTED = {
  'word-count': {
    countByValue: ['to 2, be 2, or 1, not 1', 'is 1, that 1', 'empty', 'to 2, sleep 1, dream 1', 'ay 1'],
  },
  'empty-batches': {
    filterRecords: ['ERR disk', 'empty', 'empty', 'empty', 'ERR net, ERR dns', 'empty'],
    skipEmpty: ['ERR disk', 'not due', 'not due', 'not due', 'ERR net, ERR dns', 'not due'],
    log: ['Writing 1 to the log', 'Writing 2 to the log'],
  },
  'sliding-window': { reduceByKey: ['not due', 'tea 3, jam 5', 'not due', 'tea 6, jam 5', 'not due', 'jam 3'] },
  aggregates: {
    aggregateByKey: [
      'north { orders: 2, cents: 1200, buyers: 1 }, south { orders: 1, cents: 300, buyers: 1 }',
      'north { orders: 2, cents: 1100, buyers: 2 }',
    ],
  },
  timers: { processByKey: ['empty', 'empty', 'empty', 'fan is silent', 'empty', 'empty', 'pump is silent'] },
  'last-batch': { lastBatch: ['web 500', 'db 503', 'empty', 'empty', 'web 504'] },
  remember: { remember: ['empty', 'empty', 'empty', '40 > 2×11', 'empty', '90 > 2×23.5'] },
  'table-join': { mapValues: ['1 "Ada /", 2 "Bo /faq"', '3 "? /"', 'empty', '3 "Cy /buy", 1 "Ada /buy"'] },
  'late-events': {
    eventTimeWindow: [
      'empty',
      'empty',
      'empty',
      'home { start: 0, end: 2000, value: 3 }',
      'empty',
      'home { start: 2000, end: 4000, value: 2 }',
    ],
    commits: ['#1', '#2', '#3', '#4', '#51 late', '#6'],
  },
  'slow-sink': {
    commits: ['#1', '#2waited 0.6s', '#3waited 0.8s', '#4waited 0.2s', '#5', '#6'],
    work: ['#1 took 1.6s', '#2 took 1.2s', '#3 took 0.4s', '#5 took 0.4s'],
  },
};

const READERS = {
  log: logOf,
  commits: (page) => page.locator('.tick').allTextContents(),
  work: (page) => page.locator('.work').evaluateAll((bars) => bars.map((bar) => bar.title)),
};

export function playgroundTests(visit) {
  const playground = (options?) => playgroundFrom(visit, options);

  test('each preset draws the batches that it should', async () => {
    const page = await playground();
    const drawn = {};
    for (const { id, title, about } of presets) {
      await page.getByLabel('Example').selectOption({ label: title });
      await finished(page);
      expect([await page.textContent('#ui-about'), await messagesOf(page)]).toEqual([about, '']);
      drawn[id] = {};
      for (const part of Object.keys(EXPECTED[id])) drawn[id][part] = await (READERS[part] ?? batchesOf)(page, part);
    }
    expect(drawn).toEqual(EXPECTED);
  });

  test('a batch opens to show its partitions, by mouse and by keyboard', async () => {
    const page = await playground();
    const partitions = () =>
      page
        .locator('.partition')
        .evaluateAll((all) => all.map((one) => [...one.querySelectorAll('li')].map((li) => li.textContent)));

    await page.getByRole('button', { name: 'flatMapRecords at 1s: 6 records' }).click();
    expect(await partitions()).toEqual([['to', 'be', 'or', 'not', 'to', 'be']]);
    await page.keyboard.press('ArrowDown');
    await page.keyboard.press('ArrowRight');
    expect(await page.textContent('.facts')).toBe('countByValue batch 2 · time 2s · 2 records in 2 partitions');
    expect(await partitions()).toEqual([['is 1'], ['that 1']]);
    expect(await page.textContent('.lineage pre')).toMatch(/countByValue \[shuffle\]\n.*flatMap\n.*job.stream/);

    await page.getByRole('button', { name: 'line 12' }).click();
    expect(await page.textContent('#ui-code .cm-activeLine')).toContain('flatMapRecords');
  });

  test('plain operators, timers and dates all follow virtual time', async () => {
    const page = await playground();
    await run(
      page,
      [
        "import { input } from 'playground';",
        "import { collectBatches, microBatch } from 'rxjs-microbatch';",
        "input('rare').pipe(microBatch('1h'), collectBatches()).subscribe((all) => console.log(Date.now(), all));",
        'await new Promise((resolve) => setTimeout(resolve, 90_000));',
        'console.log(new Date());',
      ],
      ['[rare]', '1h 1', '90m {"a": 2}', '2h'],
    );
    expect(await logOf(page)).toEqual(['1970-01-01T00:01:30.000Z', '3600000 [1]', '7200000 [{ a: 2 }]']);
    expect(await batchesOf(page, 'microBatch')).toEqual(['1', '{ a: 2 }']);
  });

  test('drawing runs no function twice, and a stream with two outputs is one row', async () => {
    const page = await playground();
    await run(
      page,
      [
        ...PREAMBLE,
        'let calls = 0;',
        'const numbered = lines.pipe(mb.mapRecords(() => ++calls));',
        'await job.run(numbered.pipe(mb.foreachRecord(console.log)), numbered.pipe(mb.countRecords()));',
      ],
      ['0.1s a', '0.2s b', '1.5s c'],
    );
    expect(await batchesOf(page, 'mapRecords')).toEqual(['1, 2', '3']);
    expect(await logOf(page)).toEqual(['1', '2', '3']);
    expect(await page.locator('.stage small').last().textContent()).toBe('line 7 reads 2');
  });

  test('a link carries the program, which runs only on Run', async () => {
    const author = await playground({ permissions: ['clipboard-read', 'clipboard-write'] });
    await type(author, 'Program', [...PREAMBLE, 'await job.run(lines.pipe(mb.print()));'].join('\n'));
    await type(author, 'Input', '1s naïve 🍵');
    await author.getByRole('button', { name: 'Copy link' }).click();
    await author.getByRole('button', { name: 'Copied' }).waitFor();
    const { hash } = new URL(await author.evaluate(() => navigator.clipboard.readText()));

    const fresh = await visit(`playground.html${hash}`);
    const alreadyOpen = await playground();
    await alreadyOpen.evaluate((to) => (location.hash = to), hash);
    for (const reader of [fresh, alreadyOpen]) {
      await reader.getByText('This program came from a link').waitFor();
      expect(await reader.getAttribute('#ui-playground', 'data-state')).toBe('waiting');
      expect(await reader.locator('.batch').count()).toBe(0);
    }
    // Nothing can have run, since the frame that programs run in has not been made.
    expect(fresh.frames()).toHaveLength(1);

    await fresh.keyboard.press('Control+Enter');
    expect(await batchesOf(await finished(fresh), 'print')).toEqual(['naïve 🍵']);
  });

  test('a link that is cut short says so', async () => {
    const page = await visit('playground.html#program=1.eJyrVkrO');
    expect(await page.getByRole('alert').textContent()).toBe('This link is damaged or cut short. Ask for it again.');
  });

  test('completing an export imports it', async () => {
    const page = await playground();
    await type(page, 'Program', "import { print } from 'rxjs-microbatch';\n");
    await page.keyboard.type('skipEm');
    await page.getByRole('option', { name: 'skipEmpty' }).click();
    expect(await page.locator('#ui-code .cm-line').allTextContents()).toEqual([
      "import { skipEmpty, print } from 'rxjs-microbatch';",
      'skipEmpty',
    ]);
  });
}
