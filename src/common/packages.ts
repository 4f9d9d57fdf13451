// Packages that are loaded when first needed, and that an installation or a bundle may lack.
import { messageOf, MicroBatchError } from './errors.js';

/** The packages that read a native addon or WebAssembly from their own folder, each with its major version. */
export const NATIVE_PACKAGES = {
  '@bokuweb/zstd-wasm': '0.0',
  '@node-rs/crc32': '1',
  lmdb: '3',
  'lz4-napi': '2',
  snappy: '7',
};

/**
 * The name is a variable so that bundlers leave the import alone: they would fail on the addon, or part it from the
 * code that looks for it. `feature` is what the user asked for.
 */
export async function loadNative<M>(name: keyof typeof NATIVE_PACKAGES, feature: string): Promise<M> {
  try {
    return (await import(/* webpackIgnore: true */ /* @vite-ignore */ name)) as M;
  } catch (cause) {
    throw new MicroBatchError(
      'MISSING_DEPENDENCY',
      `${feature} needs the package ${name}, which ${problemOf(cause)}. It has native code, so it stays external to ` +
        `any bundle. Where the program runs, run: npm install --include=optional ${name}@${NATIVE_PACKAGES[name]}`,
      { cause },
    );
  }
}

/** For `import(name).catch(…)`, which also lets a bundler pass over an optional peer that is not installed. */
export function missingPeer(name: string, cause: unknown): never {
  const message = `The package ${name} ${problemOf(cause)}. Run: npm install ${name}`;
  throw new MicroBatchError('MISSING_DEPENDENCY', message, { cause });
}

/** A CommonJS package may arrive as a default export. */
export const exportsOf = <M extends object>(module: M): M => ('default' in module ? (module.default as M) : module);

function problemOf(error: unknown): string {
  const missing = String((error as { code?: unknown }).code).endsWith('MODULE_NOT_FOUND');
  return missing ? 'is not installed' : `could not be loaded (${messageOf(error).split('\n')[0]})`;
}
