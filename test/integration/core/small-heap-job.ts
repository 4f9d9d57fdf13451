// Adds keys of half a kilobyte until there are 150,000 or it is warned, and prints how many there are.
import { createJob, flatMapRecords, mapWithState, pollSource } from 'rxjs-microbatch';
import { directoryCheckpoint, diskState } from 'rxjs-microbatch/node';

const [folder, backend, emit] = process.argv.slice(2);
const warn = (line) => (console.log(line), job.stop());
const job = createJob({
  name: 'job',
  batchInterval: 1,
  checkpoint: directoryCheckpoint(folder),
  state: backend === 'disk' ? diskState(folder) : undefined,
  logger: { info() {}, warn },
});
let entries;
job.progress$.subscribe(({ state }) => (entries = state[0].entries));

const poll = (n) => ({ records: n < 50 ? [n] : [], position: Math.min(n + 1, 50), end: n >= 49 });
const keys = (n) => Array.from({ length: 3000 }, (_, i) => [n * 3000 + i, Buffer.alloc(500, 'a').toString()]);
const keep = mapWithState((_, text, state) => state.set(text), { name: 'texts', emit });
await job.run(pollSource(job, { name: 'numbers', start: 0, poll }).pipe(flatMapRecords(keys), keep)).then(
  () => console.log(entries),
  ({ code, message }) => console.log(code, message),
);
