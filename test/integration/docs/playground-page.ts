import type { Page } from 'playwright-core';

/** Waits for the run at hand to end. */
export async function finished(page: Page): Promise<Page> {
  await page.locator('#ui-playground[data-state=done]').waitFor();
  return page;
}

export async function type(page: Page, editor: 'Program' | 'Input', text: string): Promise<void> {
  await page.getByRole('textbox', { name: editor }).focus();
  await page.keyboard.press('ControlOrMeta+A');
  await page.keyboard.insertText(text);
}

export async function run(page: Page, lines: string[], input?: string[]): Promise<void> {
  await type(page, 'Program', lines.join('\n'));
  if (input) await type(page, 'Input', input.join('\n'));
  await page.getByRole('button', { name: 'Run' }).click();
  await finished(page);
}

/** The text of each batch that is drawn for a stage. */
export const batchesOf = (page: Page, operator: string): Promise<string[]> =>
  page
    .locator(`.batch[aria-label^="${operator} at"]`)
    .evaluateAll((cards) => cards.map((card) => [...card.childNodes].map((node) => node.textContent).join(', ')));

export const logOf = (page: Page): Promise<string[]> => page.locator('.logged span').allTextContents();

export const messagesOf = (page: Page): Promise<string> => page.locator('#ui-messages').innerText();

/** Four lines that import the library as `mb`, and make `job` and its source `lines`. */
export const PREAMBLE = [
  "import * as mb from 'rxjs-microbatch';",
  "import { input } from 'playground';",
  "const job = mb.createJob({ batchInterval: '1s' });",
  'const lines = job.stream(input<string>());',
];

let shared: Page | undefined;

/** The playground after a run of its first preset. Loading it is dear, so tests that need no options share one page. */
export async function playgroundFrom(visit, options?): Promise<Page> {
  if (options) return finished(await visit('playground.html', options));
  if (shared) await shared.getByLabel('Example').selectOption({ index: 1 });
  shared ??= await visit('playground.html', { keep: true });
  await shared.bringToFront();
  return finished(shared);
}
