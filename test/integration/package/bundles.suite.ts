// Programs that lack the native packages: bundles in an empty folder, and an install with --omit=optional.
import { cpSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { NATIVE_PACKAGES } from '../../../src/common/packages.js';
import { createTopic } from '../../support/kafka.js';
import {
  blocksOf,
  emptyProject,
  ENTRIES,
  install,
  manifest,
  project,
  root,
  succeed,
  tarball,
  tool,
} from './project.js';

const PROGRAM = 'test/integration/package/features.mjs';
const TOTALS = { to: 2, be: 1 };
const CRC = '@node-rs/crc32';
const NEEDS = {
  directoryCheckpoint: 'lmdb',
  diskState: 'lmdb',
  snappy: 'snappy',
  lz4: 'lz4-napi',
  zstd: '@bokuweb/zstd-wasm',
};

/** What features.mjs prints when only these native packages are there. */
function resultsWith(...installed) {
  const missing = (name) => expect.stringMatching(`^MISSING_DEPENDENCY: .* ${name}, which is not installed.* external`);
  const each = Object.entries(NEEDS).map(([feature, name]) => [
    feature,
    installed.includes(name) ? TOTALS : missing(name),
  ]);
  const checksumWarnings = installed.includes(CRC) ? [] : [expect.stringContaining(`${CRC}, which is not installed`)];
  return { plain: TOTALS, gzip: TOTALS, ...Object.fromEntries(each), checksumWarnings };
}

export function bundleTests(kafka) {
  async function features(folder, file) {
    const { stdout } = await succeed(folder, process.execPath, file, kafka.address, await createTopic(kafka.address));
    return JSON.parse(stdout);
  }

  test('a Kafka program runs as a bundle in an empty folder, and says what to install for a native feature', async () => {
    const folder = emptyProject(join(root, 'deployed'));
    const bundles = { cjs: 'main.cjs', esm: 'main.mjs' };
    cpSync(PROGRAM, join(project, 'features.mjs'));
    let results;
    for (const [format, file] of Object.entries(bundles)) {
      const flags = ['--bundle', '--platform=node', `--format=${format}`, `--outfile=${join(folder, file)}`];
      await succeed(project, tool('esbuild'), 'features.mjs', ...flags);
      expect((results = await features(folder, file))).toEqual(resultsWith());
    }

    const advice = [...Object.keys(NEEDS).map((feature) => results[feature]), ...results.checksumWarnings].flatMap(
      (message) => /run: npm install (.*)$/.exec(message)[1].split(' '),
    );
    await succeed(folder, 'npm', 'install', ...new Set(advice));
    for (const file of Object.values(bundles))
      expect(await features(folder, file)).toEqual(resultsWith(CRC, ...Object.values(NEEDS)));
  });

  test('with --omit=optional, Kafka works and a native feature says what to install', async () => {
    const folder = join(root, 'lean');
    await install(folder, '--omit=optional', tarball);
    cpSync(PROGRAM, join(folder, 'features.mjs'));
    expect(await features(folder, 'features.mjs')).toEqual(resultsWith(NEEDS.zstd));
  });

  test("every entry point loads from a bundle that the manual's commands make", async () => {
    const imports = ENTRIES.map((entry, n) => `import * as entry${n} from '${entry}';`);
    const counts = ENTRIES.map((_, n) => `Object.keys(entry${n}).length`);
    writeFileSync(join(project, 'main.js'), `${imports.join('\n')}\nconsole.log(Math.min(${counts}) > 0);`);
    const esbuild = join(project, 'node_modules/.bin/esbuild');
    symlinkSync(tool('esbuild'), esbuild);
    await succeed(project, 'sh', '-ec', blocksOf(readFileSync('docs/bundling.md', 'utf8'))[0].code);
    rmSync(esbuild);

    const folder = join(root, 'everything');
    cpSync(join(project, 'out'), folder, { recursive: true });
    for (const file of ['main.cjs', 'main.mjs'])
      expect(await succeed(folder, process.execPath, file)).toEqual({ stdout: 'true\n', stderr: '' });
  });

  test('the versions that errors advise are those of package.json', () => {
    const ranges = { ...manifest.dependencies, ...manifest.optionalDependencies };
    for (const [name, major] of Object.entries(NATIVE_PACKAGES)) expect(ranges[name]).toContain(`^${major}.`);
  });
}
