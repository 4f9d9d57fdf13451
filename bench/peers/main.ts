// npm run bench:peers [-- PART… OPTION…]. README.md gives the method.
import { spawnSync } from 'node:child_process';
import { cpus, totalmem } from 'node:os';
import { startService } from '../../test/services/index.js';
import { compare, repartition } from './compare.js';
import { latency } from './latency.js';
import { readOptions } from './options.js';
import { buildOurs } from './peers.js';
import { backlog, soak } from './soak.js';
import { progress, whole } from './tables.js';
import { checkpoint, shuffle, workers } from './variants.js';

const PARTS = { compare, latency, workers, shuffle, repartition, checkpoint, soak, backlog };

const options = readOptions(process.argv.slice(2));
if (process.platform !== 'linux') {
  console.error('This benchmark reads CPU time and memory from /proc, so it needs Linux.');
  process.exit(2);
}

const version = (command: string) =>
  spawnSync(command, ['--version'], { encoding: 'utf8' }).stdout?.split('\n')[0] ?? `no ${command}`;

const [kafka] = await Promise.all([startService('kafka'), options.build && buildOurs()]);
const settings = options.workloads.map(({ name }) => {
  const { batchInterval, bufferMiB } = options.ours(name);
  return `${batchInterval} and ${bufferMiB} MiB for ${name}`;
});
console.log(
  `${cpus().length} × ${cpus()[0].model}, ${whole(totalmem() / 2 ** 30)} GiB, shared with the broker. ` +
    `Node ${process.version}, ${version('java')}, ${version('python3')}. Rounds: ${options.rounds}. ` +
    `Our batch interval and buffer, unless stated: ${settings.join('; ')}.`,
);
for (const part of options.parts) {
  try {
    await PARTS[part](kafka.address, options);
  } catch (error) {
    console.log(`\nThe part '${part}' failed:\n\n\`\`\`text\n${error.message}\n\`\`\``);
    process.exitCode = 1;
  }
}
await kafka.stop();
progress('done');
// A part that failed may have left a connection open.
process.exit();
