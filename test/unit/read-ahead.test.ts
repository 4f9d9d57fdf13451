import fs from 'node:fs';
import { tmpdir } from 'node:os';
import v8 from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { splitEvenly } from '../../src/batch/plan.js';
import { readerFor } from '../../src/clients/formats/read-options.js';
import { PartitionReader } from '../../src/clients/kafka/partition-reader.js';
import { isSpilled, spansOf } from '../../src/clients/kafka/record-span.js';
import { borrow, giveBack } from '../../src/clients/spare-buffers.js';
import { Spill } from '../../src/clients/spill.js';
import { Check } from '../../src/common/check.js';
import { measureHeap } from '../../src/common/heap.js';
import { Backlog } from '../../src/sources/files/backlog.js';
import { groupOf, partOf, spanOf, whereIs } from '../../src/sources/files/group.js';
import { partitionsOf } from '../../src/sources/files/partitions.js';
import { readFile } from '../../src/sources/files/read-file.js';
import { RangeDecoder } from '../../src/sources/kafka/range-decoder.js';
import { MemoryGauge } from '../../src/sources/memory-gauge.js';
import { ReadAhead } from '../../src/sources/read-ahead.js';
import { Scale } from '../../src/sources/scale.js';
import { until } from '../support/until.js';
import { batchOf, decoderOf, readerOf } from './kafka/batches.js';

const MIB = 2 ** 20;
const disk = new Spill((why) => {
  throw new Error(why);
});

jest.mock('../../src/common/heap.js', () => ({ measureHeap: jest.fn() }));

beforeEach(() =>
  jest.mocked(measureHeap).mockImplementation(jest.requireActual('../../src/common/heap.js').measureHeap),
);
afterEach(() => jest.restoreAllMocks());

function heapOf(limit, used = 0) {
  jest.mocked(measureHeap).mockReturnValue({ limit: limit * MIB, used: used * MIB, young: 0 });
}

function readAheadWith(options = {}) {
  heapOf(4096);
  const warn = jest.fn();
  const settings = { interval: 1000, fixed: undefined, least: 32 * MIB, inMemory: 48 * MIB, warn, ...options };
  const readAhead = new ReadAhead(settings);
  /** The limit after a batch. Sizes are in MiB. */
  const after = ({ taken, decoded = 0, left = 0, held = 0, took = 1, late = 0, job = readAhead, ...rest }) => {
    const { read = taken - decoded, perByte = 1 } = rest;
    const usage = { read: read * MIB, perByte };
    const size = { taken: taken * MIB, decoded: decoded * MIB, left: left * MIB, held: held * MIB };
    readAhead.observe(job, { ...size, ...usage }, { processingTime: took, schedulingDelay: late });
    return Math.round(readAhead.limit / MIB);
  };
  return { readAhead, after, warn };
}

