import { readManual } from '../../../site/generator/manual.js';
import { batchesOf, finished } from './playground-page.js';
import { ROOT } from './samples.js';

/** Opens a page, and waits until its scripts have taken over. */
async function live(opening) {
  const page = await opening;
  await page.waitForFunction(() => document.querySelector('#app').__vue_app__);
  return page;
}

export function manualTests(visit) {
  const menuOf = (page) => page.getByRole('navigation', { name: 'Sidebar Navigation' });

  test('the menu is that of docs/README.md, and then all ten entry points', async () => {
    const page = await live(visit(''));
    const titles = readManual(ROOT).navigation.flatMap(({ entries }) => entries.map(({ title }) => title));
    expect((await menuOf(page).getByRole('link').allTextContents()).slice(0, -10)).toEqual(titles);
    expect(await menuOf(page).locator('a[href*="/api/"]').count()).toBe(10);
    await menuOf(page).getByRole('link', { name: 'Test servers' }).click();
    await page.getByRole('heading', { level: 1, name: 'Test servers' }).waitFor();
    expect(await page.textContent('.next .title')).toBe(titles[titles.indexOf('Test servers') + 1]);
  });

  test('the API reference has signatures, doc comments and links between types, and nothing internal', async () => {
    const page = await live(visit('api/kafka.html'));
    await page.locator('#kafkaStream + pre').getByRole('link', { name: 'Batch', exact: true }).first().click();
    await page.waitForURL(/api\/(index\.html)?#Batch$/);
    expect(await page.textContent('[id="Batch.take"]')).toBe('take(n: number): T[]');
    expect(await page.locator('[id="Batch.plan"]').count()).toBe(0);
    expect(await page.locator('#mapRecords ~ div code').first().textContent()).toMatch(/^mapRecords.*\nin: {3}\[1 2\]/);
    expect(await page.textContent('[id="JobOptions.batchInterval"] + dd')).toMatch(/^The time between batches\./);
  });

  test('search finds an export from any page', async () => {
    const page = await live(visit('api/redis.html'));
    await page.keyboard.press('/');
    await page.getByRole('searchbox').fill('skipempty');
    await page.locator('.result[href$="#skipEmpty"]').click();
    await page.locator('h3#skipEmpty').waitFor();
  });

  test('the playground starts afresh each time that it is reached from another page', async () => {
    const page = await live(visit('api/node.html', { colorScheme: 'dark' }));
    const go = (name) => page.getByRole('navigation', { name: 'Main Navigation' }).getByRole('link', { name }).click();
    await go('Playground');
    expect(await batchesOf(await finished(page), 'print')).toContain('ay 1');
    await page.getByLabel('Example').selectOption({ label: 'Timers' });
    await go('API');
    await page.getByRole('heading', { level: 1, name: 'API reference' }).waitFor();
    expect(page.frames()).toHaveLength(1);
    await page.keyboard.press('Control+Enter');
    expect(page.url()).toMatch(/api\.html$/);
    await page.goBack();
    expect(await batchesOf(await finished(page), 'print')).toContain('fan is silent');
  });

  test('on a phone the menu opens, and no page is wider than the screen, even in a wide font', async () => {
    const page = await live(visit('', { viewport: { width: 320, height: 700 }, reducedMotion: 'reduce' }));
    await page.addStyleTag({ content: '* { font-family: monospace !important; letter-spacing: 0.5px !important }' });
    const tooWide = [];
    const measure = async () => {
      if (await page.evaluate(() => document.documentElement.scrollWidth > innerWidth)) tooWide.push(page.url());
    };
    await measure();
    await page.getByRole('button', { name: 'Menu' }).click();
    await menuOf(page).getByRole('link', { name: 'Playground' }).click();
    await finished(page);
    await measure();

    await page.goBack();
    await menuOf(page).waitFor();
    const links = await menuOf(page).getByRole('link').filter({ hasNotText: 'Playground' }).all();
    for (const link of links) {
      const heading = await page.textContent('h1');
      await link.dispatchEvent('click');
      await page.waitForFunction((before) => document.querySelector('h1').textContent !== before, heading);
      await measure();
    }
    expect(links.length).toBeGreaterThan(30);
    expect(tooWide).toEqual([]);
  });
}
