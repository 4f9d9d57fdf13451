// Lays the manual, the API reference and the playground out as a VitePress project, and has VitePress build it.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { build } from 'vitepress';
import { exportList, readApi } from './api.js';
import { bundlePlayground } from './bundles.js';
import { pathOf, type Manual } from './manual.js';

/** VitePress reads a page as a Vue template, in which `{{` and some tags would be code. */
const asText = (markdown: string, attributes = '') => `<div v-pre${attributes}>\n\n${markdown}\n\n</div>\n`;

const playgroundPage = (root: string, markdown: string) => `---
layout: page
sidebar: false
---

<Playground />

${readFileSync(join(root, 'site/playground/playground.html'), 'utf8')}
${asText(markdown, ' id="ui-manual" class="vp-doc"')}`;

export async function buildSite(root: string, manual: Manual, { outDir, base }: { outDir: string; base: string }) {
  const entryPoints = await readApi(root);
  const pages = new Map([...manual.pages, ...entryPoints.map(({ path, markdown }) => [path, markdown] as const)]);
  pages.set('api.html', [pages.get('api.html'), ...entryPoints.map(exportList)].join('\n\n'));
  const sidebar = manual.navigation.map(({ title, entries }) => ({
    text: title,
    items: entries.map(({ title, source }) => ({ text: title, link: `/${pathOf(source)}` })),
  }));
  sidebar.push({
    text: 'API',
    items: entryPoints.map(({ name, path }) => ({ text: name.replace(/^[^/]+\//, '/'), link: `/${path}` })),
  });

  // Inside the project, so that imports resolve.
  mkdirSync(join(root, '.cache'), { recursive: true });
  const folder = mkdtempSync(join(root, '.cache/site-'));
  const write = (path: string, body: string | Uint8Array) => {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), body);
  };
  try {
    for (const [path, markdown] of pages) {
      const unsearched = path === 'index.html' || path.startsWith('source/') ? '---\nsearch: false\n---\n' : '';
      const page = path === 'playground.html' ? playgroundPage(root, markdown) : unsearched + asText(markdown);
      write(path.replace(/html$/, 'md'), page);
    }
    for (const [path, body] of [...manual.images, ...(await bundlePlayground(root, entryPoints[0].values))])
      write(`public/${path}`, body);
    write('public/icon.svg', readFileSync(join(root, 'site/theme/icon.svg')));
    write('.vitepress/theme/index.js', "export { default } from '../../../../site/theme/index.ts';");
    write(
      '.vitepress/config.mjs',
      `import { configOf } from '../../../site/config.ts';
      export default configOf(${JSON.stringify(base)}, ${JSON.stringify(sidebar)});`,
    );
    await build(folder, { outDir });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
