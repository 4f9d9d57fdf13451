import { identity, pipe, throwError } from 'rxjs';
import {
  countByWindow,
  foreachBatch,
  mapRecords,
  mapWithState,
  memoryCheckpoint,
  slidingWindow,
} from 'rxjs-microbatch';
import { sink } from '../../../src/operators/sink.js';
import { virtualJob } from '../../support/virtual.js';

const sums = (name = 'sums') =>
  mapWithState((key, n, state) => (state.set((state.get() ?? 0) + n), [key, state.get()]), { name });
const window = (length) => slidingWindow({ length, name: 'recent' });
const exactSink = (name, write = () => {}) =>
  sink({ operator: 'testSink', name, exactlyOnce: true, open: () => ({ write }) });

let checkpoint, written;
beforeEach(() => {
  checkpoint = memoryCheckpoint();
  written = [];
});

function run(operator, { input = [['k', 1]], ...options } = {}) {
  const { job, run } = virtualJob({ checkpoint, ...options });
  return run(
    job.stream(input).pipe(
      operator,
      foreachBatch((batch) => written.push(...batch)),
    ),
  );
}

async function expectRefusal(running, code, message) {
  const before = written.length;
  await expect(running()).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
  expect(written).toHaveLength(before);
}

test('a new stateless step and a new named operator resume cleanly', async () => {
  await run(sums());
  await run(
    pipe(
      mapRecords(([key, n]) => [key, n * 10]),
      sums(),
      sums('second'),
    ),
  );
  expect(written).toEqual([
    ['k', 1],
    ['k', 11],
  ]);
});

test.each([
  [
    'a changed window',
    window('3s'),
    {},
    /'recent' as slidingWindow\({ length: 2000, slide: 1000 }\).*length: 3000.*discardState: \['recent'\]/,
  ],
  ['another operator under the name', countByWindow({ length: '2s', name: 'recent' }), {}, /now has countByWindow/],
  [
    'an interval that a window does not fit',
    window('2s'),
    { batchInterval: '3s' },
    /interval of 1000ms.*now has 3000ms.*'recent', 2000ms, is no multiple/,
  ],
  ['state that nothing claims', identity, {}, /'recent', which nothing in the job claims.*discardState/],
])('%s is refused with the way out, and the checkpoint stays whole', async (_, operator, options, message) => {
  await run(window('2s'));
  await expectRefusal(() => run(operator, options), 'CHECKPOINT_MISMATCH', message);
  await run(window('2s'));
  expect(written).toHaveLength(3);
});

test('discardState drops only the state that no longer fits, for good', async () => {
  await run(pipe(sums(), sums('old')));
  await run(sums(), { discardState: ['old', 'sums'] });
  await run(pipe(sums(), sums('old')));
  expect(written).toEqual([
    ['k', 1],
    ['k', 2],
    ['k', 3],
  ]);
});

test('a window that was refused at its first batch can be corrected', async () => {
  await expectRefusal(() => run(window(2500)), 'INVALID_OPTION', /not a multiple/);
  await run(window('2s'), { input: [] });
  expect(written).toEqual([
    ['k', 1],
    ['k', 1],
  ]);
});

test.each([
  ['an operator with no name', slidingWindow({ length: '1s' }), 'NAME_REQUIRED', /^slidingWindow needs a name/],
  ['an exactly-once sink with no name', exactSink(), 'NAME_REQUIRED', /^testSink needs a name/],
  ['two operators of one name', pipe(sums(), sums()), 'DUPLICATE_NAME', /named 'sums'/],
  ['two sinks of one name', pipe(exactSink('out'), exactSink('out')), 'DUPLICATE_NAME', /named 'out'/],
])('%s is refused under a checkpoint, and only there', async (_, operator, code, message) => {
  await expectRefusal(() => run(operator), code, message);
  await run(operator, { checkpoint: undefined });
  expect(written).toHaveLength(1);
});

test('a sink cannot be renamed while it may hold part of an unfinished batch', async () => {
  await expect(
    run(
      pipe(
        exactSink('out'),
        foreachBatch(() => throwError(() => 'crash')),
      ),
    ),
  ).rejects.toThrow('crash');
  await expectRefusal(() => run(exactSink('renamed')), 'CHECKPOINT_MISMATCH', /unfinished batch for 'out'/);
});

test('sinks get the same identity after a restart, and another from a fresh checkpoint', async () => {
  const identities = [];
  const recording = exactSink('out', (_, { identity }) => identities.push(identity));
  for (const store of [checkpoint, checkpoint, memoryCheckpoint()]) await run(recording, { checkpoint: store });
  expect(identities[0]).toEqual({ checkpoint: expect.stringMatching(/^[0-9a-f]{32}$/), sink: 'out' });
  expect(identities.map((identity) => identity.checkpoint === identities[0].checkpoint)).toEqual([true, true, false]);
});

test('a value that cannot be saved is an error that names the operator and the key', async () => {
  const keeping = mapWithState((_, __, state) => state.set(new (class Basket {})()), { name: 'baskets' });
  await expectRefusal(
    () => run(keeping),
    'UNSAVABLE_VALUE',
    /mapWithState 'baskets', at key 'k': an instance of Basket/,
  );
});

test('a record that cannot be written ahead is an error before any sink sees it', () =>
  expectRefusal(() => run(identity, { input: [() => 1] }), 'UNSAVABLE_VALUE', /written ahead.*a function/));

describe('a stored value', () => {
  async function tamper(change) {
    await run(sums());
    const session = checkpoint.open('test');
    const original = new Map(session.keys().map((key) => [key, session.get(key)]));
    original.delete('run');
    expect([...original.keys()].sort()).toEqual(['head', 'log/0']);
    for (const [key, value] of original) {
      for (const changed of change(value)) {
        checkpoint.open('test').write(new Map([...original, [key, changed]]));
        const error = await run(sums()).catch((error) => error);
        expect([key, error?.code, written.length]).toEqual([
          key,
          expect.stringMatching(/CHECKPOINT_DAMAGED|UNSUPPORTED_VERSION/),
          1,
        ]);
      }
    }
  }
  test('that is missing is refused', () => tamper(() => [undefined]));
  test('that is cut short is refused', () => tamper((value) => Array.from(value, (_, n) => value.subarray(0, n))));
  test('with any byte changed is refused', () =>
    tamper((value) => Array.from(value, (byte, n) => value.with(n, byte ^ 1))));

  test('of a newer version says to upgrade', async () => {
    await run(sums());
    const session = checkpoint.open('test');
    session.write(new Map([['head', session.get('head').with(3, 3)]]));
    await expectRefusal(() => run(sums()), 'UNSUPPORTED_VERSION', /format version 3.*Upgrade/);
  });
});
