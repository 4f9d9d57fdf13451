// Runs one of the random pipelines to the end of its input, in several processes.
import { runPartitioned } from 'rxjs-microbatch/kafka';
import { directoryCheckpoint } from 'rxjs-microbatch/node';
import { INTERVAL, outputsFor } from './shuffle-pipelines.js';

const { name, kafka, seed, shapes, processes, checkpoint, folder } = JSON.parse(process.argv[2]);

await runPartitioned(
  { name, batchInterval: INTERVAL, checkpoint: directoryCheckpoint(checkpoint), kafka, processes },
  (_, messages) => outputsFor(seed, shapes, messages, folder),
);
