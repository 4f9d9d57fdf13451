// A copy of the repository, and beside it the user's project that the tutorial makes.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { runProgram } from '../../support/run-program.js';
import { tempDirectory } from '../../support/temp.js';

export const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
export const { name } = manifest;
export const ENTRIES = Object.keys(manifest.exports).flatMap((path) =>
  path.endsWith('.json') ? [] : [name + path.slice(1)],
);
export const root = tempDirectory();
export const [repository, project] = [join(root, 'repository'), join(root, 'word-count')];
export const tarball = join(project, `${name}-${manifest.version}.tgz`);
export const tool = (program) => resolve('node_modules/.bin', program);

// What `npm test` says about this project must not reach the npm that installs another.
const OURS = /^(npm_(package|lifecycle|config_local_prefix|config_omit)|NODE_PATH)/;
export const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([key]) => !OURS.test(key))),
  FORCE_COLOR: '0',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
};

export async function succeed(cwd, command, ...args) {
  const { code, stdout, stderr } = await runProgram(command, args, { cwd, env, timeout: 400_000 });
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${code}\n${stdout}\n${stderr}`);
  return { stdout, stderr };
}

export function emptyProject(directory) {
  mkdirSync(directory);
  writeFileSync(join(directory, 'package.json'), '{ "private": true }');
  return directory;
}

export const install = (directory, ...packages) => succeed(emptyProject(directory), 'npm', 'install', ...packages);

/** The fenced blocks of a page, each with the text that leads up to it. */
export const blocksOf = (markdown) =>
  Array.from(markdown.matchAll(/([^]*?)^```(\w+).*\n([^]*?)^```$/gm), ([, text, language, code]) => ({
    text,
    language,
    code,
  }));
