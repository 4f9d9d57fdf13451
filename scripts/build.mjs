// Builds ES modules and CommonJS, each with its own declarations. Type checking is `npm run typecheck`.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join, relative } from 'node:path';

const STAMP = '.cache/built';
const SETTINGS = ['package.json', 'package-lock.json', 'tsconfig.json', 'tsconfig.build.json', 'scripts/build.mjs'];

/** A hash of all that the build reads and writes. */
function fingerprint() {
  const inside = (folder) => readdirSync(folder, { recursive: true }).map((path) => join(folder, path));
  const files = [...SETTINGS, ...inside('src'), ...inside('dist')].filter((path) => statSync(path).isFile());
  return files.reduce((hash, path) => hash.update(path).update(readFileSync(path)), createHash('sha256')).digest('hex');
}

// For a git URL, npm runs this twice in a row.
if (existsSync('dist') && existsSync(STAMP) && readFileSync(STAMP, 'utf8') === fingerprint()) process.exit();

const require = createRequire(import.meta.url);
// An import would first scan all 9 MB of it for its exports.
const ts = require('typescript');

function stopAt(diagnostics) {
  if (diagnostics.length === 0) return;
  console.error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost({})));
  process.exit(1);
}

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

const { fileNames, options, errors } = ts.getParsedCommandLineOfConfigFile('tsconfig.build.json', undefined, {
  ...ts.sys,
  onUnRecoverableConfigFileDiagnostic: (diagnostic) => stopAt([diagnostic]),
});
const program = ts.createProgram(fileNames, options);
stopAt([...errors, ...program.getOptionsDiagnostics(), ...program.getSyntacticDiagnostics()]);
rmSync('dist', { recursive: true, force: true });

// Declarations take most of the time, and are the same for both. CommonJS needs no types, so each file is done alone.
const commonJs = { target: options.target, module: ts.ModuleKind.CommonJS, isolatedModules: true };
const { diagnostics } = program.emit(undefined, (path, text, _bom, _onError, [source]) => {
  write(path, text);
  write(
    join('dist/cjs', relative(options.outDir, path)),
    path.endsWith('.d.ts') ? text : ts.transpile(source.text, commonJs, source.fileName),
  );
});
stopAt(diagnostics);
write('dist/cjs/package.json', '{ "type": "commonjs", "sideEffects": false }\n');

// A program may import the library while one of its connectors requires it, and they have to share one copy: operators
// find their job through a module's variable. So in Node `import` leads to these files, which hand on the CommonJS.
// A bundler takes the ES modules for both, through the condition `module`.
for (const entry of Object.values(require('../package.json').exports).filter((entry) => entry.require)) {
  const names = Object.keys(require(`../${entry.require.default}`));
  write(entry.import.node, `export { ${names.join(', ')} } from './${basename(entry.require.default)}';\n`);
}
write(STAMP, fingerprint());
