// Nexmark's rows are too many to print, so each 10 s of them is counted and has its hashes added up. Flink.java does the same.
import { WINDOW } from './shared.mjs';

function hashOf(row) {
  let hash = 0;
  for (const column of row) {
    let value = 0;
    if (typeof column === 'number') value = column;
    else for (let at = 0; at < column.length; at++) value = (Math.imul(value, 31) + column.charCodeAt(at)) | 0;
    hash = Math.imul(hash ^ value, 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash >>> 8;
}

const periods = new Map();

/** Takes rows, or `{ row, replaced }`, and gives the totals that they change. */
export function digest(results) {
  const changed = new Set();
  function add(row, sign) {
    const index = Math.floor(row[0] / WINDOW);
    let period = periods.get(index);
    if (!period) periods.set(index, (period = { start: index * WINDOW, rows: 0, hash: 0 }));
    period.rows += sign;
    period.hash += sign * hashOf(row);
    changed.add(period);
  }
  for (const result of results) {
    add(result.row ?? result, 1);
    if (result.replaced) add(result.replaced, -1);
  }
  return [...changed].flatMap(({ start, rows, hash }) => [
    [`rows@${start}`, rows],
    [`hash@${start}`, hash],
  ]);
}
