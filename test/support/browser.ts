import { chromium, type Browser, type BrowserContextOptions, type Page } from 'playwright-core';
import { describeWithTools } from '../services/jest.js';
import { findProgram } from '../services/tools.js';

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

/** Keep Chromium itself off the network. */
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1, EXCLUDE ::1',
];

/** Starts the browser that `CHROMIUM_PATH` names, or else the `chromium` on `PATH`, headless. */
export function launchBrowser(): Promise<Browser> {
  const executablePath = process.env.CHROMIUM_PATH || findProgram('chromium');
  if (!executablePath) throw new Error('Chromium is not on PATH. Install it, or set CHROMIUM_PATH to its full path.');
  return chromium.launch({ executablePath, args: FLAGS });
}

/**
 * A page with a profile of its own. `problems` collects its console errors, its uncaught exceptions, its dialogs, and
 * its requests to any host but this one, which are not sent.
 */
export async function watchedPage(browser: Browser, options: BrowserContextOptions = {}) {
  const problems: string[] = [];
  const context = await browser.newContext(options);
  context.setDefaultTimeout(30_000);
  context.on('console', (message) => message.type() === 'error' && problems.push(`Console: ${message.text()}`));
  context.on('weberror', (event) => problems.push(`Uncaught: ${event.error().message}`));
  context.on('dialog', (dialog) => (problems.push(`Dialog: ${dialog.message()}`), dialog.dismiss()));
  await context.route(
    ({ protocol, hostname }) => protocol.startsWith('http') && !LOOPBACK.test(hostname),
    (route) => (problems.push(`Request: ${route.request().url()}`), route.abort()),
  );
  return { page: await context.newPage(), problems };
}

/** Opens `url` in a new page. `allow` matches the problems that the test means to cause. `keep` leaves it for later tests. */
export type OpenPage = (
  url: string,
  options?: BrowserContextOptions & { allow?: RegExp; keep?: boolean },
) => Promise<Page>;

/** A suite with one Chromium. Pages close after each test, which fails if any of them had a problem. */
export function describeInBrowser(title: string, define: (open: OpenPage) => void) {
  describeWithTools(process.env.CHROMIUM_PATH ? [] : ['chromium'], title, () => {
    let browser: Browser;
    const opened: { page: Page; problems: string[]; allow?: RegExp; keep?: boolean }[] = [];
    beforeAll(async () => void (browser = await launchBrowser()));
    afterAll(() => browser?.close());
    afterEach(async () => {
      const pages = opened.splice(0);
      opened.push(...pages.filter(({ keep }) => keep));
      await Promise.all(pages.map(({ page, keep }) => keep || page.context().close()));
      expect(
        pages.flatMap(({ problems, allow }) => problems.splice(0).filter((problem) => !allow?.test(problem))),
      ).toEqual([]);
    });
    define(async (url, { allow, keep, ...options } = {}) => {
      const { page, problems } = await watchedPage(browser, options);
      opened.push({ page, problems, allow, keep });
      await page.goto(url);
      return page;
    });
  });
}
