import { posix } from 'node:path';
import MarkdownIt, { type Token } from 'markdown-it';

const parse = (markdown: string) => new MarkdownIt({ html: true }).parse(markdown, {});

export const textOf = (tokens: Token[] | null): string =>
  (tokens ?? []).map(({ type, content }) => (type === 'text' || type === 'code_inline' ? content : '')).join('');

export const escapeHtml = (text: string): string => text.replace(/[&<>"\n]/g, (char) => `&#${char.charCodeAt(0)};`);

/** The anchor that GitHub gives a heading, so that one link works in both places. */
export const slugOf = (heading: string): string =>
  heading
    .toLowerCase()
    .replace(/[^\p{L}\p{M}\p{N}_ -]/gu, '')
    .replaceAll(' ', '-');

/** What a link to this page may have after its `#`. */
export function anchorsOf(markdown: string): Set<string> {
  const anchors = new Set(markdown.match(/(?<=<\w+ (?:id|name)=")[^"]+/g));
  parse(markdown).forEach(({ type }, index, tokens) => {
    if (type !== 'heading_open') return;
    const slug = slugOf(textOf(tokens[index + 1].children));
    let unique = slug;
    for (let repeat = 1; anchors.has(unique); repeat++) unique = `${slug}-${repeat}`;
    anchors.add(unique);
  });
  return anchors;
}

/** Code, which is left alone; a link or an image; or an HTML attribute with an address. */
const LINKS = /(`+)[^]*?\1|(!?)\[((?:[^[\]]|\[[^[\]]*\])*)\]\(([^)\s]+)([^)]*)\)|\s(href|src|srcset)="([^"]*)"/g;

/** Gives the address that a link or image has on the site, or `undefined` to leave only its text. */
export type LinkResolver = (href: string, about: { line: number; image: boolean }) => string | undefined;

export function rewriteLinks(markdown: string, resolve: LinkResolver, firstLine = 1): string {
  return markdown.replace(LINKS, (all, code, bang, label: string, href, title, attribute, value, at: number) => {
    if (code) return all;
    const line = firstLine + markdown.slice(0, at).split('\n').length - 1;
    const url = resolve(href ?? value, { line, image: attribute ? attribute !== 'href' : bang === '!' });
    if (attribute) return url === undefined ? '' : ` ${attribute}="${url}"`;
    const text = rewriteLinks(label, resolve, line);
    return url === undefined ? text : `${bang}[${text}](${url}${title})`;
  });
}

export interface NavigationGroup {
  title: string;
  /** `source` is the page's path in the project, such as `docs/windows.md`. */
  entries: { title: string; source: string }[];
}

/** Reads docs/README.md. Each `##` heading is a group, and each table row that starts with a link is a page. */
export function navigationOf(contents: string): NavigationGroup[] {
  const groups: NavigationGroup[] = [];
  parse(contents).forEach((token, index, tokens) => {
    if (token.type === 'heading_open' && token.tag === 'h2')
      groups.push({ title: textOf(tokens[index + 1].children), entries: [] });
    const cell = token.type === 'tr_open' ? tokens[index + 2].children : null;
    const href = cell?.[0]?.attrGet('href');
    if (href?.endsWith('.md')) groups.at(-1)?.entries.push({ title: textOf(cell), source: posix.join('docs', href) });
  });
  return groups;
}
