// `build [--out FOLDER] [--base /PATH/]` writes the site, by default to site/dist.
// `serve [--port N]` does the same, and then shows it on loopback.
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { messageOf } from '../src/common/errors.js';
import { readManual } from './generator/manual.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const DEFAULT_PORT = 4173;

function readOptions() {
  const text = { type: 'string' } as const;
  const { values, positionals } = parseArgs({ options: { out: text, base: text, port: text }, allowPositionals: true });
  const { out, base = '/', port } = values;
  const serving = positionals.join() === 'serve';
  if (!serving && (positionals.join() !== 'build' || port !== undefined))
    throw new Error('Use: build [--out FOLDER] [--base /PATH/], or serve with the same and [--port N].');
  if (port !== undefined && !(/^\d+$/.test(port) && Number(port) <= 65_535))
    throw new Error(`--port is '${port}'. Use a number from 1 to 65535, or 0 for any free port.`);
  if (!/^\/([\w.~-]+\/)*$/.test(base))
    throw new Error(`--base is '${base}'. Use a path that starts and ends with a slash, such as /manual/.`);
  const outDir = out === undefined ? join(ROOT, 'site/dist') : resolve(out);
  if (out !== undefined && existsSync(outDir) && readdirSync(outDir).length > 0)
    throw new Error(`${outDir} is not empty. Give --out a new or empty folder.`);
  return { serving, outDir, base, port };
}

async function main(): Promise<void> {
  const { serving, outDir, base, port } = readOptions();
  const manual = readManual(ROOT);
  for (const problem of manual.problems) console.error(problem);
  if (!serving && manual.problems.length > 0) throw new Error('The site was not written.');

  // TypeDoc and VitePress take seconds to load, which a mistyped option should not wait for.
  const { buildSite } = await import('./generator/build.js');
  rmSync(outDir, { recursive: true, force: true });
  await buildSite(ROOT, manual, { outDir, base });
  console.log(`Wrote the site to ${outDir}`);
  if (!serving) return;

  // VitePress's own preview listens on every interface.
  const { preview } = await import('vite');
  const { resolvedUrls } = await preview({
    configFile: false,
    appType: 'mpa',
    base,
    build: { outDir },
    preview: { host: '127.0.0.1', port: Number(port ?? DEFAULT_PORT), strictPort: port !== undefined },
  });
  const [url] = resolvedUrls!.local;
  console.log(`Manual:     ${url}\nPlayground: ${url}playground.html\nCtrl-C stops the server.`);
}

main().catch((error) => {
  console.error(messageOf(error));
  process.exitCode = 1;
});
