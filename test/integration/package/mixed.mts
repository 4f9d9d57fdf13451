// Jobs, batches, state and errors cross between this ES module and a connector in CommonJS, in both directions.
import { countByValue, createJob, flatMapRecords, memoryCheckpoint, MicroBatchError } from 'rxjs-microbatch';
import type { CheckpointStore } from 'rxjs-microbatch';
import connector from './connector.cjs';

const written: (readonly [string, number])[] = [];
function count(lines: string[], checkpoint: CheckpointStore) {
  const job = createJob({ name: 'mixed', batchInterval: '10ms', checkpoint, logger: { info() {}, warn() {} } });
  return job.run(
    connector.lines(job, lines).pipe(
      flatMapRecords((line) => line.split(' ')),
      countByValue(),
      connector.totals(),
      connector.flakySink(written, new MicroBatchError('CONNECTION_FAILED', 'Down')),
    ),
  );
}

await count(['to be', 'or not', 'to be'], memoryCheckpoint());
const code = await count([], connector.refusingStore).catch((error) => error instanceof MicroBatchError && error.code);
console.log(JSON.stringify([Object.fromEntries(written), code]));
