import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { build } from 'esbuild';
import MarkdownIt from 'markdown-it';
import ts from 'typescript';

export const ROOT = resolve(__dirname, '../../..');

export interface Sample {
  page: string;
  /** The line of the opening fence. */
  line: number;
  info: string;
  code: string;
  /** What it has to print, if the next block is fenced `output`. */
  output?: string;
}

/** The TypeScript blocks of a page, with those whose fence is misspelt, so that none goes unchecked. */
export function samplesIn(page: string, markdown: string): Sample[] {
  const fences = new MarkdownIt({ html: true }).parse(markdown, {}).filter(({ type }) => type === 'fence');
  return fences.flatMap(({ map, info, content }, n) => {
    if (!/^(ts|typescript)\b/i.test(info.trim())) return [];
    const output = fences[n + 1]?.info.trim() === 'output' ? fences[n + 1].content : undefined;
    return [{ page, line: map[0] + 1, info: info.trim(), code: content, output }];
  });
}

export function allSamples(): Sample[] {
  const docs = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
  return ['README.md', ...docs.map((name) => `docs/${name}`)]
    .filter((page) => existsSync(join(ROOT, page)))
    .flatMap((page) => samplesIn(page, readFileSync(join(ROOT, page), 'utf8')));
}

/** Compiles and runs samples in `folder`, which has to be inside the project for imports to resolve. */
export function sampleChecker(samples: Sample[], folder: string) {
  const fileOf = ({ page, line }: Sample) => join(folder, `${page.replaceAll('/', '-')}.${line}.mts`);
  // Blank lines put each line of code on the line that it has in its page.
  for (const sample of samples) writeFileSync(fileOf(sample), `${'\n'.repeat(sample.line)}${sample.code}\nexport {};`);

  const tsconfig = join(ROOT, 'tsconfig.json');
  const { options } = ts.parseJsonConfigFileContent(ts.readConfigFile(tsconfig, ts.sys.readFile).config, ts.sys, ROOT);
  const program = ts.createProgram(samples.map(fileOf), { ...options, strict: true, configFilePath: tsconfig });

  function compile(sample: Sample): void {
    if (sample.info !== 'ts' && sample.info !== 'ts no-run')
      throw new Error(`${sample.page}:${sample.line}: the fence says '${sample.info}'. Use 'ts' or 'ts no-run'.`);
    const file = program.getSourceFile(fileOf(sample));
    const problems = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map(
      ({ start, messageText }) =>
        `${sample.page}:${file.getLineAndCharacterOfPosition(start).line + 1}: ` +
        ts.flattenDiagnosticMessageText(messageText, '\n'),
    );
    if (problems.length > 0) throw new Error(problems.join('\n'));
  }

  async function run(sample: Sample, timeout: number): Promise<string> {
    const file = fileOf(sample);
    const [outfile, cwd] = [`${file}.mjs`, `${file}.cwd`];
    mkdirSync(cwd);
    await build({
      entryPoints: [file],
      outfile,
      tsconfig,
      bundle: true,
      packages: 'external',
      platform: 'node',
      format: 'esm',
      target: 'node20',
      sourcemap: true,
      logLevel: 'silent',
    });
    return new Promise((done, fail) => {
      const limits = { cwd, timeout, env: { ...process.env, FORCE_COLOR: '0' }, killSignal: 'SIGKILL' as const };
      execFile(process.execPath, ['--enable-source-maps', outfile], limits, (error, stdout, stderr) => {
        if (!error && stdout !== (sample.output ?? stdout))
          return fail(new Error(`${sample.page}:${sample.line}: the sample's output is not as shown:\n${stdout}`));
        if (!error) return done(stdout);
        const problem = error.killed
          ? "the sample did not end by itself. Make it end, or fence it as 'ts no-run'."
          : `the sample exited with ${error.code}.`;
        const output = (stdout.slice(-2000) + stderr).replaceAll(file, sample.page);
        fail(new Error(`${sample.page}:${sample.line}: ${problem}\n${output}`));
      }).stdin.end();
    });
  }

  return { compile, run };
}
