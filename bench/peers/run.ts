// One run of a program on a topic: its processes, the totals that they print, and what they had used at each report.
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as pause } from 'node:timers/promises';
import { CAMPAIGNS } from '../../examples/yahoo-benchmark/events.js';
import { uniqueName } from '../../test/support/kafka.js';
import type { Topic } from './topic.js';
import { assertSame, type Totals } from './totals.js';
import { childrenOf, compilerSeconds, cpuSeconds, residentMiB, sum } from './usage.js';

export interface Program {
  command: string[];
  env?: Record<string, string>;
  /** How many processes it comes to have, by starting copies of itself. Default 1. */
  processes?: number;
  /** The files in its checkpoint folder that it writes to complete a checkpoint. */
  checkpoints?: RegExp;
}

/** Times are in seconds since the start. */
export interface Sample {
  time: number;
  cpu: number;
  compiler: number;
  peakMiB: number;
  /** How many it has read. */
  records: number;
  /** As many tasks as there are processes have given a result. */
  allAtWork: boolean;
}

const STALL_SECONDS = 150;

function signalIfThere(pid: number, signal: NodeJS.Signals) {
  try {
    process.kill(pid, signal);
  } catch {
    // It was one of the short commands that Spark runs.
  }
}

export class Run {
  /** One for each report. */
  readonly samples: Sample[] = [];
  /** When its checkpoints were found to have moved on. One look may cover several. */
  readonly checkpoints: number[] = [];
  records = 0;
  /** It has come to the end of its input, and exited. */
  ended = false;
  readonly #folder = mkdtempSync(join(tmpdir(), 'microbatch-peer-'));
  readonly #start = performance.now();
  readonly #child: ChildProcess;
  readonly #processes: number;
  #copies: number[] = [];
  readonly #tasks = new Map<string, Map<string, number>>();
  readonly #watch: NodeJS.Timeout | undefined;
  #sum = 0;
  #lastSaved = 0;
  #errors = '';
  #failure: Error | undefined;

  constructor(
    { command, env, processes = 1, checkpoints }: Program,
    readonly topic: Topic,
  ) {
    writeFileSync(join(this.#folder, 'campaigns.txt'), CAMPAIGNS.map((pair) => pair.join(' ')).join('\n'));
    const own = { BROKER: topic.broker, TOPIC: topic.name, NAME: uniqueName('peer'), FOLDER: this.#folder };
    // None of the caller's JAVA_TOOL_OPTIONS or NODE_OPTIONS reaches a program.
    const options = { cwd: this.#folder, env: { PATH: process.env.PATH, ...own, ...env } };
    // setpriv becomes the program, and has the kernel end it if this process dies.
    const child = (this.#child = spawn('setpriv', ['--pdeathsig', 'KILL', ...command], options));
    createInterface({ input: child.stdout }).on('line', (line) => this.#read(line));
    child.stderr.on('data', (text) => (this.#errors = (this.#errors + text).slice(-3000)));
    child.on('error', (error) => (this.#failure ??= error));
    child.on('close', (code, signal) => {
      if (code === 0) this.ended = true;
      else this.#failure ??= this.#error(`It exited (${code ?? signal}).`);
    });
    this.#processes = processes;
    this.#watch = checkpoints && setInterval(() => this.#lookFor(checkpoints), 1000);
  }

  get now(): number {
    return (performance.now() - this.#start) / 1000;
  }

  /** Each key's total, added up over the tasks. */
  get totals(): Totals {
    const all: Totals = new Map();
    for (const totals of this.#tasks.values()) {
      for (const [key, total] of totals) all.set(key, (all.get(key) ?? 0) + total);
    }
    return all;
  }

  sample(): Sample {
    return {
      time: this.now,
      cpu: this.cpu(),
      compiler: this.#total(compilerSeconds),
      peakMiB: this.memory('VmHWM'),
      records: this.records,
      allAtWork: this.#tasks.size >= this.#processes,
    };
  }

  cpu = (): number => this.#total(cpuSeconds);
  memory = (field: 'VmRSS' | 'VmHWM'): number => this.#total((pid) => residentMiB(pid, field));
  signal = (signal: NodeJS.Signals): void => this.#pids.forEach((pid) => process.kill(pid, signal));

  /** Throws if a process has failed, or if no report has come for too long. */
  assertAlive(): void {
    if (this.#failure) throw this.#failure;
    if (this.now - (this.samples.at(-1)?.time ?? 0) > STALL_SECONDS) {
      throw this.#error(`It gave no report for ${STALL_SECONDS} s, after reading ${this.records} records.`);
    }
  }

  /** Waits for a condition, or for the program to end. `done` runs ten times a second. */
  async until(done: () => boolean = () => false): Promise<void> {
    while (!this.ended && !done()) {
      await pause(100);
      this.assertAlive();
    }
  }

  /** Waits until all of the topic has been counted, and checks every count. */
  async drained(meanwhile?: () => void): Promise<void> {
    const expected = this.topic.input.expected(this.topic.records);
    const all = sum([...expected.values()]);
    await this.until(() => (meanwhile?.(), this.#sum >= all));
    assertSame(this.totals, expected, 'the generator');
  }

  async stop(signal: NodeJS.Signals): Promise<void> {
    clearInterval(this.#watch);
    const child = this.#child;
    if (child.pid && child.exitCode === null && !child.signalCode) {
      // A copy that is frozen cannot notice that its parent has gone.
      for (const pid of childrenOf(child.pid)) signalIfThere(pid, signal);
      child.kill(signal);
      await once(child, 'exit');
    }
    rmSync(this.#folder, { recursive: true, force: true, maxRetries: 3 });
  }

  #lookFor(pattern: RegExp) {
    const folder = join(this.#folder, 'checkpoint');
    try {
      const files = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((file) => pattern.test(file));
      const newest = Math.max(...files.map((file) => statSync(join(folder, file)).mtimeMs));
      if (newest <= this.#lastSaved) return;
      this.#lastSaved = newest;
      this.checkpoints.push(this.now);
    } catch {
      // The folder is not there yet, or an old checkpoint has just been deleted.
    }
  }

  /** A report is a task's number, the records read since its last report, then keys and their totals. */
  #read(line: string) {
    const time = this.now;
    if (!/^\d+\t\d+(\t|$)/.test(line)) return void (this.#errors = `${this.#errors}${line}\n`.slice(-3000));
    const [task, read, ...fields] = line.split('\t');
    const totals = this.#tasks.get(task) ?? new Map<string, number>();
    this.#tasks.set(task, totals);
    this.records += Number(read);
    for (let at = 0; at < fields.length; at += 2) {
      this.#sum += Number(fields[at + 1]) - (totals.get(fields[at]) ?? 0);
      totals.set(fields[at], Number(fields[at + 1]));
    }
    try {
      this.samples.push({ ...this.sample(), time });
    } catch {
      // A process has just ended, which `assertAlive` reports.
    }
  }

  get #pids(): number[] {
    if (this.#copies.length < this.#processes - 1) this.#copies = childrenOf(this.#child.pid!);
    return [this.#child.pid!, ...this.#copies];
  }

  #total = (read: (pid: number) => number) => sum(this.#pids.map(read));
  #error = (what: string) => new Error(`${what}\n${this.#errors}`.trim());
}

export async function withRun<T>(program: Program, topic: Topic, work: (run: Run) => Promise<T>): Promise<T> {
  const run = new Run(program, topic);
  try {
    return await work(run);
  } finally {
    await run.stop(program.command.includes('--cpu-prof') ? 'SIGTERM' : 'SIGKILL');
  }
}
