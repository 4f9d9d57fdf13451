import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDirectory } from '../../support/temp.js';
import { siteCommand } from './cli.js';

export function buildTests(site) {
  const pages = new Map();
  const idsOf = (html) => html.match(/(?<=<\w+ [^>]*\bid=")[^"]+/g) ?? [];
  beforeAll(() => {
    for (const path of readdirSync(site.folder, { recursive: true }) as string[])
      if (/(?<!sandbox)\.html$/.test(path)) pages.set(path, readFileSync(join(site.folder, path), 'utf8'));
  });

  test('every link and asset, the generated ones too, leads somewhere under the base path', () => {
    const ids = new Map([...pages].map(([path, html]) => [path, new Set(idsOf(html))]));
    const links = [...pages].flatMap(([from, html]) =>
      [...html.matchAll(/<(\w+) [^>]*?\b(?:href|src)="([^"]*)"/g)].map(([, tag, url]) => ({ from, tag, url })),
    );
    const broken = links.filter(({ from, tag, url }) => {
      if (/^[a-z]+:/.test(url)) return tag !== 'a';
      const { href } = new URL(url, site.url + from);
      const [file, anchor] = decodeURI(href.slice(site.url.length)).split('#');
      const target = file.replace(/(^|\/)$/, '$1index.html');
      const exists = anchor ? ids.get(target)?.has(anchor) : existsSync(join(site.folder, target));
      return !href.startsWith(site.url) || !exists;
    });
    expect(links.length).toBeGreaterThan(1000);
    expect(broken).toEqual([]);
  });

  test('no page has an id twice', () => {
    const repeated = [...pages].flatMap(([path, html]) =>
      idsOf(html).flatMap((id, index, ids) => (ids.indexOf(id) < index ? `${path}#${id}` : [])),
    );
    expect(repeated).toEqual([]);
  });

  test('it is served on loopback', () => expect(new URL(site.url).hostname).toBe('127.0.0.1'));

  test('the command refuses a folder with files in it, a bad port and a bad base', async () => {
    const folder = tempDirectory();
    writeFileSync(join(folder, 'mine.txt'), '');
    const refusal = (text) => ({ code: 1, stdout: '', stderr: expect.stringContaining(text) });
    expect(await siteCommand('build', '--out', folder)).toEqual(refusal('is not empty'));
    expect(await siteCommand('serve', '--port', 'x')).toEqual(refusal("--port is 'x'"));
    expect(await siteCommand('build', '--base', 'docs')).toEqual(refusal("--base is 'docs'"));
    expect(readdirSync(folder)).toEqual(['mine.txt']);
  });
}
