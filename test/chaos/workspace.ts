import { mkdtempSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { once } from 'node:events';
import { build } from 'esbuild';
import { startWatchdog } from '../services/server.js';

export type Workspace = Awaited<ReturnType<typeof openWorkspace>>;

/** A temporary folder with the worker's program. Neither it nor a guarded process outlives this one, even if frozen. */
export async function openWorkspace() {
  const folder = mkdtempSync(join(tmpdir(), 'microbatch-chaos-'));
  const watchdog = startWatchdog(folder);
  const program = join(folder, 'worker.cjs');
  const workspace = {
    folder,
    program,
    guard: (pids: number[]) => void watchdog.stdin.write(pids.length > 0 ? `KILL ${pids.join(' ')}\n` : '\n'),
    async stop() {
      watchdog.stdin.end();
      await once(watchdog, 'exit');
    },
  };
  try {
    symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
    // Workers start hundreds of times, and one file loads several times faster than the sources.
    await build({
      entryPoints: ['test/chaos/worker.ts'],
      outfile: program,
      bundle: true,
      platform: 'node',
      logLevel: 'error',
    });
  } catch (error) {
    await workspace.stop();
    throw error;
  }
  return workspace;
}
