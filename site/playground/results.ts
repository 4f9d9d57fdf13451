import { element, find } from './dom.js';
import { counted } from './format.js';
import { batchDetails, consoleLines } from './inspector.js';
import { drawTimeline } from './timeline.js';
import { emptyTrace, type Failure, type Trace } from './trace.js';

type Place = NonNullable<Failure['where']>;

/** The side of the playground that shows a run: messages, the timeline, the opened batch and the console. */
export class Results {
  constructor(private readonly goTo: (place: Place) => void) {
    for (const tab of ['batch', 'console']) find(`#ui-${tab}-tab`).addEventListener('click', () => this.showTab(tab));
  }

  /** Shows no run, only a word on why. */
  clear(hint: string, { notices = [], failure }: Partial<Trace> = {}): void {
    this.show({ ...emptyTrace(), notices, failure }, hint);
  }

  show(trace: Trace, hint = 'No stage emitted a batch. Pass a stream to job.run, or subscribe to it.'): void {
    const { failure, notices, stages, log } = trace;
    find('#ui-messages').replaceChildren(
      ...(failure ? [this.failureMessage(failure)] : []),
      ...notices.map((notice) => element('p', 'notice', notice)),
    );
    find('#ui-console').replaceChildren(...consoleLines(log));
    find('#ui-console-tab small').textContent = log.length > 0 ? counted(log.length, 'line') : '';
    find('#ui-batch').replaceChildren(element('p', 'hint', 'Choose a batch to see its partitions and records.'));

    const drawn = stages.some(({ batches }) => batches.length > 0);
    this.showTab(drawn || log.length === 0 ? 'batch' : 'console');
    if (!drawn) return find('#ui-timeline').replaceChildren(element('p', 'hint', failure ? 'Nothing to draw.' : hint));
    drawTimeline(find('#ui-timeline'), trace, {
      showLine: (line) => this.goTo({ editor: 'code', line }),
      open: (stage, batch) => {
        find('#ui-batch').replaceChildren(...batchDetails(stage, batch));
        this.showTab('batch');
      },
    });
  }

  private failureMessage({ message, code, where }: Failure): HTMLElement {
    const link = where && element('button', 'line', `${where.editor === 'code' ? 'Line' : 'Input line'} ${where.line}`);
    if (where) link?.addEventListener('click', () => this.goTo(where));
    return element(
      'p',
      { class: 'failure', role: 'alert' },
      link,
      code !== undefined && element('code', {}, code),
      element('span', {}, message),
    );
  }

  private showTab(shown: string): void {
    for (const tab of ['batch', 'console']) {
      find(`#ui-${tab}`).hidden = tab !== shown;
      find(`#ui-${tab}-tab`).setAttribute('aria-selected', String(tab === shown));
    }
  }
}
