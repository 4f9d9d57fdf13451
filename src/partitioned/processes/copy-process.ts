import { type ChildProcess, spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { COPY_ARGV0 } from '../../common/is-copy.js';
import { commandOfCopy } from './command.js';
import { type Briefing, briefingVariable, type FromCopy, type FromParent, unwrap, wrap } from './messages.js';
import { canShare, forwardLines } from './whole-lines.js';

export type Exit = { readonly code: number } | { readonly signal: string } | { readonly notStarted: unknown };

/** How long to wait for the last output of a process. A program that it has started may hold its pipes open. */
const DRAIN = 1000;
/** Shells and tsx turn these signals into exit codes. */
const SIGNAL_OF: Record<number, string> = { 130: 'SIGINT', 143: 'SIGTERM' };

const running = new Set<ChildProcess>();
const killAll = () => running.forEach((child) => child.kill('SIGKILL'));

/** One operating system process that runs this program again. */
export class CopyProcess {
  /** Resolves after its last message and output. */
  readonly exited: Promise<Exit>;
  private child: ChildProcess | undefined;

  constructor(briefing: Briefing, hear: (message: FromCopy) => void) {
    this.exited = this.run(briefing, hear).catch((notStarted) => ({ notStarted }));
  }

  get pid(): number {
    return this.child?.pid ?? 0;
  }

  /** A signal or a debugger has suspended it. Only Linux tells. */
  get frozen(): boolean {
    try {
      return /^State:\s*t/im.test(readFileSync(`/proc/${this.pid}/status`, 'utf8'));
    } catch {
      return false;
    }
  }

  /** A message to a process that has ended is dropped. */
  send(message: FromParent): void {
    if (this.child?.connected) this.child.send(wrap(message), () => {});
  }

  kill(): void {
    if (this.pid !== 0) this.child!.kill('SIGKILL');
  }

  private async run(briefing: Briefing, hear: (message: FromCopy) => void): Promise<Exit> {
    const { args, cwd } = commandOfCopy();
    const child = (this.child = spawn(process.execPath, args, {
      argv0: COPY_ARGV0,
      cwd,
      env: { ...process.env, ...briefingVariable(briefing) },
      stdio: ['ignore', canShare(1) ? 'inherit' : 'pipe', canShare(2) ? 'inherit' : 'pipe', 'ipc'],
      // Unlike JSON, it keeps a step that two outputs share as one object, which the monitor's graph goes by.
      serialization: 'advanced',
    }));
    if (child.stdout) forwardLines(child.stdout, process.stdout);
    if (child.stderr) forwardLines(child.stderr, process.stderr);
    child.on('message', (wrapped) => {
      const message = unwrap<FromCopy>(wrapped);
      if (message) hear(message);
    });

    if (running.add(child).size === 1) process.on('exit', killAll);
    try {
      await closed(child);
    } finally {
      if (running.delete(child) && running.size === 0) process.off('exit', killAll);
      child.stdout?.destroy();
      child.stderr?.destroy();
    }
    const signal = child.signalCode ?? SIGNAL_OF[child.exitCode!];
    return signal ? { signal } : { code: child.exitCode! };
  }
}

function closed(child: ChildProcess): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  return new Promise<void>((resolve, reject) => {
    // Output that is only waiting for our own reader is not given up.
    const giveUp = () => child.stdout?.isPaused() || child.stderr?.isPaused() || resolve();
    child.on('error', (error) => child.pid === undefined && reject(error));
    child.on('exit', () => (timer = setInterval(() => setImmediate(giveUp), DRAIN)));
    child.on('close', () => resolve());
  }).finally(() => clearInterval(timer));
}
