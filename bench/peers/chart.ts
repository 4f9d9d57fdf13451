// Records a CPU-second as an SVG: for each workload, our bar above that of the best JVM.
import { PEERS } from './peers.js';
import type { Results } from './results.js';
import { againstBest, times } from './targets.js';
import { WORKLOAD_NAMES, WORKLOADS } from './workloads.js';

const [WIDTH, LEFT, LONGEST, TOP, ROW, BAR] = [800, 210, 410, 44, 40, 14];
export const CHART_TITLE = 'Records per CPU-second, ours against the best JVM peer';

const text = (x: number, y: number, words: string, more = '') => `<text x="${x}" y="${y}"${more}>${words}</text>`;

export function chart(results: Results): string {
  const rows = WORKLOAD_NAMES.map((workload) => againstBest(results, workload)).filter(({ ratio }) => ratio > 0);
  const most = Math.max(...rows.flatMap(({ ours, theirs }) => [ours, theirs]));
  const height = TOP + ROW * rows.length;

  function bar(y: number, rate: number, colour: string, label: string) {
    const width = Math.round((LONGEST * rate) / most);
    const shape = `<rect x="${LEFT}" y="${y}" width="${width}" height="${BAR}" fill="${colour}"/>`;
    return shape + text(LEFT + width + 6, y + BAR - 2, label, ` fill="${colour}"`);
  }

  const bars = rows.flatMap(({ workload, best, ours, theirs, ratio }, n) => [
    text(LEFT - 10, TOP + ROW * n + BAR + 5, WORKLOADS[workload].title, ' text-anchor="end"'),
    bar(TOP + ROW * n, ours, '#1a5fb4', `Ours, ${times(ratio)}`),
    bar(TOP + ROW * n + BAR + 1, theirs, '#6b7280', PEERS[best!].title),
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="13" fill="#1f2328">`,
    `<title>${CHART_TITLE}</title>`,
    // A background of its own keeps it readable on a dark page.
    '<rect width="100%" height="100%" rx="6" fill="#fff"/>',
    text(LEFT, 26, CHART_TITLE, ' font-weight="bold"'),
    ...bars,
    '</svg>\n',
  ].join('\n');
}
