import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { extname, join, posix } from 'node:path';
import { unescape } from 'node:querystring';
import { anchorsOf, navigationOf, rewriteLinks, type LinkResolver, type NavigationGroup } from './markdown.js';

const CONTENTS = 'docs/README.md';
const IMAGE = /\.(png|jpe?g|gif|svg|webp)$/i;
const ELSEWHERE = /^([a-z][a-z+.-]*:|\/\/)/i;

export interface Manual {
  /** Markdown whose links lead within the site, by the page's path there, such as `windows.html`. */
  pages: Map<string, string>;
  navigation: NavigationGroup[];
  images: Map<string, Uint8Array>;
  /** Broken links and unlisted pages, each with its file and line. */
  problems: string[];
}

/** Where a file of the project goes on the site. */
export function pathOf(source: string): string {
  if (source === CONTENTS) return 'index.html';
  if (source === 'README.md') return 'overview.html';
  if (IMAGE.test(source)) return source.replace(/^docs\//, '');
  if (/^docs\/[^/]+\.md$/.test(source)) return source.replace(/^docs\/(.*)\.md$/, '$1.html');
  return `source/${source}.html`;
}

const relativeUrl = (from: string, to: string) => '../'.repeat(from.split('/').length - 1) + to;

/** Reads the pages of docs/, and whatever other files of the project they link to. */
export function readManual(root: string): Manual {
  const read = (source: string) => readFileSync(join(root, source), 'utf8');
  const problems: string[] = [];
  const images = new Map<string, Uint8Array>();
  const anchorLinks: { where: string; target: string; anchor: string }[] = [];
  const docs = readdirSync(join(root, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`);
  const sources = new Set([...docs, ...(existsSync(join(root, 'README.md')) ? ['README.md'] : [])]);

  const resolverFor =
    (source: string): LinkResolver =>
    (href, { line, image }) => {
      const where = `${source}:${line}`;
      const refuse = (problem: string) => void problems.push(`${where}: ${problem}`);
      if (ELSEWHERE.test(href)) return image ? refuse(`the image ${href} is not in the project. Copy it in.`) : href;

      const [file, anchor] = href.split('#').map((part) => unescape(part));
      const target = file === '' ? source : posix.join(posix.dirname(source), file);
      if (file.startsWith('/') || target.startsWith('../'))
        return refuse(`${href} leaves the project. Use a relative link to one of its files.`);
      if (!existsSync(join(root, target))) return refuse(`${href} leads to ${target}, which does not exist.`);
      if (statSync(join(root, target)).isDirectory())
        return /^docs\/?$/.test(target) ? relativeUrl(pathOf(source), pathOf(CONTENTS)) : undefined;

      if (IMAGE.test(target)) images.set(pathOf(target), readFileSync(join(root, target)));
      else sources.add(target);
      if (anchor && target.endsWith('.md')) anchorLinks.push({ where, target, anchor });
      return encodeURI((file === '' ? '' : relativeUrl(pathOf(source), pathOf(target))) + (anchor ? `#${anchor}` : ''));
    };

  // Links add to `sources` as it is walked.
  const pages = new Map<string, string>();
  for (const source of sources) {
    const text = read(source);
    pages.set(
      pathOf(source),
      source.endsWith('.md') ? rewriteLinks(text, resolverFor(source)) : codePage(source, text),
    );
  }
  for (const { where, target, anchor } of anchorLinks)
    if (!anchorsOf(read(target)).has(anchor)) problems.push(`${where}: ${target} has no heading #${anchor}.`);

  const navigation = navigationOf(read(CONTENTS))
    .map(({ title, entries }) => ({
      title,
      entries: entries.filter(({ source }) => sources.has(source)),
    }))
    .filter(({ entries }) => entries.length > 0);
  const listed = [CONTENTS, ...navigation.flatMap(({ entries }) => entries.map(({ source }) => source))];
  for (const source of docs)
    if (!listed.includes(source)) problems.push(`${source} is not listed. Add a row for it to a table in ${CONTENTS}.`);

  return { pages, navigation, images, problems };
}

function codePage(source: string, code: string): string {
  const fence = '`'.repeat(8);
  return `# ${source}\n\n${fence}${extname(source).replace(/^\.[cm]?(?=[jt]s$)|^\./, '')}\n${code}${fence}`;
}
