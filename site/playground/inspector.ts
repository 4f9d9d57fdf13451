import { element } from './dom.js';
import { counted, formatTime, recordElement } from './format.js';
import type { BatchTrace, StageTrace, Trace } from './trace.js';

/** An opened batch: its partitions, their records, and the steps that made it. */
export function batchDetails({ operator }: StageTrace, batch: BatchTrace): HTMLElement[] {
  const { id, time, due, emittedAt, count, numPartitions, partitions, lineage } = batch;
  const facts = [
    `batch ${id}`,
    `time ${formatTime(time)}`,
    ...(emittedAt > time ? [`emitted at ${formatTime(emittedAt)}`] : []),
    `${counted(count, 'record')} in ${counted(numPartitions, 'partition')}`,
  ];
  const heading = element('p', 'facts', element('strong', {}, operator), ` ${facts.join(' · ')}`);
  if (!due)
    return [heading, element('p', 'hint', 'Not due: later stages hand it on, and call none of your functions.')];

  const card = (title: string, note: string, body: HTMLElement, kind = 'partition') =>
    element('section', kind, element('header', {}, element('span', {}, title), element('span', {}, note)), body);
  const cards = partitions.map(({ count, records }, index) =>
    card(
      `Partition ${index}`,
      counted(count, 'record'),
      element(
        'ul',
        {},
        ...records.map((record) => recordElement('li', record)),
        count > records.length && element('li', 'more', `+${(count - records.length).toLocaleString('en')} more`),
      ),
    ),
  );
  const hidden = numPartitions - partitions.length;
  return [
    heading,
    element(
      'div',
      'partitions',
      ...cards,
      hidden > 0 && element('p', 'hint', `and ${counted(hidden, 'more partition')}`),
      card('Lineage', '', element('pre', {}, lineage), 'lineage'),
    ),
  ];
}

/** What the program logged, with the virtual time wherever it moves on. */
export function consoleLines(log: Trace['log']): HTMLElement[] {
  if (log.length === 0) return [element('p', 'hint', 'What print() and console.log write appears here.')];
  return log.map(({ time, text }, index) =>
    element(
      'div',
      'logged',
      element('time', {}, time === log[index - 1]?.time ? '' : formatTime(time)),
      element('span', {}, text),
    ),
  );
}
