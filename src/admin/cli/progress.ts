import type { CommandProgress } from '../options.js';

export interface Output {
  readonly isTTY?: boolean;
  write(text: string): unknown;
}

/** Work that is over sooner shows nothing. */
const QUIET = 1000;

/** One line that is redrawn on a terminal, and a new line now and then in a log. */
export class ProgressLine {
  private next = performance.now() + QUIET;
  private drawn = false;

  constructor(private readonly output: Output) {}

  readonly show = ({ doing, done, total }: CommandProgress): void => {
    if (performance.now() < this.next) return;
    const { isTTY = false } = this.output;
    const line = `${doing}: ${Math.floor((100 * done) / total)}%`;
    this.output.write(isTTY ? `\r\x1b[K${line}` : `${line}\n`);
    this.drawn = isTTY;
    this.next = performance.now() + (isTTY ? 100 : 2000);
  };

  clear(): void {
    if (this.drawn) this.output.write('\r\x1b[K');
    this.drawn = false;
  }
}
