// A connector package in CommonJS, for a program that is an ES module.
import * as mb from 'rxjs-microbatch';

export const lines = (job: mb.Job, all: string[]) =>
  mb
    .pollSource(job, {
      name: 'lines',
      start: 0,
      poll: (next) => ({ records: all.slice(next, next + 1), position: next + 1, end: next + 1 >= all.length }),
    })
    .pipe(mb.transform((batch) => mb.Batch.of(batch.collect())));

export const totals = () =>
  mb.updateStateByKey<string, number, number>((counts, total = 0) => total + (counts[0] ?? 0), { name: 'totals' });

/** Its first write finds the server down. */
export function flakySink<T>(written: T[], down: Error) {
  let [stored, calls] = [null as string | null, 0];
  return mb.transactionalSink<T>({
    name: 'out',
    readMark: () => stored,
    write(records, { mark }) {
      if (calls++ === 0) throw down;
      written.splice(0, Infinity, ...records);
      stored = mark;
    },
  });
}

export const refusingStore: mb.CheckpointStore = {
  description: 'a store',
  open: () => Promise.reject(new mb.MicroBatchError('FENCED', 'Taken')),
};
