import type { Token } from 'markdown-it';
import type { DefaultTheme, UserConfig } from 'vitepress';
import { slugOf, textOf } from './generator/markdown.js';

// VitePress and CodeMirror put scripts, styles and images inline. Nothing may come from another host.
const POLICY = "default-src 'self' 'unsafe-inline'; img-src 'self' data:; base-uri 'none'; form-action 'none'";

/** An export's anchor is its name as it is written, since `Batch` and `batch` are two things. */
function slugifyWithState(heading: string, { env }: { env: { relativePath?: string } }): string {
  return env.relativePath?.startsWith('api/') && /^\w+$/.test(heading) ? heading : slugOf(heading);
}

/** On a phone the cells of a wide table are stacked, each under its column's name. */
function nameColumns({ tokens }: { tokens: Token[] }): void {
  let [columns, cells] = [[] as string[], 0];
  tokens.forEach((token, index) => {
    if (token.type === 'table_open') [columns, cells] = [[], 0];
    if (token.type === 'th_open') columns.push(textOf(tokens[index + 1].children));
    if (token.type === 'td_open') token.attrSet('data-column', columns[cells++ % columns.length]);
  });
}

function memoized<A extends string[]>(compute: (...args: A) => string): typeof compute {
  const known = new Map<string, string>();
  return (...args) => {
    const key = args.join('\0');
    if (!known.has(key)) known.set(key, compute(...args));
    return known.get(key)!;
  };
}

export const configOf = (base: string, sidebar: DefaultTheme.Sidebar): UserConfig<DefaultTheme.Config> => ({
  title: 'rxjs-microbatch',
  description: "Spark Streaming's micro-batch model as pipeable RxJS operators",
  base,
  // Links have been checked by now, and VitePress would take `source/CONTRIBUTING.md.html` for a dead one.
  ignoreDeadLinks: true,
  head: [
    ['meta', { 'http-equiv': 'Content-Security-Policy', content: POLICY }],
    ['link', { rel: 'icon', href: `${base}icon.svg` }],
  ],
  markdown: {
    anchor: { slugifyWithState },
    config(parser) {
      parser.core.ruler.push('name-columns', nameColumns);
      // Each page is rendered for the server, the browser and the search index, and colouring is most of the work.
      parser.options.highlight = memoized(parser.options.highlight!);
    },
    // As on GitHub, braces are text.
    attrs: { disable: true },
    languages: [{ name: 'output', scopeName: 'text.output', patterns: [], repository: {} }],
  },
  themeConfig: {
    logo: '/icon.svg',
    nav: [
      { text: 'Manual', link: '/', activeMatch: '^/(?!api|playground)' },
      { text: 'API', link: '/api.html', activeMatch: '^/api' },
      { text: 'Playground', link: '/playground.html' },
    ],
    sidebar,
    outline: [2, 3],
    search: { provider: 'local', options: { miniSearch: { searchOptions: { combineWith: 'AND' } } } },
  },
  // Pictures keep their addresses.
  vue: { template: { transformAssetUrls: { img: [] } } },
  vite: {
    logLevel: 'warn',
    build: { cssTarget: 'chrome123', chunkSizeWarningLimit: 2000, reportCompressedSize: false },
  },
});
