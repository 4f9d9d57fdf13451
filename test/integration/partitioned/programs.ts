// Starts processes-program.ts in the ways that users start theirs, and follows what it prints.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { build } from 'esbuild';
import { until } from '../../support/until.js';

const PROGRAM = resolve('test/integration/partitioned/processes-program.ts');

/** Inside the project, so that the builds find its packages. */
export async function buildPrograms() {
  mkdirSync('.cache', { recursive: true });
  const folder = resolve(mkdtempSync('.cache/processes-'));
  const at = (path) => join(folder, path);
  const options = { platform: 'node', format: 'cjs', logLevel: 'error' } as const;
  const library = at('node_modules/rxjs-microbatch');
  const sources = readdirSync('src', { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith('.ts'));
  writeFileSync(at('package.json'), '{ "type": "commonjs" }');
  writeFileSync(at('main.mts'), `import { main } from ${JSON.stringify(PROGRAM)};\nawait main();`);
  writeFileSync(at('main.js'), "require('./program.js').main();");
  await Promise.all([
    build({ ...options, entryPoints: sources.map((file) => join('src', file)), outdir: library }),
    build({ ...options, entryPoints: [PROGRAM], outfile: at('program.js') }),
    build({
      ...options,
      stdin: { contents: `require(${JSON.stringify(PROGRAM)}).main();`, resolveDir: '.' },
      bundle: true,
      minify: true,
      // Node prints the line of an uncaught error first, and what does not fit in a pipe is lost as it exits.
      lineLimit: 1000,
      external: ['lmdb'],
      outfile: at('bundle.js'),
    }),
  ]);
  return {
    commands: {
      tsx: [resolve('node_modules/.bin/tsx'), at('main.mts')],
      CommonJS: [process.execPath, at('main.js')],
      'a bundle': [process.execPath, at('bundle.js')],
      '--eval': [process.execPath, '--inspect-port', '0', '-e', `require(${JSON.stringify(at('bundle.js'))})`, 'name'],
    },
    remove: () => rmSync(folder, { recursive: true, force: true }),
  };
}

/** In a container, nothing may collect a process whose parent has gone. */
export function isAlive(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** It leads a process group of its own, as it would in a shell. */
export function startProgram([command, ...args]: string[], scene: object) {
  const child = spawn(command, args, { detached: true, env: { ...process.env, SCENE: JSON.stringify(scene) } });
  const events = [];
  let errors = '';
  createInterface({ input: child.stdout }).on('line', (line) => events.push(JSON.parse(line)));
  child.stderr.on('data', (text) => (errors += text));
  const all = (name: string) => events.filter(({ event }) => event === name);
  const pids = (copy: boolean) => all('started').flatMap((event) => (event.copy === copy ? [event.pid] : []));
  const program = {
    all,
    exited: once(child, 'close').then(([code, signal]) => code ?? signal),
    parent: () => pids(false)[0],
    copies: () => pids(true),
    errors: () => errors,
    /** The latest total of each partition, and the process that gave it. */
    totals: (): { total: number; pid: number }[] =>
      all('total').reduce((last, event) => Object.assign(last, { [event.partition]: event }), []),
    counted: (totals: number[]) =>
      until(() => String(program.totals().map(({ total }) => total)) === String(totals), { timeout: 60_000 }),
    first: (name: string) => until(() => all(name)[0], { timeout: 60_000 }),
    signalAll(signal: NodeJS.Signals) {
      if (child.exitCode === null && !child.signalCode) process.kill(-child.pid!, signal);
    },
  };
  return program;
}
