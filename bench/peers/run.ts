// One run of a program on a topic: its processes, the totals that they print, and what they had used at each report.
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as pause } from 'node:timers/promises';
import { CAMPAIGNS } from '../../examples/yahoo-benchmark/events.js';
import { uniqueName } from '../../test/support/kafka.js';
import type { Topic } from './topic.js';
import { childrenOf, compilerSeconds, cpuSeconds, residentMiB, sum } from './usage.js';

export interface Program {
  command: string[];
  env?: Record<string, string>;
  /** How many processes it comes to have, by starting copies of itself. Default 1. */
  processes?: number;
}

/** Times are in seconds since the start. */
export interface Sample {
  time: number;
  cpu: number;
  compiler: number;
  /** The sum of all counts. */
  sum: number;
  /** The same for the task that is furthest on, times the number of tasks. */
  leadingSum: number;
  /** As many tasks as there are processes have given a result. */
  allAtWork: boolean;
}

const STALL_SECONDS = 90;

export class Run {
  /** One for each report. */
  readonly samples: Sample[] = [];
  readonly #folder = mkdtempSync(join(tmpdir(), 'microbatch-peer-'));
  readonly #start = performance.now();
  readonly #child: ChildProcess;
  readonly #processes: number;
  #copies: number[] = [];
  readonly #tasks = new Map<string, { totals: Map<string, number>; sum: number }>();
  #errors = '';
  #failure: Error | undefined;

  constructor(
    { command, env, processes = 1 }: Program,
    readonly topic: Topic,
  ) {
    writeFileSync(join(this.#folder, 'campaigns.txt'), CAMPAIGNS.map((pair) => pair.join(' ')).join('\n'));
    const input = { BROKER: topic.broker, TOPIC: topic.name, WORKLOAD: topic.workload.name };
    const own = { RECORDS: String(topic.records), NAME: uniqueName('peer'), FOLDER: join(this.#folder, 'state') };
    // None of the caller's JAVA_TOOL_OPTIONS, NODE_OPTIONS or Quix Cloud settings reaches a program.
    const options = { cwd: this.#folder, env: { PATH: process.env.PATH, ...input, ...own, ...env } };
    // setpriv becomes the program, and has the kernel end it if this process dies.
    const child = (this.#child = spawn('setpriv', ['--pdeathsig', 'KILL', ...command], options));
    createInterface({ input: child.stdout }).on('line', (line) => this.#read(line));
    child.stderr.on('data', (text) => (this.#errors = (this.#errors + text).slice(-3000)));
    child.on('error', (error) => (this.#failure ??= error));
    child.on('close', (code, signal) => (this.#failure ??= this.#error(`It exited (${code ?? signal}).`)));
    this.#processes = processes;
  }

  get now(): number {
    return (performance.now() - this.#start) / 1000;
  }

  get sum(): number {
    return this.samples.at(-1)?.sum ?? 0;
  }

  sample(): Sample {
    const sums = [...this.#tasks.values()].map((task) => task.sum);
    return {
      time: this.now,
      cpu: this.cpu(),
      compiler: this.#total(compilerSeconds),
      sum: sum(sums),
      leadingSum: Math.max(0, ...sums) * sums.length,
      allAtWork: sums.length >= this.#processes,
    };
  }

  cpu = (): number => this.#total(cpuSeconds);
  memory = (field: 'VmRSS' | 'VmHWM'): number => this.#total((pid) => residentMiB(pid, field));
  signal = (signal: NodeJS.Signals): void => this.#pids.forEach((pid) => process.kill(pid, signal));

  /** Throws if a process has ended, or if no result has come for too long. */
  assertAlive(): void {
    if (this.#failure) throw this.#failure;
    if (this.now - (this.samples.at(-1)?.time ?? 0) > STALL_SECONDS) {
      throw this.#error(`It gave no result for ${STALL_SECONDS} s, with its counts adding up to ${this.sum}.`);
    }
  }

  /** Waits until all of the topic has been counted, and checks every count. `meanwhile` runs ten times a second. */
  async drained(meanwhile?: () => void): Promise<void> {
    const { workload, records } = this.topic;
    while (this.sum < workload.sumAfter(records)) {
      await pause(100);
      this.assertAlive();
      meanwhile?.();
    }
    const expected = workload.expected(records);
    const counts = new Map<string, number>();
    for (const { totals } of this.#tasks.values()) {
      for (const [key, total] of totals) counts.set(key, (counts.get(key) ?? 0) + total);
    }
    for (const key of new Set([...expected.keys(), ...counts.keys()])) {
      if (counts.get(key) === expected.get(key)) continue;
      throw new Error(`Wrong output: it counted ${counts.get(key)} for '${key}', not ${expected.get(key)}.`);
    }
  }

  async stop(signal: NodeJS.Signals): Promise<void> {
    const child = this.#child;
    if (child.pid && child.exitCode === null && !child.signalCode) {
      // A copy that is frozen cannot notice that its parent has gone.
      for (const pid of childrenOf(child.pid)) process.kill(pid, signal);
      child.kill(signal);
      await once(child, 'exit');
    }
    rmSync(this.#folder, { recursive: true, force: true, maxRetries: 3 });
  }

  /** A report is a task's number, then keys and their totals. A task that has moved may repeat an earlier total. */
  #read(line: string) {
    const time = this.now;
    if (!/^\d+ \S+ \d+( |$)/.test(line)) return void (this.#errors = `${this.#errors}${line}\n`.slice(-3000));
    const [name, ...fields] = line.split(' ');
    const task = this.#tasks.get(name) ?? { totals: new Map<string, number>(), sum: 0 };
    this.#tasks.set(name, task);
    for (let at = 0; at < fields.length; at += 2) {
      const more = Number(fields[at + 1]) - (task.totals.get(fields[at]) ?? 0);
      if (more <= 0) continue;
      task.totals.set(fields[at], Number(fields[at + 1]));
      task.sum += more;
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
