import { of } from 'rxjs';
import * as mb from 'rxjs-microbatch';
import { processByKey } from 'rxjs-microbatch';
import { batchesOf, collectSync, marbleBatches } from 'rxjs-microbatch/testing';
import { marbles, thrownBy } from '../../support/virtual.js';
import { behind, counting, identity, keyed, runJob, scripted, spell } from '../event-time/support.js';

/** Emits a key once it has been silent for `gap`. */
const silence = (gap, options = {}) =>
  processByKey({
    name: 'silence',
    onRecord(_, __, { state, time, setTimer, clearTimer }) {
      if (state.get() !== undefined) clearTimer(state.get());
      state.set(time + gap);
      setTimer(time + gap);
    },
    onTimer(key, time, { state, emit }) {
      state.remove();
      emit(`${key}@${time}`);
    },
    ...options,
  });
const timed = { timestamp: identity };
const echo = (options = {}) =>
  processByKey({ ...timed, onRecord: (key, time, { emit }) => emit(key + time), ...options });
const every = (step, options = {}) =>
  processByKey({
    name: 'every',
    onRecord: (_, __, { time, setTimer }) => setTimer(time + step),
    onTimer: (_, time, { emit, setTimer }) => (emit(time), setTimer(time + step)),
    ...options,
  });
const run = (batches, ...operators) => collectSync(batchesOf(batches).pipe(...operators));

describe('by batch time', () => {
  test('a timer fires on time in a quiet stream, and the last when the input ends', () =>
    marbles(({ cold, expectObservable }) => {
      const input = marbleBatches({ a: keyed('a', 0), b: keyed('a', 0), c: [], d: [], e: keyed('e', 0) });
      const output = cold('a-b-c-d-e-|', input).pipe(silence(2000), mb.toRecords());
      expectObservable(output).toBe('------x---(y|)', { x: 'a@4000', y: 'e@7000' });
    }));

  test('and after skipEmpty', () => {
    expect(run([keyed('a', 0), [], [], []], mb.skipEmpty(), silence(2000))).toEqual([[], ['a@3000']]);
  });

  test('timers survive a restart, and those that came due in an outage fire once, in order', async () => {
    const checkpoint = mb.memoryCheckpoint();
    const script = [{ p: keyed('a', 0) }, { p: keyed('b', 0) }, { p: keyed('c', 0) }, { p: keyed('b', 0) }];
    const start = (startAt, ticks) =>
      runJob((job) => scripted(job, script, { endless: true }).pipe(silence(5000)), { checkpoint, startAt, ticks });
    expect((await start(0, 3)).output).toEqual({});
    expect(Object.values((await start(59_000, 2)).output)).toEqual([['a@6000', 'c@8000']]);
    const last = await start(61_000, 10);
    expect(Object.values(last.output)).toEqual([['b@64000']]);
    expect(last.progress.at(-1).state[0].entries).toBe(0);
  });

  test('batches that have no time are refused', () => {
    const input = of(mb.Batch.of(keyed('a', 0)), mb.Batch.of([]));
    expect(thrownBy(() => collectSync(input.pipe(silence(5)))).message).toContain('goes by batch time');
  });

  test('a delay in place of a time gets a warning', async () => {
    const operator = every(1e9, { onRecord: (_, __, { setTimer }) => setTimer(30_000), onTimer() {} });
    const { warnings } = await runJob((job) => job.stream(keyed('a', 0, 0)).pipe(operator), { startAt: 1.7e12 });
    expect(warnings).toEqual([expect.stringMatching(/set for 30000, which is in 1970.*add context.time/)]);
  });
});

