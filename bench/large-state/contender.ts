import { strictEqual } from 'node:assert';
import { execFileSync, fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Measured, Setup, Spread } from './workload.js';

const FIRST_RELEASE = '0402035';

/** Puts these benchmarks beside the source of the first release. */
function besideRelease(path: string): string {
  if (existsSync(path)) return path;
  mkdirSync(path, { recursive: true });
  const files = ['src', 'package.json', 'tsconfig.json'];
  execFileSync('tar', ['-x'], {
    cwd: path,
    input: execFileSync('git', ['archive', FIRST_RELEASE, ...files], { maxBuffer: Infinity }),
  });
  cpSync('bench', join(path, 'bench'), { recursive: true });
  symlinkSync(resolve('node_modules'), join(path, 'node_modules'));
  return path;
}

/** A backend in a process of its own. */
export class Contender {
  readonly measured: Record<Spread, Measured[]> = { new: [], uniform: [], zipf: [] };
  private child!: ChildProcess;

  constructor(
    readonly setup: Setup,
    readonly keys: number,
  ) {}

  /** Returns the seconds to its first commit. */
  async start(): Promise<number> {
    const { backend, folder } = this.setup;
    this.child = fork('bench/large-state/process.ts', [JSON.stringify(this.setup)], {
      cwd: backend === 'release' ? besideRelease(join(folder, 'source')) : undefined,
      execArgv: [`--max-old-space-size=${backend === 'heap' || backend === 'release' ? 4096 : 256}`, '--import', 'tsx'],
    });
    return (await this.reply<number>()) / 1000;
  }

  async run(spread: Spread, batches: number): Promise<void> {
    const measured = this.measured[spread];
    // Or its syncs would wait for what another contender has written.
    execFileSync('sync', ['--file-system', this.setup.folder]);
    for (let left = batches; left > 0; left--) {
      this.child.send([spread, measured.length, this.keys]);
      measured.push(await this.reply());
    }
    if (spread !== 'new') strictEqual(measured.at(-1)!.entries, this.keys);
  }

  async kill(): Promise<void> {
    this.child.disconnect();
    await once(this.child, 'exit');
  }

  private reply<T>(): Promise<T> {
    return new Promise((resolve, reject) => {
      const ended = () => reject(new Error(`The process of '${this.setup.backend}' has ended.`));
      this.child.once('exit', ended).once('message', (reply) => (this.child.off('exit', ended), resolve(reply as T)));
    });
  }
}
