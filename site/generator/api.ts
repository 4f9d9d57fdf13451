import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Application, ReflectionKind, type DeclarationReflection } from 'typedoc';
import { ApiText, declarationText, signatureText, summaryOf } from './api-text.js';
import { escapeHtml } from './markdown.js';

const GROUPS = [
  ['All functions', ReflectionKind.Function],
  ['All classes', ReflectionKind.Class],
  ['All constants', ReflectionKind.Variable],
  ['All types', ReflectionKind.Interface | ReflectionKind.TypeAlias],
] as const;

export interface EntryPoint {
  /** As it is imported, such as `rxjs-microbatch/kafka`. */
  name: string;
  summary: string;
  /** Of its page on the site. */
  path: string;
  markdown: string;
  /** Its functions and classes. */
  values: { name: string; summary: string }[];
}

/** A page for each entry point in package.json, from its doc comments. */
export async function readApi(root: string): Promise<EntryPoint[]> {
  const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')) as { name: string; exports: object };
  const wanted = Object.keys(manifest.exports)
    .filter((key) => !key.endsWith('.json'))
    .map((key) => ({ name: manifest.name + key.slice(1), id: key.slice(2) || 'index' }));

  const typedoc = await Application.bootstrap({
    entryPoints: wanted.map(({ id }) => join(root, `src/${id}.ts`).replaceAll('\\', '/')),
    tsconfig: join(root, 'tsconfig.build.json'),
    alwaysCreateEntryPointModule: true,
    skipErrorChecking: true,
    excludeInternal: true,
    excludeExternals: true,
    disableSources: true,
    readme: 'none',
    sort: ['source-order'],
    logLevel: 'Error',
  });
  const project = await typedoc.convert();
  if (!project) throw new Error('TypeDoc could not read the source.');

  const modules = wanted.map(({ name, id }) => {
    const module = project.children!.find((child) => child.name === name || child.name === id)!;
    // What two entry points export is a reference in the second.
    const exports = (module.children ?? []).map((child) =>
      child.isReference() ? (child.getTargetReflectionDeep() as DeclarationReflection) : child,
    );
    exports.sort((a, b) => a.name.localeCompare(b.name, 'en'));
    const names = exports.flatMap(({ name, children = [] }) => [name, ...children.map((it) => `${name}.${it.name}`)]);
    return { name, file: `${id}.html`, module, exports, anchors: new Set(names) };
  });

  return modules.map((own): EntryPoint => {
    const text = new ApiText((name) => {
      const found = [own, ...modules].find(({ anchors }) => anchors.has(name));
      return found && `${found === own ? '' : found.file}#${name}`;
    });
    const { name, file, module, exports } = own;
    const groups = GROUPS.flatMap(([title, kind]) => {
      const members = exports.filter((item) => item.kindOf(kind));
      return members.length === 0 ? [] : [`## ${title}`, ...members.map((member) => exportSection(member, text))];
    });
    const markdown = [`# ${name}`, text.comment(module.comment), ...groups].join('\n\n');
    const values = exports
      .filter((item) => item.kindOf(ReflectionKind.SomeValue | ReflectionKind.Class))
      .map((item) => ({ name: item.name, summary: summaryOf(item) }));
    return { name, summary: summaryOf(module), path: `api/${file}`, markdown, values };
  });
}

/** An entry point's part of the page that lists them all. */
export function exportList({ name, summary, path, values }: EntryPoint): string {
  const links = values.map(({ name }) => `[\`${name}\`](${path}#${name})`);
  return `## ${name}\n\n${escapeHtml(summary)} [Its page](${path}) has the types too.\n\n${links.join(' ')}`;
}

function exportSection(item: DeclarationReflection, text: ApiText): string {
  const members = (item.children ?? []).map((member) => {
    const { code, comment } = describe(member, text);
    return `<dt id="${escapeHtml(`${item.name}.${member.name}`)}"><pre>${code}</pre></dt><dd>\n\n${comment}\n\n</dd>`;
  });
  const { code, comment } = describe(item, text);
  const list = members.length > 0 ? `<dl>${members.join('')}</dl>` : '';
  return `### ${item.name}\n\n<pre class="signature">${code}</pre>\n\n${comment}\n\n${list}`;
}

function describe(item: DeclarationReflection, text: ApiText) {
  const callable = item.kindOf(ReflectionKind.FunctionOrMethod | ReflectionKind.Constructor);
  const signatures = item.signatures ?? [];
  const lines = [...(callable ? [] : [declarationText(item)]), ...signatures.map(signatureText)];
  const gap = lines.some((line) => line.includes('\n')) ? '\n\n' : '\n';
  const comments = [
    text.comment(item.comment ?? item.getSignature?.comment),
    ...signatures.map(({ comment, parameters }) => text.comment(comment, parameters)),
  ];
  return {
    code: lines.map((line) => text.code(line, item.name)).join(escapeHtml(gap)),
    comment: [...new Set(comments)].join('\n\n'),
  };
}