describe('by event time', () => {
  test('a record waits for the watermark to reach it', () => {
    const batches = [keyed('a', 7, 3), keyed('a', 5, 10), keyed('a', 5, 16)];
    expect(run(batches, echo({ lateness: 5 }))).toEqual([[], ['a3', 'a5'], ['a5', 'a7', 'a10'], ['a16']]);
  });

  test('a record at the very time of a timer comes first, even in a later batch', () => {
    const batches = [keyed('a', 0), keyed('b', 10), keyed('a', 10), keyed('b', 20), keyed('b', 21)];
    expect(run(batches, silence(10, timed))).toEqual([[], [], [], [], ['a@20'], ['b@31']]);
  });

  test('late and invalid records are handed over and counted', async () => {
    const [onLate, onInvalid] = [jest.fn(), jest.fn()];
    const script = [{ p: keyed('a', 9) }, { p: keyed('a', 8, NaN, 9) }];
    const { output, late, invalid } = await runJob((job) => scripted(job, script).pipe(echo({ onLate, onInvalid })));
    expect([output, late, invalid]).toEqual([{ 1: ['a9'], 2: ['a9'] }, 1, 1]);
    expect(onLate.mock.calls).toEqual([[['a', 8], { timestamp: 8, watermark: 9 }]]);
    expect(onInvalid.mock.calls).toEqual([[['a', NaN], { timestamp: NaN }]]);
  });

  test('a partition that is behind holds back the timers of the others', async () => {
    const script = [5, 10, 15].map((time) => ({ p: keyed('b', time * 100), q: behind(keyed('a', time)) }));
    const { output } = await runJob((job) => scripted(job, script, { endless: true }).pipe(silence(10, timed)), {
      ticks: 3,
    });
    expect(output).toEqual({});
  });

  test('when everything falls silent, time runs on to the last timer and no further, through a restart', async () => {
    const checkpoint = mb.memoryCheckpoint();
    const quiet = new Array(20).fill({ p: [] });
    const script = [{ p: keyed('a', 1000) }, ...quiet, { p: keyed('b', 9500) }];
    const start = (startAt, ticks?) =>
      runJob((job) => scripted(job, script).pipe(silence(8000, { ...timed, idle: '2s' })), {
        checkpoint,
        startAt,
        ticks,
      });
    expect((await start(0, 4)).output).toEqual({});
    expect(await start(3_600_000)).toMatchObject({ output: { 10: ['a@9000'], 23: ['b@17500'] }, late: 0 });
  });

  test("a window downstream closes by this operator's watermark, though it emits nothing", async () => {
    const script = [1, 25, 28, 31].map((time) => ({ p: keyed('a', time) }));
    const firstOnly = echo({ lateness: 20, onRecord: (key, time, { emit }) => time === 1 && emit([key, time]) });
    const window = mb.eventTimeWindow({ ...counting, length: 10 });
    const { output } = await runJob((job) => scripted(job, script, { endless: true }).pipe(firstOnly, window), {
      ticks: 6,
    });
    expect(Object.entries(output).map(([id, [pair]]) => [id, spell(pair)])).toEqual([['4', 'a 0-10: 1']]);
  });

  test('a repeating timer ends with the input, and leaves nothing for a later run', async () => {
    const checkpoint = mb.memoryCheckpoint();
    const start = async (...times) => {
      const operator = every(10, { ...timed, onRecord: (_, time, { setTimer }) => time === 0 && setTimer(10) });
      return Object.values(
        (await runJob((job) => job.stream(keyed('a', ...times)).pipe(operator), { checkpoint })).output,
      );
    };
    expect(await start(0, 25)).toEqual([[10, 20], [30]]);
    expect(await start(55)).toEqual([]);
  });

  test('a repeating timer that has far to go takes several batches, and holds back what follows', async () => {
    const END = 1_200_000;
    const script = [
      {
        p: [
          ['a', 0],
          ['b', END - 1],
          ['b', END],
        ],
      },
      { p: [] },
      { p: [] },
    ];
    const ticking = processByKey({
      ...timed,
      maxJump: 2 * END,
      onRecord: (key, time, { emit, setTimer }) => (key === 'a' ? setTimer(1) : emit(['b', time])),
      onTimer: (key, time, { emit, setTimer }) => (time % 1000 === 0 && emit([key, time]), setTimer(time + 1)),
    });
    const window = mb.eventTimeWindow({ ...counting, length: END });
    const { output, late, warnings } = await runJob(
      (job) => scripted(job, script, { endless: true }).pipe(ticking, window),
      { ticks: 3 },
    );
    expect([Object.keys(output), output[2].map(spell), late]).toEqual([
      ['2'],
      [`a 0-${END}: 1199`, `b 0-${END}: 1`],
      0,
    ]);
    expect(warnings).toEqual([expect.stringContaining('The rest fire in later batches')]);
  });
});

