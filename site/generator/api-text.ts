// Turns TypeDoc's comments and types into Markdown and HTML.
import {
  ReflectionKind,
  TypeContext,
  type Comment,
  type CommentDisplayPart,
  type DeclarationReflection,
  type Reflection,
  type SignatureReflection,
  type SomeType,
  type TypeParameterReflection,
} from 'typedoc';
import { escapeHtml } from './markdown.js';

const WIDTH = 84;
const TAGS: Record<string, string> = { '@throws': 'Throws', '@returns': 'Returns', '@see': 'See' };
const KEYWORDS = /^(function|class|interface|type|const|new|static|readonly|extends|keyof|typeof|is)$/;
const BUILT_IN = /^(string|number|boolean|bigint|symbol|object|unknown|never|void|undefined|null|true|false)$/;

const span = (kind: string, text: string) => `<span class="${kind}">${escapeHtml(text)}</span>`;

/** In a doc comment a `<` is text, and an indented block is an example or a diagram of batches. */
const asPage = (comment: string) =>
  comment.replace(/(?<=^|\n\n)(?: {4}.*(?:\n+|$))+|(`+)[^]*?\1|</g, (found) => {
    if (!found.startsWith(' ')) return found === '<' ? '&lt;' : found;
    return `~~~${found.includes('(') ? 'ts' : ''}\n${found.replace(/^ {4}/gm, '').trimEnd()}\n~~~\n\n`;
  });

const typeText = (type: SomeType | undefined) => type?.stringify(TypeContext.none) ?? 'unknown';

function generics(parameters: TypeParameterReflection[] = []): string {
  const each = parameters.map(({ name, type, default: fallback }) =>
    [name, type && `extends ${typeText(type)}`, fallback && `= ${typeText(fallback)}`].filter(Boolean).join(' '),
  );
  return each.length > 0 ? `<${each.join(', ')}>` : '';
}

export function signatureText(signature: SignatureReflection): string {
  const { name, kind, parent, typeParameters, parameters = [], type } = signature;
  const each = parameters.map(({ name, flags, defaultValue, type }) => {
    const optional = flags.isOptional || defaultValue !== undefined;
    return `${flags.isRest ? '...' : ''}${name.replace('__namedParameters', 'options')}${optional ? '?' : ''}: ${typeText(type)}`;
  });
  const constructs = kind === ReflectionKind.ConstructorSignature;
  const head = `${constructs ? 'new ' : parent.flags.isStatic ? 'static ' : ''}${name.replace(/^\[/, '[Symbol.')}${generics(typeParameters)}`;
  const tail = constructs ? '' : `: ${typeText(type)}`;
  const oneLine = `${head}(${each.join(', ')})${tail}`;
  return oneLine.length <= WIDTH ? oneLine : `${head}(\n${each.map((text) => `  ${text},\n`).join('')})${tail}`;
}

export function declarationText(declaration: DeclarationReflection): string {
  const { name, kind, flags, typeParameters, type, getSignature, extendedTypes = [] } = declaration;
  const head = name + generics(typeParameters);
  const bases = extendedTypes.length > 0 ? ` extends ${extendedTypes.map(typeText).join(', ')}` : '';
  if (kind === ReflectionKind.Class) return `class ${head}${bases}`;
  if (kind === ReflectionKind.Interface) return `interface ${head}${bases}`;
  if (kind === ReflectionKind.Variable) return `const ${name}: ${typeText(type)}`;
  if (kind !== ReflectionKind.TypeAlias)
    return `${name}${flags.isOptional ? '?' : ''}: ${typeText(getSignature?.type ?? type)}`;
  if (!type) return `type ${head}`;
  const oneLine = `type ${head} = ${typeText(type)}`;
  if (oneLine.length <= WIDTH || type.type !== 'union') return oneLine;
  return `type ${head} =${type.types.map((member) => `\n  | ${member.stringify(TypeContext.unionElement)}`).join('')}`;
}

/** Writes for one page. `urlOf` gives the address of an export, or of a member such as `Batch.of`. */
export class ApiText {
  constructor(private readonly urlOf: (name: string) => string | undefined) {}

  /** The signature of `name`, in which each exported type links to its entry. */
  code(text: string, name: string): string {
    return text.replace(/"[^"]*"|[A-Za-z_$][\w$]*|[^]/g, (token, at: number) => {
      if (token === name && /^(\w+ )?$/.test(text.slice(0, at))) return `<b>${name}</b>`;
      if (token.startsWith('"')) return span('tok-string', `'${token.slice(1, -1)}'`);
      if (KEYWORDS.test(token) && !new RegExp(`\\b${token}\\??:`).test(text)) return span('tok-keyword', token);
      if (!/^[A-Z]/.test(token) && !BUILT_IN.test(token)) return escapeHtml(token);
      const url = this.urlOf(token);
      return url ? `<a class="tok-type" href="${url}">${token}</a>` : span('tok-type', token);
    });
  }

  comment(comment: Comment | undefined, parameters: Reflection[] = []): string {
    const notes = [
      ...parameters.flatMap(({ name, comment }) => (comment ? `\`${name}\`: ${this.markdown(comment.summary)}` : [])),
      ...(comment?.blockTags ?? []).map(
        ({ tag, content }) => `**${TAGS[tag] ?? tag.slice(1)}** ${this.markdown(content)}`,
      ),
    ];
    return asPage([this.markdown(comment?.summary ?? []), ...notes].join('\n\n'));
  }

  private markdown(parts: CommentDisplayPart[]): string {
    const each = parts.map(({ kind, text }) => {
      const url = kind === 'inline-tag' ? this.urlOf(text) : undefined;
      return kind !== 'inline-tag' ? text : url ? `[\`${text}\`](${url})` : `\`${text}\``;
    });
    return each.join('');
  }
}

/** The first paragraph of a comment, as plain text. */
export function summaryOf({ comment, signatures }: DeclarationReflection): string {
  const parts = (comment ?? signatures?.find((signature) => signature.comment)?.comment)?.summary ?? [];
  const [first] = parts
    .map(({ text }) => text)
    .join('')
    .split('\n\n');
  return first.replaceAll('`', '').replaceAll('\n', ' ');
}
