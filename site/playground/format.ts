import { element } from './dom.js';
import type { RecordText } from './trace.js';

const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
] as const;

export function formatTime(ms: number): string {
  const [unit, size] = UNITS.find(([, size]) => ms >= 2 * size && ms % size === 0) ?? ['s', 1000];
  return `${Number((ms / size).toFixed(3))}${unit}`;
}

export const counted = (count: number, one: string, many = `${one}s`): string =>
  `${count.toLocaleString('en')} ${count === 1 ? one : many}`;

export function recordElement(tag: 'li' | 'span', { key, value }: RecordText): HTMLElement {
  if (key === undefined) return element(tag, 'record', value);
  return element(tag, 'record', element('b', {}, key), ' ', value);
}
