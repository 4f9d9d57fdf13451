import { duration, short, sum, whole } from '../numbers.js';
import { RECENT } from '../pace.js';
import { rateOf } from '../series.js';
import { STATES, type Verdict } from '../states.js';
import { COUNTERS, type Sample, type WatchedJob } from '../watched-job.js';
import { judgeTask } from '../verdict.js';
import { h, type Content, type Html } from './html.js';
import { link } from './link.js';
import { card, meter, table } from './table.js';

const MAX_WARNINGS = 5;

/** The verdict in words, what the sources warn of, and the totals. */
export function summary({ state, message, code }: Verdict, tasks: readonly WatchedJob[]): Html {
  const { title, tone } = STATES[state];
  const warnings = new Set(tasks.flatMap(({ last }) => last?.sources.flatMap(({ warning }) => warning ?? []) ?? []));
  const items = [...warnings].slice(0, MAX_WARNINGS).map((warning) => h('li', {}, warning));
  const totals = (['batches', 'records', ...COUNTERS] as const).map((name, n) => {
    const total = sum(tasks, ({ totals }) => totals[name]);
    const label = name[0].toUpperCase() + name.slice(1);
    return (n < 2 || total > 0) && h('div', {}, h('dt', {}, label), h('dd', {}, whole(total)));
  });
  return h(
    'section.card.verdict',
    { 'aria-label': 'Status', 'data-tone': tone },
    h(
      'div',
      {},
      h('h2', {}, h('span.state', { role: 'status' }, title), code && h('code', {}, code)),
      h('p', {}, message),
      items.length > 0 && h('ul', {}, items),
    ),
    h('dl', {}, totals),
  );
}

/** A row for each task of a group. Those in trouble come first. */
export function taskList(tasks: readonly WatchedJob[]): Html {
  const troubled = ({ tone }: { tone: string }) => Number(tone === 'warn' || tone === 'bad');
  const rows = tasks.map((task) => ({ task, ...STATES[judgeTask(task).state] }));
  type Row = (typeof rows)[number];
  const ofLast =
    (cell: (last: Sample) => Content) =>
    ({ task: { last } }: { task: WatchedJob }) =>
      last && cell(last);
  const several = tasks.some(({ pid }) => pid !== undefined);
  const list = table<Row>(
    rows.sort((a, b) => troubled(b) - troubled(a)),
    [
      { title: 'Task', cell: ({ task }) => h('a', { href: link(task) }, `Task ${task.partition}`) },
      { title: 'Status', cell: ({ title, tone }) => h('span.state', { 'data-tone': tone }, title) },
      ...(several ? [{ title: 'Process', style: 'number.wide', cell: ({ task }: Row) => task.pid } as const] : []),
      { title: 'Batch', style: 'number.wide', cell: ofLast(({ id }) => id) },
      { title: 'Records/s', style: 'number.wide', cell: ({ task }) => short(rateOf(task.batches.slice(-RECENT))) },
      { title: 'Lag', style: 'number', cell: ofLast(({ lag }) => lag !== undefined && whole(lag)) },
      { title: 'Delay', style: 'number.wide', cell: ofLast(({ schedulingDelay }) => duration(schedulingDelay)) },
      { title: 'Processing', style: 'number', cell: ofLast(({ processingTime }) => duration(processingTime)) },
      { title: 'Of the interval', style: 'meter', cell: ofLast((last) => meter(last.processingTime, last.interval)) },
    ],
  );
  return card('Tasks', `One for each partition number that this ${several ? 'program' : 'process'} holds.`, list);
}
