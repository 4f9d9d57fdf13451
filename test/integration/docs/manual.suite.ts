import { finished } from './playground-page.js';

const PHONE = { viewport: { width: 375, height: 700 } };

export function manualTests(visit) {
  test('the menu leads through the pages, and to all ten entry points', async () => {
    const page = await visit('');
    const menu = page.getByRole('navigation', { name: 'Pages' });
    expect(await menu.locator('a[href^="api/"]').count()).toBe(10);
    await menu.getByRole('link', { name: 'Test servers' }).click();
    expect(await page.textContent('h1')).toBe('Test servers');
    await page.getByRole('link', { name: 'Next' }).click();
    await page.waitForURL(/manual\.html$/);
    expect(await menu.locator('[aria-current=page]').textContent()).toBe('Writing the manual');
  });

  test('the API reference has signatures, doc comments and links between types, and nothing internal', async () => {
    const page = await visit('api/kafka.html');
    const entry = (name) => page.locator(`.export:has(h3[id="${name}"])`);
    await entry('kafkaStream').locator('pre').getByRole('link', { name: 'Batch', exact: true }).first().click();
    await page.waitForURL(/api\/index\.html#Batch$/);
    expect(await page.textContent('[id="Batch.take"]')).toBe('take(n: number): T[]');
    expect(await page.locator('[id="Batch.plan"]').count()).toBe(0);
    expect(await entry('mapRecords').locator('pre').last().textContent()).toMatch(/^mapRecords.*\nin: {3}\[1 2\]/);
    expect(await entry('JobOptions').textContent()).toContain('batchInterval: DurationThe time between batches.');
  });

  test('search finds an export from any page', async () => {
    const page = await visit('api/redis.html');
    await page.keyboard.press('/');
    await page.keyboard.type('skipempty');
    await page.locator('#ui-search-results a').first().waitFor();
    await page.keyboard.press('Enter');
    await page.waitForURL(/#skipempty$/i);
  });

  test('the theme follows the system until it is switched, and then is kept', async () => {
    const page = await visit('', { colorScheme: 'dark' });
    const isDark = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor !== 'rgb(255, 255, 255)');
    expect(await isDark()).toBe(true);
    await page.getByRole('button', { name: 'Switch between light and dark' }).click();
    await page.reload();
    expect(await isDark()).toBe(false);
  });

  test('on a phone the menu opens, and no page is wider than the screen', async () => {
    const page = await visit('', PHONE);
    expect(await page.isVisible('#ui-menu')).toBe(false);
    await page.getByRole('button', { name: 'Menu' }).click();
    expect(await page.isVisible('#ui-menu')).toBe(true);

    const urls = await page.locator('#ui-menu a').evaluateAll((links) => links.map((link) => link.href));
    const tooWide = [];
    for (const url of [page.url(), ...urls]) {
      await page.goto(url);
      if (url.endsWith('playground.html')) await finished(page);
      // Lines break in other places at each width, as they do in each font.
      for (const width of [320, 340, 360, 375]) {
        await page.setViewportSize({ ...PHONE.viewport, width });
        if (await page.evaluate(() => document.documentElement.scrollWidth > innerWidth)) tooWide.push([url, width]);
      }
    }
    expect(tooWide).toEqual([]);
  });
}
