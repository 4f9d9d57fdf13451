// Runs one batch that needs much of the state at once, and prints how many records came out, or the error.
import { countRecords, createJob, flatMapRecords, foreachRecord, mapWithState, processByKey } from 'rxjs-microbatch';
import { directoryCheckpoint, diskState, fileStream } from 'rxjs-microbatch/node';

const [folder, input, option] = process.argv.slice(2);
const job = createJob({
  name: 'job',
  batchInterval: 1,
  checkpoint: directoryCheckpoint(`${folder}/checkpoint`),
  state: diskState(`${folder}/state`),
  logger: { info() {}, warn() {} },
});
const text = () => Buffer.alloc(4000, 'a').toString();

const newKeys = () =>
  job.stream([Number(option)]).pipe(
    flatMapRecords((length) => Array.from({ length }, (_, key) => [key, 0])),
    mapWithState((key, _, state) => (state.set(text()), key), { name: 'texts' }),
  );
const backlog = () =>
  fileStream(job, { directory: `${folder}/in`, until: 'end', inOrder: option === 'inOrder', maxRecords: 3000 }).pipe(
    flatMapRecords((line) => [['key', Number(line)]]),
    processByKey({ name: 'texts', timestamp: (time) => time, onRecord: (_, __, context) => context.emit(text()) }),
  );

let count = 0;
const records = input === 'files' ? backlog() : newKeys();
await job
  .run(
    records.pipe(
      countRecords(),
      foreachRecord((n) => void (count += n)),
    ),
  )
  .then(
    () => console.log(count),
    ({ code, message }) => console.log(code, message),
  );
