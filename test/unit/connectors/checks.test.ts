// Each check passes a sound connector, and names the rule that each common mistake breaks.
import { setImmediate as turn } from 'node:timers/promises';
import { foreachBatch, memoryCheckpoint, MicroBatchError, pollSource } from 'rxjs-microbatch';
import { checkSink, checkSource, checkStore } from 'rxjs-microbatch/testing';
import { SinkTrial } from '../../../src/testing/check-sink.js';
import { arrayOptions, countStore } from './support.js';

const broken = (check, rule) =>
  expect(check).rejects.toMatchObject({ code: 'CHECK_FAILED', message: expect.stringMatching(rule) });

describe('checkSource', () => {
  function check(change) {
    const log = [];
    return checkSource({
      source: (job) => pollSource(job, arrayOptions(log, change(log))),
      append: (words) => log.push(...words),
      clear: () => log.splice(0),
      timeout: '2s',
    });
  }
  const page = (log, from, limit, to = (length) => from + length) => {
    const records = log.slice(from, from + limit);
    return { records, position: to(records.length) };
  };

  test('passes a source with replay', () => check(() => ({})));

  test('passes a queue with no replay, which is emptied at each commit', () =>
    check((log) => ({
      poll: (next, { limit }) => {
        const records = log.slice(next, next + limit);
        return { records: records.filter(Boolean), position: next + records.length };
      },
      replay: undefined,
      committed: (position) => void log.fill(undefined, 0, position),
    })));

  test.each([
    [
      'reads the last record again',
      (log) => ({
        poll: (next) => ({ records: log.slice(Math.max(0, next - 1)), position: log.length }),
        replay: undefined,
      }),
      /"each record is read once.*'word2' is 2, and should be 1/,
    ],
    [
      'skips what is past the limit',
      // Only in a backlog: on a slow machine the limit falls to 1, and an earlier rule would catch it.
      (log) => ({ poll: (next, { limit }) => page(log, next, limit, log.length > 100 ? () => log.length : undefined) }),
      /"a backlog.*is missing, and should be 1/,
    ],
    ['replays up to the end', (log) => ({ replay: (from) => log.slice(from) }), /"a replay.*replay gave 14/],
    [
      'replays in another order',
      (log) => ({ replay: (from, until) => log.slice(from, until).sort() }),
      /"a replay.*record '2' is 'word10', and should be 'word2'/,
    ],
    [
      'removes what it polls',
      (log) => ({ start: null, poll: () => ({ records: log.splice(0), position: null }), replay: undefined }),
      /"no record is lost.*is missing/,
    ],
  ])('fails one that %s', (_, change, rule) => broken(check(change), rule));
});

describe('checkSink', () => {
  function check(change) {
    const store = countStore();
    const { totals, wipe: clear, backUp } = store;
    const sink = (options) => store.sink({ ...options, ...change(store) });
    return checkSink({ sink, totals, clear, backUp, refused: 'refused' });
  }

  test('passes a sound sink', () => check(() => ({})));

  test('gives no two checkpoints a batch of one time, which a sink may refuse', async () => {
    const times = [];
    const trial = new SinkTrial({ sink: () => foreachBatch(({ time }) => void times.push(time)) });
    for (let n = 0; n < 20; n++) await trial.write(['word'], n % 2 ? { checkpoint: memoryCheckpoint() } : {});
    expect(new Set(times).size).toBe(20);
  });

  test.each([
    [
      'does not look at previous',
      (store) => ({
        write: (words, context) => turn().then(() => (store.add(words), (store.marks[context.key] = context.mark))),
      }),
      /"runs that write one batch at the same time.*is 33, and should be 11/,
    ],
    [
      'does not look at previous, in a store that answers at once',
      (store) => ({
        readMark: ({ key }) => store.marks[key],
        write: (words, { key, mark }) => (store.add(words), (store.marks[key] = mark)),
      }),
      /"runs that write one batch at the same time.*is 33, and should be 11/,
    ],
    [
      'keeps one mark for all keys',
      (store) => ({
        readMark: () => store.readMark({ key: 'one' }),
        write: (words, context) => store.write(words, { ...context, key: 'one' }),
      }),
      /"a fresh checkpoint.*Keep one mark for each key/,
    ],
    [
      'has no transaction',
      (store) => ({
        write(words, { key, mark, previous }) {
          if ((store.marks[key] ?? null) !== previous) return;
          for (const word of words) store.add([word === 'refused' ? JSON.parse(word) : word]);
          store.marks[key] = mark;
        },
      }),
      /"a write that fails halfway.*is 33, and should be 22/,
    ],
  ])('fails one that %s', (_, change, rule) => broken(check(change), rule));

  test('fails one that stores no mark', () => {
    const { add, totals, wipe: clear } = countStore();
    return broken(checkSink({ sink: () => foreachBatch(add), totals, clear }), /"a replayed batch is skipped/);
  });
});

describe('checkStore', () => {
  /** A store on a server that answers a moment later, with the mistake of that name. */
  function check(mistake?) {
    const [jobs, sharedOwners] = [new Map(), new Map()];
    return checkStore(() => {
      const owners = mistake === 'keeps its owner in the process' ? new Map() : sharedOwners;
      async function open(name) {
        const job = mistake === 'ignores case' ? name.toLowerCase() : name;
        const seen = owners.get(job) ?? 0;
        await turn();
        const me = (mistake === 'counts sessions in two steps' ? seen : (owners.get(job) ?? 0)) + 1;
        owners.set(job, me);
        const values = jobs.get(job) ?? jobs.set(job, new Map()).get(job);
        const copy = (value) => Buffer.from(mistake === 'keeps text' ? Buffer.from(value).toString() : value);
        return {
          keys: () => [...values.keys()],
          get: (key) => values.get(key) ?? (mistake === 'gives null' ? null : undefined),
          async write(changes) {
            if (owners.get(job) !== me)
              throw mistake === 'throws a plain error' ? new Error('Stale') : new MicroBatchError('FENCED', 'Stale');
            if (mistake === 'checks the owner before its transaction') await turn().then(() => turn());
            for (const [key, value] of changes) {
              if (value) values.set(key, copy(value));
              else if (mistake !== 'does not delete') values.delete(key);
            }
          },
          close() {},
        };
      }
      return { description: mistake === 'has no description' ? undefined : 'a test store', open };
    });
  }

  test('passes a sound store', () => check());

  test.each([
    ['has no description', /"it has a description/],
    ['gives null', /"a new job.*or undefined/],
    ['does not delete', /"puts.*'log\/0' is 'a', and should be missing/],
    ['keeps text', /"every byte/],
    ['keeps its owner in the process', /"opening a job fences.*succeeded/],
    ['throws a plain error', /"opening a job fences.*MicroBatchError of the code FENCED, and gave: Stale/],
    ['checks the owner before its transaction', /"a write that races/],
    ['counts sessions in two steps', /"of sessions.*2 of the two/],
    ['ignores case', /"jobs are kept apart/],
  ])('fails one that %s', (mistake, rule) => broken(check(mistake), rule));
});

test.each([
  [() => checkStore({ open() {} }), 'checkStore: store is'],
  [() => checkSink({ sink() {}, totals() {} }), 'checkSink: clear is missing'],
  [() => checkSource({ source() {}, apend() {} }), "checkSource: there is no option 'apend'"],
])('refuses what is no target (%#)', (check, message) => expect(check()).rejects.toThrow(message));
