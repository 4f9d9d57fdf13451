// Random programs of timers, against a model that has the whole input at once. Every batch crashes before its commit.
import fc from 'fast-check';
import { eventTimeWindow, keyBy, processByKey } from 'rxjs-microbatch';
import { counting, runCrashing, runJob, scripted } from '../event-time/support.js';

const KEYS = ['a', 1, '1', ['a', 1]];
const LATENESS = 10;
const int = (min, max) => fc.integer({ min, max });
const check = (...parts) => fc.assert(fc.asyncProperty(...parts), { seed: 17, numRuns: 40 });

/** Each value says which timers to set and clear. A timer sets another while its key's count is odd. */
const program = (unit) => ({
  onRecord(key, { set, clear, forget }, { state, time, emit, setTimer, clearTimer }) {
    if (!state.get()) state.set({ count: 0 });
    emit([key, 'record', time, ++state.get().count]);
    for (const delay of set) setTimer(time + delay * unit);
    for (const delay of clear) clearTimer(time + delay * unit);
    if (forget) state.remove();
  },
  onTimer(key, due, { state, time, emit, setTimer, clearTimer }) {
    const { count } = state.get() ?? { count: 0 };
    emit([key, `timer ${due}`, time, count]);
    if (count % 2 === 1) setTimer(due + 4 * unit);
    if (count % 3 === 1) clearTimer(due + unit);
  },
});

const events = fc.array(
  fc.record({
    key: fc.constantFrom(...KEYS),
    time: int(0, 50),
    delay: int(0, LATENESS),
    skip: fc.constantFrom(0, 0, 0, 1, 2),
    set: fc.array(int(-2, 12), { maxLength: 3 }),
    clear: fc.array(int(-2, 12), { maxLength: 4 }),
    forget: fc.constantFrom(false, false, true),
  }),
  { minLength: 1, maxLength: 25, size: 'max' },
);

function inBatches(all) {
  const batches = [[]];
  for (const event of all.toSorted((a, b) => a.time + a.delay - b.time - b.delay)) {
    for (let n = 0; n < event.skip; n++) batches.push([]);
    batches.at(-1).push([event.key, event]);
  }
  return batches;
}

function naive({ onRecord, onTimer }) {
  const states = new Map();
  const outputs = [];
  let timers = [];
  let now = -Infinity;
  let ended = false;
  const other = (key, time) => (timer) => timer.key !== key || timer.time !== time;
  const contextOf = (key, time) => ({
    time: (now = Math.max(now, time)),
    state: { get: () => states.get(key), set: (state) => states.set(key, state), remove: () => states.delete(key) },
    emit: (output) => outputs.push(output),
    setTimer: (time) => !ended && timers.every(other(key, time)) && timers.push({ key, time }),
    clearTimer: (time) => (timers = timers.filter(other(key, time))),
  });
  function fire(isDue, from = -Infinity) {
    while (timers.sort((a, b) => a.time - b.time).length > 0 && isDue(timers[0].time)) {
      const { key, time } = timers.shift();
      onTimer(key, time, contextOf(key, Math.max(from, time)));
    }
  }
  return {
    fire,
    record: ([key, value], time) => onRecord(key, value, contextOf(key, time)),
    end: (from?) => ((ended = true), fire(() => true, from), outputs),
  };
}

/** The order between keys is not promised. */
const byKey = (outputs) =>
  KEYS.map((key) => outputs.filter((output) => JSON.stringify(output[0]) === JSON.stringify(key)));
const scriptOf = (batches) => batches.map((p) => ({ p }));
const byEventTime = { ...program(1), name: 'process', timestamp: ({ time }) => time, lateness: LATENESS };

async function crashing(batches, operator) {
  const { attempts, replays } = await runCrashing((job) => scripted(job, scriptOf(batches)).pipe(operator));
  expect(replays).toEqual(attempts);
  return byKey(Object.values(replays).flat());
}

test('by event time, neither the order of arrival nor the batches make a difference', () =>
  check(events, int(1, 3), async (all, partitions) => {
    const batches = inBatches(all);
    const model = naive(byEventTime);
    for (const pair of batches.flat().sort((a, b) => a[1].time - b[1].time)) {
      model.fire((time) => time < pair[1].time);
      model.record(pair, pair[1].time);
    }
    model.fire((time) => time < Math.max(...all.map((event) => event.time)));
    expect(await crashing(batches, processByKey({ ...byEventTime, partitions }))).toEqual(byKey(model.end()));
  }));

test('by batch time, timers fire after the records of the first batch that reaches them', () =>
  check(events, async (all) => {
    const batches = inBatches(all);
    const model = naive(program(300));
    batches.forEach((pairs, n) => {
      const now = (n + 1) * 1000;
      for (const pair of pairs) model.record(pair, now);
      model.fire((time) => time <= now, now);
    });
    const expected = byKey(model.end((batches.length + 1) * 1000));
    expect(await crashing(batches, processByKey({ ...program(300), name: 'process' }))).toEqual(expected);
  }));

test('a window downstream needs no lateness of its own', () =>
  check(events, async (all) => {
    const outputs = (job) => scripted(job, scriptOf(inBatches(all))).pipe(processByKey(byEventTime));
    const window = eventTimeWindow({ ...counting, timestamp: (output) => output[2], length: 1 });
    const direct = await runJob(outputs);
    const { output, late } = await runJob((job) =>
      outputs(job).pipe(
        keyBy(() => 'all'),
        window,
      ),
    );
    const counted = Object.values(output)
      .flat()
      .reduce((sum, [, { value }]) => sum + value, 0);
    expect([counted, late]).toEqual([Object.values(direct.output).flat().length, 0]);
  }));
