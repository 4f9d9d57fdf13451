import { until } from '../support/until.js';
import type { Backends } from './backends.js';
import { INTERVAL, PARTITIONS, type Aim, type Report, type WorkerSettings } from './protocol.js';
import { WorkerProcess } from './worker-process.js';
import type { Workspace } from './workspace.js';

/** Anything that takes longer is a hang. */
const PATIENCE = 120_000;
const TIME_TO_EXIT = 20_000;

/** The job has stopped because a store has lost writes, as it must after a lossy failover. */
export class Refusal extends Error {}

/** Supervises the workers: it replaces those that die, follows their progress, and judges how each one ends. */
export class Fleet {
  /** Those that are meant to be running, and are replaced if they exit. */
  readonly members = new Set<WorkerProcess>();
  /** For each partition: the next offset in the input and in the shuffle, and the times of its last batch and of its last with records. */
  readonly positions = Array.from({ length: PARTITIONS }, () => ({
    offset: 0,
    shuffled: 0,
    time: 0,
    timeOfRecords: 0,
  }));
  /** The replayed batches that had records. */
  replays = 0;
  /** How many workers have failed with each code that a fault explains. */
  readonly errors: Record<string, number> = {};
  /** About how long a tick with records takes. */
  tickTime = INTERVAL / 2;
  /** A server is out of reach, or has been since the job last made progress. */
  outage = false;
  /** For the next worker that starts. */
  nextAim: Aim | undefined;
  #alive = new Set<WorkerProcess>();
  #failure: Error | undefined;

  constructor(
    private readonly workspace: Workspace,
    private readonly settings: WorkerSettings,
    private readonly note: (line: string) => void,
    private readonly backends: Backends,
  ) {}

  start() {
    const settings = { ...this.settings, aim: this.nextAim, stateFolder: this.backends.next(this.#alive.size > 0) };
    this.nextAim = undefined;
    const worker: WorkerProcess = new WorkerProcess(this.workspace.program, settings, {
      reported: (report) => this.#reported(worker, report),
      exited: () => this.#exited(worker),
    });
    this.note(`${worker.pid} started, with its state in ${settings.stateFolder ?? 'the heap'}`);
    this.members.add(worker);
    this.#alive.add(worker);
    this.#guard();
    return worker;
  }

  /** Asks a worker to stop, and does not replace it. */
  async dismiss(worker: WorkerProcess) {
    this.members.delete(worker);
    worker.signal('SIGTERM');
    await this.until('a worker to stop', () => worker.exit);
  }

  fail(error: Error) {
    this.#failure ??= error;
  }

  /** Waits for a condition. It throws if that takes too long, or as soon as anything else has gone wrong. */
  async until<T>(what: string, condition: () => T): Promise<T> {
    const deadline = Date.now() + PATIENCE;
    const check = () => {
      for (const { pid, ended } of this.#alive) {
        if (ended && Date.now() - ended.at > TIME_TO_EXIT)
          this.fail(new Error(`Worker ${pid} ended but did not exit.`));
      }
      if (Date.now() > deadline) this.fail(new Error(`Waited ${PATIENCE / 1000} s for ${what}.`));
      if (this.#failure) throw this.#failure;
      return condition();
    };
    return until(check, { timeout: Infinity, every: 4 });
  }

  /** Waits until more records of every partition have been committed. */
  async progress() {
    const before = this.positions.map(({ offset }) => offset);
    await this.until('every partition to move on', () => this.positions.every(({ offset }, n) => offset > before[n]));
  }

  async close() {
    this.members.clear();
    for (const worker of this.#alive) worker.signal('SIGKILL');
    await until(() => this.#alive.size === 0);
  }

  get #mayHaveLostWrites() {
    return this.settings.failovers === 'lossy' && this.outage;
  }

  #guard() {
    this.workspace.guard([...this.#alive].map(({ pid }) => pid));
  }

  #reported(worker: WorkerProcess, report: Report) {
    this.note(`${worker.pid} ${JSON.stringify(report)}`);
    if (report.type === 'log') this.backends.logged(report.message);
    if (report.type === 'began' && report.replayed && report.records > 0) this.replays++;
    if (report.type === 'committed' && worker.busy.has(report.task)) {
      const took = Date.now() - worker.busy.get(report.task);
      this.tickTime += (Math.min(took, 2 * this.tickTime) - this.tickTime) / 8;
    }
    if (report.type !== 'progress') return;
    for (const { shuffled, partition, from, until } of report.ranges) {
      const position = this.positions[partition];
      const which = shuffled ? 'shuffled' : 'offset';
      position[which] = Math.max(position[which], until);
      position.time = Math.max(position.time, report.time);
      if (until > from) position.timeOfRecords = Math.max(position.timeOfRecords, report.time);
    }
  }

  #exited(worker: WorkerProcess) {
    this.note(`${worker.pid} exited: ${JSON.stringify(worker.exit)}`);
    this.#alive.delete(worker);
    this.#guard();
    const error = worker.ended?.error;
    if (this.#mayHaveLostWrites && ['DATA_LOST', 'FENCED'].includes(error?.code))
      return this.fail(new Refusal(`${error.code}: ${error.message}`));
    const fault = this.#faultOf(worker);
    if (fault) return this.fail(new Error(`Worker ${worker.pid} ${fault}`));
    const code = error?.code;
    if (code) this.errors[code] = (this.errors[code] ?? 0) + 1;
    if (this.members.delete(worker)) this.start();
  }

  /** What is wrong with the way that a worker ended, if anything. */
  #faultOf(worker: WorkerProcess) {
    const { exit, ended, signals, stderr } = worker;
    // Unhandled rejections and Node's warnings of leaks show here.
    if (stderr) return `wrote to standard error:\n${stderr}`;
    if (ended?.error) {
      const { code, message } = ended.error;
      // Under runPartitioned a worker outlives the fencing of its tasks.
      const replaced = this.settings.topology === 'single' && signals.has('SIGSTOP') && !this.members.has(worker);
      const explained =
        (code === 'FENCED' && replaced) ||
        (code === 'CONNECTION_FAILED' && this.outage) ||
        (code === 'CHECKPOINT_FAILED' && this.#mayHaveLostWrites);
      return explained ? undefined : `failed with ${code}, which no fault explains: ${message}`;
    }
    // One that is still loading has no handler for SIGTERM.
    const asked = exit.signal ? signals.has(exit.signal) : ended && signals.has('SIGTERM');
    return asked ? undefined : `ended unasked: ${JSON.stringify(exit)}`;
  }
}
