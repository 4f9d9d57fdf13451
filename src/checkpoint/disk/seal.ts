// LMDB trusts its file, and crashes the process on one that is damaged. The folder is written with no sync, so a power
// cut may damage it too. A seal beside the file tells whether it is safe to open.
import {
  closeSync,
  fdatasync,
  fstatSync,
  fsyncSync,
  futimesSync,
  openSync,
  readFileSync,
  rmSync,
  statSync,
  writeSync,
} from 'node:fs';
import { hostname, uptime } from 'node:os';
import { promisify } from 'node:util';
import { isAlive, thisProcess, type ProcessId } from '../process-id.js';

interface Sealed {
  readonly size: number;
  /** In seconds. It is set back after each write, so that a write by anyone else shows. There is none during a write. */
  readonly modified: number | undefined;
  /** Unless the file has been synced, it is whole only as this file in this boot of this machine. */
  readonly only: string | undefined;
  /** Who has the file open. If it is frozen, it keeps LMDB's lock or a snapshot, and so the file is never shared. */
  readonly holder: ProcessId | undefined;
  /** How many runs in a row have been killed before they got anywhere, perhaps by the file. */
  readonly crashes: number;
}

const MAX_CRASHES = 3;
const BROKEN = 1000;
const LENGTH = 512;

function thisBoot(): string {
  try {
    return readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
  } catch {
    return `${hostname().slice(0, 64)} ${Math.round((Date.now() / 1000 - uptime()) / 60)}`;
  }
}

export class Seal {
  private readonly data: number;
  private readonly seal: number;
  private readonly only: string;
  private readonly holder = thisProcess();
  private crashes: number;

  /** The seal of a data file, if the file is safe to open. */
  static check(file: string): Sealed | undefined {
    try {
      const sealed = JSON.parse(readFileSync(`${file}-seal`, 'utf8')) as Sealed;
      const { size, mtimeMs, ino } = statSync(file);
      const untouched = sealed.modified === undefined || mtimeMs === sealed.modified * 1000;
      const whole = sealed.only === undefined || sealed.only === `${thisBoot()} ${ino}`;
      const free = sealed.holder?.pid === process.pid || !isAlive(sealed.holder);
      return free && untouched && size >= sealed.size && whole && sealed.crashes < MAX_CRASHES ? sealed : undefined;
    } catch {
      return undefined;
    }
  }

  /** Call it before the file is opened. */
  constructor(
    private readonly file: string,
    before: Sealed | undefined,
  ) {
    this.data = openSync(file, 'a');
    this.seal = openSync(`${file}-seal`, 'w');
    this.only = `${thisBoot()} ${fstatSync(this.data).ino}`;
    this.crashes = (before?.crashes ?? 0) + 1;
    this.beforeWrite();
    // A power cut must not leave a seal that says that the file was synced.
    if (before) fsyncSync(this.seal);
  }

  get size(): number {
    return fstatSync(this.data).size;
  }

  /** The file has holes where nothing has been written. */
  get used(): number {
    return fstatSync(this.data).blocks * 512;
  }

  /** The job has got through a batch. */
  proven(): void {
    if (this.crashes < BROKEN) this.crashes = 0;
  }

  beforeWrite(): void {
    this.write({ size: this.size, modified: undefined, only: this.only, holder: this.holder, crashes: this.crashes });
  }

  afterWrite(synced = false): void {
    const modified = 2 * Math.floor(Date.now() / 2000) - 4;
    futimesSync(this.data, modified, modified);
    this.write({
      size: this.size,
      modified,
      only: synced ? undefined : this.only,
      holder: synced ? undefined : this.holder,
      crashes: synced ? 0 : this.crashes,
    });
  }

  /** The file is not to be opened again. */
  break(): void {
    this.crashes = BROKEN;
    rmSync(`${this.file}-seal`, { force: true });
  }

  /**
   * @param isOurs Whether the file is to be synced and sealed, which is asked again when it has been synced.
   * @param flushMap Only on Linux is a sync of the file sure to include what was written through its map.
   */
  async close(isOurs: () => boolean, flushMap: () => Promise<void>): Promise<void> {
    try {
      if (this.crashes < BROKEN && isOurs()) await flushMap().then(() => promisify(fdatasync)(this.data));
      if (this.crashes < BROKEN && isOurs()) this.afterWrite(true);
    } finally {
      closeSync(this.data);
      closeSync(this.seal);
    }
  }

  private write(sealed: Sealed): void {
    writeSync(this.seal, JSON.stringify(sealed).padEnd(LENGTH), 0);
  }
}