describe('the limit on reading ahead', () => {
  test.each([
    ['grows to what fits the interval', { taken: 32, took: 170 }, 160],
    ['grows tenfold at most', { taken: 32 }, 320],
    ['only doubles if the batch had another limit', { taken: 20, left: 30 }, 40],
    ['falls after a slow batch', { taken: 400, took: 1700 }, 200],
    ['falls when the job is late', { taken: 400, took: 850, late: 850 }, 200],
    ['never falls below where it started', { taken: 32, took: 60_000 }, 32],
    ['stays low for a program that holds its batches', { taken: 32, held: 32 }, 48],
    ['grows by a trial amount if the records were in memory anyway', { taken: 32, decoded: 32 }, 64],
    ['then goes by what that amount took', { taken: 64, decoded: 32, held: 24 }, 96],
    ['does not grow after a batch that nobody read', { taken: 32, read: 0 }, 32],
    ['stops where compressed records would fill the heap', { taken: 32, perByte: 32 }, 102],
  ])('%s', (_, batch, limit) => {
    expect(readAheadWith().after(batch)).toBe(limit);
  });

  test('falls as state fills the heap', () => {
    const { after } = readAheadWith();
    expect([0, 300, 400].map((used) => (heapOf(1000, used), after({ taken: 200 })))).toEqual([800, 200, 32]);
  });

  test('that has fallen holds for what was read before, but not in the last batch of a run', () => {
    const { readAhead, after } = readAheadWith();
    after({ taken: 32 });
    const backlog = new Backlog(readAhead, Infinity);
    const group = (n) => groupOf({ records: [n] }, n, MIB);
    for (let n = 0; n < 256; n++) backlog.add({ file: { id: 'a', taken: n + 1 }, group: group(n) });
    expect(backlog.fitsOneBatch).toBe(true);
    after({ taken: 32, held: 100 });
    expect(backlog.fitsOneBatch).toBe(false);
    const batches = [backlog.take(false), backlog.take(false, true)];
    expect(batches.map(({ portions }) => portions.length)).toEqual([64, 192]);
  });

  test('keeps little in memory while batches are grown, and prompts collections that free their files', () => {
    const { readAhead, after } = readAheadWith();
    const prompts = jest.spyOn(globalThis, 'ArrayBuffer').mockImplementation(() => ({}));
    const seen = (taken) => (after({ taken }), [readAhead.overflows(10 * MIB), prompts.mock.calls.length]);
    expect([36, 100, 100, 36].map(seen)).toEqual([
      [false, 0],
      [true, 0],
      [true, 1],
      [false, 1],
    ]);
  });

  test.each([
    ['warns once of a batch that is filling the heap', [100, 2000, 2500, 3000], 1],
    ['does not blame a batch for a heap that state has filled', [2500, 2600, 3000], 0],
  ])('%s', (_, used, warnings) => {
    const { readAhead, warn } = readAheadWith();
    const gauge = readAhead.gauge();
    for (const mib of used) Array.from((heapOf(4096, mib), gauge.read(MIB, [])));
    expect(warn.mock.calls).toEqual(
      Array(warnings).fill([expect.stringMatching(/2400 of the heap's 4096 MiB.*maxBufferBytes/)]),
    );
  });

  test('goes back when the backlog is over', () => {
    const { after } = readAheadWith();
    expect([after({ taken: 32 }), after({ taken: 0 })]).toEqual([320, 32]);
  });

  test('prompts one collection when a backlog is over, and none for a lull in it', () => {
    const { after } = readAheadWith();
    let now = 0;
    jest.spyOn(performance, 'now').mockImplementation(() => now);
    const prompts = jest.spyOn(globalThis, 'ArrayBuffer').mockImplementation(() => ({}));
    const counts = [40, 0, 40, 0, 0, 0, 0].map((taken) => ((now += 1000), after({ taken }), prompts.mock.calls.length));
    expect(counts).toEqual([0, 0, 0, 0, 1, 1, 1]);
  });

  test('is the sum for the tasks that share it', () => {
    const { readAhead, after } = readAheadWith();
    const [a, b] = [{}, {}];
    expect([after({ taken: 10, job: a }), after({ taken: 20, job: b })]).toEqual([100, 300]);
    readAhead.forget(b);
    expect(readAhead.limit).toBe(100 * MIB);
  });

  test('stays low for many tasks that each hold a little', () => {
    const { after } = readAheadWith();
    const limits = Array.from({ length: 32 }, (_, n) => (heapOf(4096, n), after({ taken: 1, held: 1, job: {} })));
    expect(limits.at(-1)).toBe(48);
  });

  test('that the user has set holds, and only a larger replay goes to disk', () => {
    const { readAhead, after } = readAheadWith({ fixed: 100 * MIB });
    expect(after({ taken: 100 })).toBe(100);
    expect(readAhead.overflows(300 * MIB)).toBe(false);
    expect([readAhead.overflows(110 * MIB, true), readAhead.overflows(300 * MIB, true)]).toEqual([false, true]);
  });

  test.each([
    ['is nearly full', { bavail: 1 }, 'less than 2 GiB free'],
    ['is in memory', { type: 0x01021994 }, 'kept in memory'],
  ])('keeps to memory while the temporary folder %s, and says so once', (_, stats, why) => {
    const { readAhead, after, warn } = readAheadWith();
    let now = 0;
    jest.spyOn(performance, 'now').mockImplementation(() => now);
    const statfs = jest.spyOn(fs, 'statfsSync').mockReturnValue({ type: 1, bsize: 4096, bavail: 2 ** 30, ...stats });
    for (; now < 60_000; now += 20_000) {
      expect(readAhead.spill(Buffer.from('a'))).toBeUndefined();
      expect([after({ taken: 32 }), readAhead.overflows(100 * MIB)]).toEqual([48, false]);
    }
    expect(warn.mock.calls).toEqual([[expect.stringMatching(new RegExp(`${why}.*TMPDIR`))]]);

    statfs.mockReturnValue({ type: 1, bsize: 4096, bavail: 2 ** 30 });
    expect(String(readAhead.spill(Buffer.from('a'))())).toBe('a');
    expect(after({ taken: 32 })).toBe(320);
  });
});

test('the gauge sees buffers that a program keeps', () => {
  const gauge = new MemoryGauge();
  const kept = Array.from({ length: 64 }, () => ([...gauge.read(MIB, [])], new ArrayBuffer(16 * MIB)));
  expect(gauge.usage().held).toBeGreaterThan((kept.length * 16 * MIB) / 4);
});

test.each([
  ['text', 'string', 'a'.repeat(1000), 1000],
  ['text with one wide character', 'string', '山'.padEnd(1000), 2000],
  ['empty objects', 'json', JSON.stringify(Array(333).fill({})), 333 * 32],
  ["what a program's own decoder makes", () => Array(1000).fill(0.5), 'a', 8000],
])('the gauge weighs Kafka records as the heap holds them: %s', async (_, value, text, leastEach) => {
  const bytes = await batchOf(Array(2000).fill({ value: text }), { compression: 'gzip' });
  const spans = (await readerOf(bytes)).take();
  const gauge = new MemoryGauge();
  const decoder = new RangeDecoder({ key: 'string', value, headers: 'raw' }, {}, {}, new AbortController().signal);
  const [{ messages }] = await decoder.decode([{ range: { topic: 't', partition: 0 }, spans }], gauge);
  expect(gauge.usage()).toMatchObject({ read: 0, perByte: 0 });
  messages.forEach(() => {});
  expect(gauge.usage().read).toBe(bytes.length);
  expect(gauge.usage().perByte * bytes.length).toBeGreaterThan(2000 * leastEach);
});

test('the gauge weighs the messages that a search for dead letters has decoded already', async () => {
  const bytes = await batchOf(Array(5000).fill({ value: JSON.stringify(Array(10).fill({})) }));
  const gauge = new MemoryGauge();
  const settings = { key: 'string', value: 'json', headers: 'raw', deadLetter() {} };
  const decoder = new RangeDecoder(settings, { deliver() {} }, {}, new AbortController().signal);
  const parts = [{ range: { topic: 't', partition: 0 }, spans: (await readerOf(bytes)).take() }];
  (await decoder.decode(parts, gauge))[0].messages.forEach(() => {});
  expect(gauge.usage().perByte * bytes.length).toBeGreaterThan(5000 * 10 * 32);
});

test('a collection that hides growth in some stretches does not make records lighter', () => {
  const used = [0, 10, 10, 10, 30, 30, 30, 5, 5, 5, 12, 12];
  jest.spyOn(v8, 'getHeapStatistics').mockImplementation(() => ({ used_heap_size: used.shift() * MIB }));
  const scale = new Scale();
  const seen = [0, 1, 2, 3].map(() => ([...scale.weigh(MIB, [[1]], ({ length }) => length)], scale.perByte));
  expect(seen).toEqual([10, 20, 20, 20]);
});

test('nothing is spilled on Cloud Run until TMPDIR names a folder', () => {
  const failures = [];
  const put = () => new Spill((why) => failures.push(why)).put(Buffer.from('a'));
  const folder = tmpdir();
  jest.replaceProperty(process, 'env', { K_SERVICE: 'totals' });
  expect([put(), failures]).toEqual([undefined, [expect.stringContaining('kept in memory')]]);
  process.env.TMPDIR = folder;
  expect(String(put()())).toBe('a');
});

test('a write that the disk refuses leaves what was spilled before it readable', () => {
  const failures = [];
  const spill = new Spill((why) => failures.push(why));
  const first = spill.put(Buffer.from('first'));
  jest.spyOn(fs, 'writeSync').mockImplementationOnce(() => {
    throw new Error('ENOSPC');
  });
  expect([spill.put(Buffer.from('second')), failures]).toEqual([undefined, ['ENOSPC']]);
  expect(String(first())).toBe('first');
});

test('a file is written over once nothing can read it, and not before', async () => {
  v8.setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const put = (text) => new Spill(() => {}).put(Buffer.from(text));
  const kept = put('kept');
  const opened = jest.spyOn(fs, 'openSync');
  const reused = await until(() => {
    collect();
    opened.mockClear();
    const read = put('other');
    return opened.mock.calls.length === 0 && read;
  });
  expect([String(kept()), String(reused())]).toEqual(['kept', 'other']);
});

test('a buffer is lent again only if it was borrowed and has been given back', () => {
  const [first, foreign] = [borrow(20 * MIB), Buffer.alloc(20 * MIB)];
  for (const bytes of [foreign, first.subarray(5, 9), first]) giveBack(bytes);
  const next = [borrow(MIB), borrow(19 * MIB), borrow(19 * MIB)];
  expect(
    next.map(({ buffer, length }) => [buffer === first.buffer || buffer === foreign.buffer, length / MIB]),
  ).toEqual([
    [false, 1],
    [true, 19],
    [false, 19],
  ]);
});

test.each(['string', 'json', 'buffer', (bytes) => bytes])(
  'messages from disk outlast the buffers that they came through, with readers side by side: %s',
  async (value) => {
    const reader = new PartitionReader({ topic: 't', partition: 0, start: { offset: 0 }, onLoss() {} }, () => {});
    const texts = Array.from({ length: 2400 }, (_, n) => JSON.stringify({ n, pad: String(n).padEnd(1000, '.') }));
    for (let from = 0; from < texts.length; from += 400) {
      const bytes = await batchOf(
        texts.slice(from, from + 400).map((value) => ({ value })),
        { baseOffset: from },
      );
      const fetched = { bytes, end: texts.length, aborted: [], leaderEpoch: -1 };
      expect(await reader.append(fetched, false, (bytes) => (from === 800 ? undefined : disk.put(bytes)))).toBe(
        from === 800,
      );
    }
    const decoder = new RangeDecoder({ key: 'string', value, headers: 'raw' }, {}, {}, new AbortController().signal);
    const parts = [{ range: { topic: 't', partition: 0 }, spans: reader.takeHeld() }];
    const [{ messages }] = await decoder.decode(parts, new MemoryGauge());
    const passes = [[], []];
    messages.forEach((message) => {
      if (passes[0].push(message) === 10) messages.forEach((again) => void passes[1].push(again));
    });
    const textOf = (message) => (value === 'json' ? JSON.stringify(message.value) : String(message.value));
    expect(passes.map((pass) => pass.map(textOf))).toEqual([texts, texts]);
  },
);

test('a Kafka reader gives the same whichever of its fetches are on disk', async () => {
  const fetch = fc.record({
    counts: fc.array(fc.integer({ min: 1, max: 5 }), { minLength: 1, maxLength: 3 }),
    compression: fc.constantFrom('none', 'gzip'),
    onDisk: fc.boolean(),
  });
  const take = fc.record({
    records: fc.nat(12),
    before: fc.oneof(fc.nat(40), fc.constant(Infinity)),
    maxDecoded: fc.constantFrom(Infinity, Infinity, 40),
  });
  let spilled = 0;
  const property = fc.asyncProperty(fc.array(fetch), fc.array(take), fc.nat(60), async (fetches, takes, stopAt) => {
    const readers = [0, 1].map(
      () => new PartitionReader({ topic: 't', partition: 0, start: { offset: 0 }, stopAt, onLoss() {} }, () => {}),
    );
    let offset = 0;
    for (const { counts, compression, onDisk } of fetches) {
      const batches = [];
      for (const count of counts) {
        const records = Array.from({ length: count }, (_, n) => ({ value: String(offset + n) }));
        batches.push(await batchOf(records, { baseOffset: offset, compression }));
        offset += count;
      }
      const fetched = { bytes: Buffer.concat(batches), end: 1000, aborted: [], leaderEpoch: -1 };
      await readers[0].append(fetched, false);
      await readers[1].append(fetched, false, (bytes) => (onDisk ? disk.put(bytes) : undefined));
    }
    const all = [];
    for (const { records, ...limits } of [...takes, { records: Infinity }]) {
      const [plain, mixed] = readers.map((reader) => {
        const held = reader.takeHeld(records, limits);
        spilled += held.filter(isSpilled).length;
        const messages = [...decoderOf({ value: 'string' }).chunks([...spansOf(held)])].flat();
        return { messages, position: reader.position, records: reader.records, bytes: reader.bytes };
      });
      expect(mixed).toEqual(plain);
      all.push(...mixed.messages.map(({ value }) => Number(value)));
    }
    expect(all).toEqual([...Array(Math.min(offset, stopAt)).keys()]);
    expect(readers.map(({ memory }) => memory)).toEqual([0, 0]);
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
  expect(spilled).toBeGreaterThan(0);
});

describe('records from files', () => {
  async function groupsOf(format, text, overflow?) {
    const files = {
      read: async function* () {
        yield Buffer.from(text);
      },
    };
    const reader = readerFor(new Check('fileStream'), { format });
    const directory = { fs: files, reader, addsValues: format !== 'text', ownFormat: typeof format === 'function' };
    const file = { path: 'day=1/a', place: 'day=1/a', size: text.length };
    const options = { logger: console, signal: new AbortController().signal, overflow };
    const groups = [];
    for await (const group of readFile(directory, file, 1, options)) groups.push(group);
    return groups;
  }
  const toDisk = (bytes) => disk.put(bytes());
  const contents = (groups) =>
    groups.flatMap((group) =>
      [...group.records()].map((record, n) => [whereIs(spanOf({ file: {}, group }), n), record]),
    );

  test.each([
    ['text', 'a\n\n\ufeffé \0山 😀\r\nlast'],
    ['jsonl', '0\n\n{"id":12345678901234567890,"n":-0}\n"\\ud800"\n{"day":2}\n'],
    ['json', '[0,\n{"a":\n[1,null]},\n"b"]'],
    ['csv', 'name,note\nann,x\nbob,"two\nlines"\neve,é\n'],
  ])('in %s are the same from disk, on the same lines', async (format, text) => {
    const [plain, spilled] = [await groupsOf(format, text), await groupsOf(format, text, toDisk)];
    expect(new Set(spilled.map(({ onDisk }) => onDisk))).toEqual(new Set([true]));
    expect(contents(spilled)).toEqual(contents(plain));
    expect(contents([partOf(spilled[0], 1)])).toEqual(contents([partOf(plain[0], 1)]));
  });

  test('can be taken one at a time from a large group on disk', () => {
    const numbers = [...Array(50_000).keys()];
    let group = { ...groupOf({ records: numbers, lines: numbers }, 0, 1), onDisk: true };
    while (group.count > 2) group = partOf(group, 1);
    expect(contents([partOf(group, 0, 1)])).toEqual([['line 49998', 49_998]]);
  });

  test("in a program's own format stay in memory", async () => {
    const own = new URL('file:///a');
    const [group] = await groupsOf(() => [0, own], 'x', toDisk);
    expect(group.records()[0]).toBe(own);
  });

  test('are cut into partitions as one array would be, however they are grouped', () => {
    const lists = fc.array(fc.array(fc.nat(), { minLength: 1 }));
    const property = fc.property(lists, fc.integer({ min: 1, max: 9 }), (groups, count) => {
      const portions = groups.map((records) => ({ file: {}, group: groupOf({ records }, 0, 1) }));
      const collected = (partitions) => partitions.map((partition) => [partition.count(), partition.collect()]);
      expect(collected(partitionsOf(portions, count, {}))).toEqual(collected(splitEvenly(groups.flat(), count)));
    });
    fc.assert(property, { seed: 1 });
  });
});
