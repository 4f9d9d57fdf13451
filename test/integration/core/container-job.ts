// Runs until its input is closed, and says how it ended.
import { createJob, pollSource } from 'rxjs-microbatch';
import { directoryCheckpoint } from 'rxjs-microbatch/node';

// lmdb would pause for ten seconds in all before it gives up.
Atomics.wait = () => 'timed-out';

const job = createJob({ name: 'job', batchInterval: 10, checkpoint: directoryCheckpoint(process.argv[2]) });
job.progress$.subscribe(({ id }) => console.log('batch', id));
process.stdin.on('end', () => job.stop()).resume();
await job.run(pollSource(job, { name: 'numbers', start: 0, poll: (n) => ({ records: [n], position: n + 1 }) })).then(
  () => console.log('stopped'),
  ({ code, message }) => console.log(code, message),
);
process.stdin.destroy();
