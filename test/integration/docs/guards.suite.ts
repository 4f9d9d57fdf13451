import { once } from 'node:events';
import { createServer } from 'node:http';
import { batchesOf, logOf, messagesOf, playgroundFrom, PREAMBLE, run, type } from './playground-page.js';

/** Lines that follow the preamble, with the mistake on the second of them, and what the page says about it. */
const MISTAKES: [string[], RegExp][] = [
  [['type A = 1;', 'const a = ;'], /SyntaxError: Unexpected token/],
  [['const a = 1;', 'const a = 2;'], /SyntaxError: Identifier 'a' has already been declared/],
  [['', "import { fileStream } from 'rxjs-microbatch/node'; fileStream;"], /cannot be imported here/],
  [['', "import { mapRecord } from 'rxjs-microbatch'; mapRecord();"], /has no export named 'mapRecord'/],
  [['', "input('clicks');"], /no input named 'clicks'/],
  [['', "mb.slidingWindow({ lenght: '2s' });"], /INVALID_OPTION[^]*lenght/],
  [['await job.run(lines.pipe(', "mb.slidingWindow({ length: '2500ms' }),", 'mb.print()));'], /not a multiple/],
  [['await job.run(lines.pipe(mb.mapRecords((line) =>', 'line.a.b),', 'mb.print()));'], /USER_CODE[^]*reading 'b'/],
  [['await job.run(lines.pipe(', 'mb.reduceByKey((a) => a),', 'mb.print()));'], /INVALID_RECORD/],
  [['setTimeout(() => {', "throw new RangeError('Later');", '}, 5000);'], /RangeError: Later/],
  [['', "Promise.reject(new Error('Unheard'));"], /Unheard/],
  [['', 'const again = () => 1 + again();', 'again();'], /Maximum call stack/],
];

export function guardTests(visit) {
  const playground = (options?) => playgroundFrom(visit, options);
  const marked = (page, editor) => page.locator(`#ui-${editor} .cm-line:has(.cm-lintRange-error)`).allTextContents();

  test('an error shows its line', async () => {
    const page = await playground();
    for (const [lines, message] of MISTAKES) {
      await run(page, [...PREAMBLE, ...lines]);
      expect(await messagesOf(page)).toMatch(message);
      expect(await marked(page, 'code')).toEqual([lines[1]]);
      expect(await page.textContent('.failure .line')).toBe('Line 6');
    }

    await run(page, PREAMBLE, ['1s a', 'soon b']);
    expect(await messagesOf(page)).toMatch(/Input line 2\s+'soon' is not a time/);
    expect([await marked(page, 'input'), await marked(page, 'code')]).toEqual([['soon b'], []]);
  });

  test('an endless loop is stopped at its line, and the batches before it stay', async () => {
    const page = await playground();
    await run(page, [
      ...PREAMBLE,
      'await job.run(lines.pipe(mb.foreachBatch(({ id }) => {',
      '  while (id === 2) try { for (;;); } catch {}',
      '})));',
    ]);
    expect(await messagesOf(page)).toMatch(/Line 6[^]*This loop was stopped/);
    expect(await batchesOf(page, 'foreachBatch')).toEqual(['to be or, not to be']);
  });

  test('endless work with no loop is stopped, by the reader or by the clock, and the page runs on', async () => {
    const page = await playground();
    const endless = 'const again = () => queueMicrotask(again); again();';
    await type(page, 'Program', endless);
    await page.getByRole('button', { name: 'Run' }).click();
    await page.getByRole('button', { name: 'Stop' }).click();
    expect(await page.textContent('#ui-status')).toBe('Stopped');

    await run(page, [endless]);
    expect(await messagesOf(page)).toBe('The program was stopped after 6 seconds.');
    await run(page, ["console.log('Again');"]);
    expect(await logOf(page)).toEqual(['Again']);
  });

  test('output is bounded', async () => {
    const page = await playground();
    await run(page, [
      ...PREAMBLE,
      "import { interval } from 'rxjs';",
      "const many = () => Array(500).fill('x'.repeat(400));",
      'await job.run(job.stream(interval(1000)).pipe(mb.flatMapRecords(many), mb.print(20)));',
    ]);
    const messages = await messagesOf(page);
    for (const notice of ['ended after 100 batches', 'first 1000 lines', 'only their counts'])
      expect(messages).toContain(notice);
    expect(await batchesOf(page, 'flatMapRecords')).toHaveLength(100);
    expect(await logOf(page)).toHaveLength(1000);
    const shown = await page.locator('.partition li').allTextContents();
    expect(shown).toEqual([...Array(200).fill(`${'x'.repeat(299)}…`), '+300 more']);

    await run(page, ['await new Promise(() => {});']);
    expect(await messagesOf(page)).toContain('waiting for something that never came');
    await run(page, [`// ${'x'.repeat(100_000)}`]);
    expect(await messagesOf(page)).toContain('at most 100000 characters');
  });

  test('records, names, logs and errors are text', async () => {
    const page = await playground();
    const markup = '<u>hello</u>';
    await run(
      page,
      [
        ...PREAMBLE.map((line) => line.replace('{ batch', `{ name: '${markup}', batch`)),
        `await job.run(lines.pipe(mb.print())); throw new Error('${markup}');`,
      ],
      [`1s ${markup}`],
    );
    for (const part of ['.batch', '.partition', '.job .label', '#ui-console', '.failure'])
      expect(await page.locator(part).first().textContent()).toContain(markup);
    expect(await page.locator('#ui-playground u').count()).toBe(0);
  });

  test('a program can make no request, and has no storage', async () => {
    const requests = [];
    const server = createServer((request, response) => (requests.push(request.url), response.end()));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    try {
      const url = `http://127.0.0.1:${(server.address() as { port: number }).port}`;
      const page = await playground({ allow: /Content Security Policy/ });
      await run(page, [
        'const attempt = async (action) => { try { await action(); return "done" } catch { return "refused" } };',
        `console.log(await attempt(() => fetch('${url}/fetch', { mode: 'no-cors' })));`,
        `console.log(await attempt(() => importScripts('${url}/script')));`,
        "console.log(await attempt(() => indexedDB.open('notes')), origin);",
      ]);
      expect(await logOf(page)).toEqual(['refused', 'refused', 'refused null']);
      await fetch(`${url}/from-the-test`);
      expect(requests).toEqual(['/from-the-test']);
    } finally {
      server.closeAllConnections();
      server.close();
    }
  });
}
