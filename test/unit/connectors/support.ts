import { setImmediate as turn } from 'node:timers/promises';
import { pollSource, transactionalSink } from 'rxjs-microbatch';

export const range = (count, from = 0) => Array.from({ length: count }, (_, n) => from + n);

/** The options of a source that reads an array, which may grow. */
export const arrayOptions = (log, more = {}) => ({
  name: 'log',
  start: 0,
  poll(next, { limit }) {
    const records = log.slice(next, next + limit);
    return { records, position: next + records.length };
  },
  replay: (from, until) => log.slice(from, until),
  ...more,
});

/** The same, as a source that ends when it has caught up. */
export function boundedSource(job, log, more = {}) {
  const { poll } = arrayOptions(log);
  const bounded = (next, context) => ({ ...poll(next, context), end: next + context.limit >= log.length });
  return pollSource(job, arrayOptions(log, { poll: bounded, ...more }));
}

/** A store of word counts that answers a moment later, as a server would. It refuses the word 'refused'. */
export function countStore() {
  const store = {
    counts: {},
    marks: {},
    add(words) {
      for (const word of words) store.counts[word] = (store.counts[word] ?? 0) + 1;
    },
    readMark: ({ key }) => turn().then(() => store.marks[key]),
    async write(words, { key, mark, previous }) {
      await turn();
      if (words.includes('refused')) throw new Error('Refused');
      if ((store.marks[key] ?? null) !== previous) return;
      store.add(words);
      store.marks[key] = mark;
    },
    sink: (options = {}) =>
      transactionalSink({ name: 'totals', readMark: store.readMark, write: store.write, ...options }),
    totals: () => ({ ...store.counts }),
    wipe: () => void Object.assign(store, { counts: {}, marks: {} }),
    backUp() {
      const copy = { counts: { ...store.counts }, marks: { ...store.marks } };
      return () => void Object.assign(store, copy);
    },
  };
  return store;
}
