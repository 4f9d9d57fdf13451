// Saved results as Markdown and a chart.
import { readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { chart, CHART_TITLE } from './chart.js';
import type { Options } from './options.js';
import { PEER_NAMES, PEERS, type PeerName } from './peers.js';
import { readResults, type Results } from './results.js';
import { rounded, table, verdict, whole } from './tables.js';
import { targets } from './targets.js';
import { isNexmark, WORKLOAD_NAMES, WORKLOADS, type WorkloadName } from './workloads.js';

const PAGE = 'docs/performance.md';
const CHART = 'images/peers.svg';
/** The page's section that is written from the results. */
const SECTION = /(?<=^### Results\n)[^]*?(?=^#)/m;

/** A table of the peers that run any of these workloads. */
function rates({ runs }: Results, workloads: WorkloadName[]) {
  const peers = PEER_NAMES.filter((peer) => workloads.some(PEERS[peer].runs));
  const cell = (workload: WorkloadName, peer: PeerName) => {
    const run = runs[workload]?.[peer];
    if (!run) return PEERS[peer].runs(workload) ? 'not measured' : '';
    return `${rounded(run.perSecond / 1000)} / ${rounded(run.perCpuSecond / 1000)} / ${whole(run.peakMiB)}`;
  };
  const [titles, names] = [workloads.map((name) => WORKLOADS[name].title), peers.map((peer) => PEERS[peer].title)];
  // The longer list goes down the page.
  return peers.length > workloads.length
    ? table(
        ['', ...titles],
        peers.map((peer, n) => [names[n], ...workloads.map((name) => cell(name, peer))]),
      )
    : table(
        ['', ...names],
        workloads.map((name, n) => [titles[n], ...peers.map((peer) => cell(name, peer))]),
      );
}

export async function report(options: Options): Promise<void> {
  const results = readResults(options.results);
  const judged = targets(results).map(({ goal, result, met }) => [goal, result, verdict(met)]);
  const text = [
    'A cell has thousands of records a second / thousands per CPU-second / peak memory in MiB.',
    rates(
      results,
      WORKLOAD_NAMES.filter((name) => !isNexmark(name)),
    ),
    rates(results, WORKLOAD_NAMES.filter(isNexmark)),
    table(['Target', 'Result', ''], judged).replaceAll('---:', '---'),
  ].join('\n\n');
  console.log(text);
  if (!options.docs) return;

  const page = readFileSync(PAGE, 'utf8');
  if (!SECTION.test(page)) throw new Error(`${PAGE} needs a heading '### Results', with another after it.`);
  writeFileSync(`docs/${CHART}`, chart(results));
  const filled = page.replace(SECTION, () => `\n![${CHART_TITLE}](${CHART})\n\n${text}\n\n`);
  writeFileSync(PAGE, await format(filled, { ...(await resolveConfig(PAGE)), filepath: PAGE }));
}
