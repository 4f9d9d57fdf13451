// npm run bench:peers [-- PART… OPTION…]. README.md gives the method.
import { startService } from '../../test/services/index.js';
import { check, compare } from './compare.js';
import { latency } from './latency.js';
import { readOptions } from './options.js';
import { buildOurs } from './peers.js';
import { report } from './report.js';
import { backlog, soak } from './soak.js';
import { progress } from './tables.js';
import { checkpoint, repartition, shuffle, workers } from './variants.js';

const PARTS = { check, latency, compare, workers, shuffle, repartition, checkpoint, soak, backlog };

const options = readOptions(process.argv.slice(2));
const runs = options.parts.filter((part) => part !== 'report');

if (runs.length > 0) {
  if (process.platform !== 'linux') {
    console.error('This benchmark reads CPU time and memory from /proc, so it needs Linux.');
    process.exit(2);
  }
  // A topic's disk is needed for the next one.
  const config = { 'log.segment.delete.delay.ms': 1000 };
  const [kafka] = await Promise.all([startService('kafka', { config }), options.build && buildOurs()]);
  for (const part of runs) {
    try {
      await PARTS[part](kafka.address, options);
    } catch (error) {
      console.log(`\nThe part '${part}' failed:\n\n\`\`\`text\n${error.message}\n\`\`\``);
      process.exitCode = 1;
    }
  }
  await kafka.stop();
  progress('done');
}
if (options.parts.includes('report')) await report(options);
// A part that failed may have left a connection open.
process.exit();
