import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { readManual } from '../../../site/generator/manual.js';
import { anchorsOf } from '../../../site/generator/markdown.js';
import { tempDirectory } from '../../support/temp.js';

const CONTENTS =
  '# Manual\n\n## Start\n\n| Page | About |\n| - | - |\n| [First](a.md) | See [b](b.md) |\n| [Second](b.md) | |';

function manualOf(files) {
  const root = tempDirectory();
  for (const [path, text] of Object.entries({
    'docs/README.md': CONTENTS,
    'docs/a.md': '',
    'docs/b.md': '',
    ...files,
  })) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text as string);
  }
  return readManual(root);
}

test("the project's pages are all listed in docs/README.md, and have no broken link", () => {
  expect(readManual(resolve(__dirname, '../../..')).problems).toEqual([]);
});

test('the menu comes from the first column of the tables of contents', () => {
  const entries = [
    { title: 'First', source: 'docs/a.md' },
    { title: 'Second', source: 'docs/b.md' },
  ];
  expect(manualOf({})).toMatchObject({ navigation: [{ title: 'Start', entries }], problems: [] });
});

test('a page that is not listed is a problem', () => {
  expect(manualOf({ 'docs/c.md': '# C' }).problems).toEqual([expect.stringContaining('docs/c.md is not listed')]);
});

test.each([
  ['[x](gone.md)', 'gone.md leads to docs/gone.md, which does not exist'],
  ['[x](b.md#nowhere)', 'docs/b.md has no heading #nowhere'],
  ['[x](#nowhere)', 'docs/a.md has no heading #nowhere'],
  ['![x](images/gone.png)', 'images/gone.png leads to'],
  ['<img src="images/gone.png">', 'images/gone.png leads to'],
  ['![x](https://example.com/x.png)', 'the image https://example.com/x.png is not in the project'],
  ['[x](../../other.md)', '../../other.md leaves the project'],
  ['[x](/docs/b.md)', '/docs/b.md leaves the project'],
])('%s is a problem, with its line', (link, problem) => {
  const { problems } = manualOf({ 'docs/a.md': `# A\n\nOne line,\nand ${link}.` });
  expect(problems).toEqual([expect.stringContaining(`docs/a.md:4: ${problem}`)]);
});

test('headings get the anchors that GitHub gives them', () => {
  const anchors = anchorsOf("# A\n## `job.run()` & what's next\n## Déjà_vu\n## Limits\n### Limits");
  expect([...anchors]).toEqual(['a', 'jobrun--whats-next', 'déjà_vu', 'limits', 'limits-1']);
});

test('links lead to the pages, images and source files of the site', () => {
  const { pages, images, problems } = manualOf({
    'README.md': '# Project\n[a](docs/a.md) [docs](docs/) [folder](src) [![shot](docs/images/x.png)](docs/b.md)',
    'docs/a.md': '[b](b.md#déjà) [up](../README.md) [code](../src/c++.ts) [out](https://example.com/a.md) `[x](y)`',
    'docs/b.md': '# Déjà',
    'docs/images/x.png': 'PNG',
    'src/c++.ts': "const tag = '<u>';",
  });
  expect(problems).toEqual([]);
  expect(pages.get('overview.html')).toBe(
    '# Project\n[a](a.html) [docs](index.html) folder [![shot](images/x.png)](b.html)',
  );
  expect(pages.get('a.html')).toBe(
    '[b](b.html#d%C3%A9j%C3%A0) [up](overview.html) [code](source/src/c++.ts.html) [out](https://example.com/a.md) `[x](y)`',
  );
  expect([...images.keys()]).toEqual(['images/x.png']);
  expect(pages.get('source/src/c++.ts.html')).toContain("`ts\nconst tag = '<u>';");
});
