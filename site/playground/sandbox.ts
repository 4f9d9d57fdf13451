import { element, find } from './dom.js';
import { emptyTrace, LIMITS, type Program, type Trace } from './trace.js';

const START_MS = 30_000;

const failed = (message: string): Trace => ({ ...emptyTrace(), failure: { message } });

/** Runs programs one at a time, each in a new worker inside a sandboxed frame. */
export class Sandbox {
  private frame: { element: HTMLIFrameElement; loaded: Promise<unknown> } | undefined;
  private end: ((trace?: Trace) => void) | undefined;

  /** Resolves to `undefined` if the run is cancelled. */
  run(program: Program): Promise<Trace | undefined> {
    this.cancel();
    if (program.code.length + program.input.length > LIMITS.programChars)
      return Promise.resolve(failed(`The program and its input can have at most ${LIMITS.programChars} characters.`));

    const frame = (this.frame ??= openFrame());
    const send = (message: Program | 'stop', ...ports: MessagePort[]) =>
      frame.element.contentWindow?.postMessage(message, '*', ports);
    const { port1: answers, port2 } = new MessageChannel();

    return new Promise((resolve) => {
      const end = (this.end = (trace) => {
        clearTimeout(timer);
        answers.close();
        send('stop');
        this.end = undefined;
        resolve(trace);
      });
      // The frame goes too, since a program that ran out of memory takes it down.
      const giveUp = (message: string) => {
        end(failed(message));
        frame.element.remove();
        this.frame = undefined;
      };
      let timer = setTimeout(giveUp, START_MS, 'The worker did not start. Reload the page.');

      answers.onmessage = ({ data }: MessageEvent<Trace | 'started'>) => {
        if (data !== 'started') return end(data);
        clearTimeout(timer);
        timer = setTimeout(giveUp, LIMITS.runMs, `The program was stopped after ${LIMITS.runMs / 1000} seconds.`);
      };
      void frame.loaded.then(() => this.end === end && send(program, port2));
    });
  }

  cancel(): void {
    this.end?.();
  }
}

function openFrame() {
  const frame = element('iframe', { sandbox: 'allow-scripts', src: 'sandbox.html', hidden: '' });
  const loaded = new Promise((resolve) => frame.addEventListener('load', resolve));
  find('#ui-playground').append(frame);
  return { element: frame, loaded };
}
