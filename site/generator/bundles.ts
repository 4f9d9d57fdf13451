import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { presets } from '../playground/presets.js';

/** The playground's script and its sandbox, by their paths on the site. `exports` are the editor's completions. */
export async function bundlePlayground(root: string, exports: { name: string; summary: string }[]) {
  const read = (path: string) => readFileSync(join(root, 'site', path), 'utf8');
  const bundle = async (entry: string, constants: Record<string, unknown> = {}, format?: 'esm') => {
    const { outputFiles } = await build({
      entryPoints: [join(root, 'site', entry)],
      define: Object.fromEntries(Object.entries(constants).map(([name, value]) => [name, JSON.stringify(value)])),
      bundle: true,
      format,
      minify: true,
      // The library shows the names of classes in its messages.
      keepNames: true,
      target: 'es2022',
      write: false,
    });
    return outputFiles[0].text;
  };

  const programs = presets.map((preset) => ({
    ...preset,
    code: read(`playground/presets/${preset.id}.ts`).trimEnd(),
    input: read(`playground/presets/${preset.id}.txt`).trimEnd(),
  }));
  const frame = await bundle('playground/frame.ts', { WORKER_SOURCE: await bundle('playground/engine/worker.ts') });
  return new Map([
    ['playground.js', await bundle('playground/main.ts', { PRESETS: programs, EXPORTS: exports }, 'esm')],
    ['sandbox.html', sandboxPage(frame)],
  ]);
}

/** The script is inline so that the policy need allow no address at all, not even the site's. */
function sandboxPage(frame: string): string {
  const script = frame.replaceAll('<!--', '\\x3c!--');
  const hash = createHash('sha256').update(script).digest('base64');
  const policy = `default-src 'none'; script-src 'sha256-${hash}' 'unsafe-eval'; worker-src blob:`;
  return `<!doctype html>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<title>Playground sandbox</title>
<script>${script}</script>`;
}