test.each([[{}], [timed]])("it starts from `initial`, and emits into the key's partition: %j", (time) => {
  const onRecord = (key, _, { state, emit }) => emit(`${key}${state.get() ?? 0}`);
  const operator = processByKey({ ...time, onRecord, initial: [['b', 7]], partitions: 4 });
  const parts = run([['a', 'b', 'c'].map((key) => [key, 1])], operator, mb.glom())[0];
  expect(parts).toEqual(
    [0, 1, 2, 3].map((n) => ['a0', 'b7', 'c0'].filter(([key]) => mb.partitionForKey(key, 4) === n)),
  );
});

test.each([[{}], [timed]])('what was emitted stays as it was when the state changes in place: %j', (time) => {
  function onRecord(key, n, { state, emit }) {
    const cart = state.get() ?? { items: [] };
    cart.items.push(n);
    emit([key, cart.items]);
    if (cart.items.length === 2) cart.items.length = 0;
    state.set(cart);
  }
  const output = run([keyed('a', 1, 2, 3), keyed('a', 4)], processByKey({ ...time, onRecord })).flat();
  expect(output).toEqual(keyed('a', [1], [1, 2], [3], [3, 4]));
});

test('a checkpoint that went by one kind of time is refused for the other', async () => {
  const checkpoint = mb.memoryCheckpoint();
  const start = (options) => runJob((job) => job.stream(keyed('a', 1)).pipe(silence(5, options)), { checkpoint });
  await start({});
  await expect(start(timed)).rejects.toMatchObject({ code: 'CHECKPOINT_MISMATCH' });
});

describe.each([
  ['batch', {}],
  ['event', timed],
])('by %s time, a mistake is refused:', (_, time) => {
  const onTimer = () => {};
  const setting = (value) => (_, __, context) => context.setTimer(value);

  test.each([
    ['a timer with no onTimer', { onRecord: setting(5) }, 'there is no onTimer'],
    [
      'a timer for NaN',
      { onRecord: setting(NaN), onTimer },
      'setTimer was given NaN. Pass milliseconds since the epoch',
    ],
    ['a timer for a duration', { onRecord: setting('30s'), onTimer }, "setTimer was given '30s'"],
    ['a timer that sets itself', { onRecord: setting(5), onTimer: setting(5) }, 'could go on for ever'],
    ['an async onRecord', { onRecord: async () => {} }, 'mapRecordsAsync'],
    ['an async onTimer', { onRecord: setting(5), onTimer: async () => {} }, 'mapRecordsAsync'],
  ])('%s', (_, functions, message) => {
    expect(() => run([keyed('a', 1)], processByKey({ ...time, ...functions }))).toThrow(message);
  });

  test('a record that is no pair, or a key that cannot be compared', () => {
    const operator = processByKey({ ...time, onRecord() {} });
    expect(thrownBy(() => run([['ab']], operator)).code).toBe('INVALID_RECORD');
    expect(thrownBy(() => run([keyed(undefined, 1)], operator)).code).toBe('INVALID_KEY');
  });

  test('a context that is used after its call', () => {
    let kept;
    run([keyed('a', 1)], processByKey({ ...time, onRecord: (_, __, context) => (kept = context).state.get() }));
    for (const use of [kept.emit, kept.setTimer, kept.clearTimer, kept.state.get, kept.state.set, kept.state.remove])
      expect(() => use(1)).toThrow('after its function had returned');
  });
});

test.each([
  [{}, 'onRecord is missing'],
  [{ onRecord() {}, onTimer: 5 }, 'onTimer is 5'],
  [{ onRecord() {}, lateness: '1s' }, 'lateness is about event time. Pass timestamp too'],
  [{ onRecord() {}, timeout: '1s' }, "there is no option 'timeout'"],
])('the options %j are refused', (options, message) => {
  expect(thrownBy(() => processByKey(options))).toMatchObject({
    code: 'INVALID_OPTION',
    message: expect.stringContaining(message),
  });
});
