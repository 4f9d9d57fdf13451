import { element } from './dom.js';
import { axisFor, type Axis } from './axis.js';
import { counted, formatTime, recordElement } from './format.js';
import type { BatchTrace, InputTrace, StageTrace, TickTrace, Trace } from './trace.js';

const LINES_IN_CARD = 4;
const END_MARGIN = 24;

export interface TimelineActions {
  open(stage: StageTrace, batch: BatchTrace): void;
  showLine(line: number): void;
}

/** Draws one row for each input, stage and job, all on one axis of virtual time. */
export function drawTimeline(host: HTMLElement, trace: Trace, actions: TimelineActions): void {
  const labelWidth = parseFloat(getComputedStyle(host).getPropertyValue('--label'));
  const axis = axisFor(trace, host.clientWidth - labelWidth - END_MARGIN);
  const rows = element(
    'div',
    'rows',
    axisRow(axis),
    ...trace.inputs.map((input) => inputRow(input, axis)),
    ...trace.stages.map((stage, position) => stageRow(stage, position, axis, actions)),
    ...trace.jobs.map(({ name, ticks }) => jobRow(name, ticks, axis)),
  );
  rows.style.setProperty('--column', `${axis.columnWidth}px`);
  rows.style.setProperty('--track', `${axis.columns * axis.columnWidth + END_MARGIN}px`);
  rows.addEventListener('keydown', moveWithArrows);
  host.replaceChildren(rows);
  host.scrollTo(0, 0);
  // The first result of the last operator is the most likely to be wanted.
  const stages = [...rows.querySelectorAll('.stage:not(.sink)')];
  stages
    .flatMap((stage) => stage.querySelector<HTMLElement>('.filled') ?? [])
    .at(-1)
    ?.click();
}

const row = (kind: string, label: HTMLElement[], items: HTMLElement[]) =>
  element('div', `row ${kind}`, element('div', 'label', ...label), element('div', 'track', ...items));

function place(item: HTMLElement, axis: Axis, from: number, to: number): HTMLElement {
  item.style.marginLeft = `${axis.at(from)}px`;
  item.style.setProperty('--width', `${axis.at(to) - axis.at(from)}px`);
  return item;
}

function axisRow(axis: Axis): HTMLElement {
  const marks = Array.from({ length: axis.columns }, (_, column) => {
    const time = axis.start + (column + 1) * axis.step;
    return place(element('span', 'mark', formatTime(time)), axis, time - axis.step, time);
  });
  return row('axis', [element('small', {}, 'Virtual time')], marks);
}

function inputRow({ name, events }: InputTrace, axis: Axis): HTMLElement {
  const end = axis.start + axis.columns * axis.step;
  const shown = events.filter(({ time }) => time >= axis.start && time <= end);
  const dots = shown.map(({ time, text }) =>
    place(element('span', { class: 'event', title: `${formatTime(time)}  ${text}` }), axis, time, time),
  );
  return row('input', [element('strong', {}, name), element('small', {}, counted(events.length, 'record'))], dots);
}

function stageRow(stage: StageTrace, position: number, axis: Axis, actions: TimelineActions): HTMLElement {
  const { operator, kind, line, parents, batches } = stage;
  const label = [element('strong', { title: operator }, element('i', {}, `${position + 1}`), operator)];
  const about = element('small');
  if (line !== undefined) {
    const link = element('button', 'line', `line ${line}`);
    link.addEventListener('click', () => actions.showLine(line));
    about.append(link);
  }
  if (parents.some((parent) => parent !== position - 1))
    about.append(` reads ${parents.map((parent) => parent + 1).join(', ')}`);

  const cards = batches.map((batch) => {
    const card = batchCard(operator, batch);
    card.addEventListener('click', () => {
      card.closest('.rows')!.querySelector('[aria-pressed=true]')?.setAttribute('aria-pressed', 'false');
      card.setAttribute('aria-pressed', 'true');
      actions.open(stage, batch);
    });
    return place(card, axis, batch.time - batch.interval, batch.time);
  });
  return row(`stage ${kind}`, [...label, about], cards.length > 0 ? cards : [element('span', 'none', 'No batches')]);
}

function batchCard(operator: string, { time, due, count, partitions }: BatchTrace): HTMLElement {
  const state = !due ? 'not due' : count === 0 ? 'empty' : undefined;
  const shown = partitions
    .flatMap(({ records }) => records)
    .slice(0, count > LINES_IN_CARD ? LINES_IN_CARD - 1 : LINES_IN_CARD);
  return element(
    'button',
    {
      class: `batch ${state?.replace(' ', '-') ?? 'filled'}`,
      'aria-label': `${operator} at ${formatTime(time)}: ${state ?? counted(count, 'record')}`,
      'aria-pressed': 'false',
    },
    state,
    ...shown.map((record) => recordElement('span', record)),
    count > shown.length && element('span', 'more', `+${(count - shown.length).toLocaleString('en')} more`),
  );
}

function jobRow(name: string, ticks: TickTrace[], axis: Axis): HTMLElement {
  const cells = ticks.map(({ id, time, interval, delay, late }) => {
    const cell = element(
      'span',
      'tick',
      element('span', {}, `#${id}`),
      delay > 0 && element('em', {}, `waited ${formatTime(delay)}`),
      late > 0 && element('em', {}, `${late} late`),
    );
    return place(cell, axis, time - interval, time);
  });
  const bars = ticks
    .filter(({ took }) => took > 0)
    .map(({ id, startedAt, took, interval }) => {
      const title = `#${id} took ${formatTime(took)}`;
      const fits = axis.at(startedAt + took) - axis.at(startedAt) > 90;
      const bar = element('span', { class: took > interval ? 'work slow' : 'work', title }, fits ? title : `#${id}`);
      return place(bar, axis, startedAt, startedAt + took);
    });
  return row('job', [element('strong', {}, name), element('small', {}, 'commits')], [...cells, ...bars]);
}

/** Left and right follow a stage through time. Up and down follow a batch through the stages. */
function moveWithArrows(event: KeyboardEvent): void {
  const card = (event.target as HTMLElement).closest<HTMLElement>('.batch');
  if (!card) return;
  const distance = (other: HTMLElement) => Math.abs(other.offsetLeft - card.offsetLeft);
  const nearestIn = (other: Element | null) =>
    [...(other?.querySelectorAll<HTMLElement>('.batch') ?? [])].sort((a, b) => distance(a) - distance(b))[0];
  const next = {
    ArrowLeft: card.previousElementSibling,
    ArrowRight: card.nextElementSibling,
    ArrowUp: nearestIn(card.closest('.row')!.previousElementSibling),
    ArrowDown: nearestIn(card.closest('.row')!.nextElementSibling),
  }[event.key];
  if (!(next instanceof HTMLElement)) return;
  event.preventDefault();
  next.focus();
  next.click();
}
