import { createJob, foreachRecord, mapRecords } from 'rxjs-microbatch';
import { shuffleByKey } from 'rxjs-microbatch/kafka';
import { Partition } from '../../../src/batch/partition.js';
import { firstUntaken, Mailbox } from '../../../src/partitioned/shuffle/mailbox.js';
import { decodeHeader, decodePairs } from '../../../src/partitioned/shuffle/messages.js';
import { shuffleIn } from '../../../src/partitioned/shuffle/options.js';
import { Packer } from '../../../src/partitioned/shuffle/packer.js';
import { pick } from '../../../src/partitioned/shuffle/pick.js';
import { Throttle } from '../../../src/partitioned/shuffle/throttle.js';
import { encodeValue } from '../../../src/state/codec.js';
import { seeded } from '../../chaos/random.js';
import { thrownBy } from '../../support/virtual.js';

test('in a plain job, pairs pass through in their own batch, with no name or broker', async () => {
  const [job, seen] = [createJob({ batchInterval: 10 }), []];
  const shuffled = job.stream(['a', 'b']).pipe(
    mapRecords((key) => [key, 1]),
    shuffleByKey(),
  );
  await job.run(shuffled.pipe(foreachRecord((pair) => void seen.push(pair))));
  expect(seen.join(' ')).toBe('a,1 b,1');
});

describe('what a topic holds', () => {
  const [key, value] = [
    '0b0804010704672f6279040204e807040004010704696e2f300c0107087369626c696e67730b0107056f74686572',
    '0701610c0107016e0401',
  ];

  test('format 1 is written and read', () => {
    const packer = new Packer(1);
    packer.add(Partition.of([['a', { n: 1 }]]), 'in/0');
    const from = { shuffle: 'g/by', sender: 2, time: 1000 };
    const messages = [...packer.messages(0, from, { siblings: ['other'] })];
    const hex = (bytes) => Buffer.from(bytes).toString('hex');
    expect(messages.map((message) => [hex(message.key), hex(message.value)])).toEqual([[key, value]]);
    expect(decodeHeader(Buffer.from(key, 'hex'))).toEqual({
      ...from,
      sequence: 0,
      count: 1,
      origin: 'in/0',
      closing: { siblings: ['other'] },
    });
    expect(decodePairs(Buffer.from(value, 'hex'), 1)).toEqual([['a', { n: 1 }]]);
  });

  test('a later format is refused', () => {
    expect(thrownBy(() => decodeHeader(encodeValue([2, 'g/by'])))).toMatchObject({ code: 'UNSUPPORTED_VERSION' });
  });

  test('names that Kafka would refuse give topics that it takes, and that differ', () => {
    const topics = ['a b', 'a/b', 'a_b', 'é'.repeat(300)].map((name) => shuffleIn('group', { name }).topic);
    expect(new Set(topics.filter((topic) => /^[\w.-]{1,249}$/.test(topic))).size).toBe(4);
  });
});

test.each([1, 2, 3, 4, 5, 6, 7, 8])(
  "seed %i: each sender's bytes are taken once and in order, through restarts",
  (seed) => {
    const random = seeded(seed);
    // Three senders write side by side. A message with no pairs is the start of a large one.
    const sequences = [0, 0, 0];
    const log = Array.from({ length: 203 }, (_, offset) => {
      const last = offset >= 200;
      const [sender, kind] = last ? [offset - 200, 0] : [random.below(3), random.below(4)];
      const message = { offset, sender, time: 0, sequence: sequences[sender]++, bytes: Uint8Array.of(offset) };
      if (kind === 0) sequences[sender] = 0;
      return { ...message, count: kind === 1 ? 0 : 1 + random.below(5), closing: kind === 0 ? {} : undefined };
    });

    let cursor = { until: 0, left: new Map() };
    let [mailbox, added] = [new Mailbox(cursor), 0];
    const taken = [];
    while (firstUntaken(cursor) < log.length) {
      if (random.below(5) === 0) [mailbox, added] = [new Mailbox(cursor), firstUntaken(cursor)];
      for (let more = random.below(20); more > 0 && added < log.length; more--) mailbox.add(log[added++]);
      const tray = { name: 'by', mailbox, budget: random.below(12), held: false, lastFrom: () => undefined, taken: [] };
      pick([tray]);
      const [before, offsetsOf] = [cursor, (pieces) => pieces.flatMap(({ bytes }) => [...bytes]).sort()];
      cursor = mailbox.cursor(added);

      const replay = new Mailbox(before);
      for (const message of log.slice(firstUntaken(before), cursor.until)) replay.add(message);
      expect(offsetsOf(replay.takeUpTo(cursor))).toEqual(offsetsOf(tray.taken));
      taken.push(...tray.taken);
    }
    const bySender = (pieces) =>
      [0, 1, 2].map((n) => pieces.flatMap(({ sender, bytes }) => (sender === n ? [...bytes] : [])));
    expect(bySender(taken)).toEqual(bySender(log));
  },
);

describe('the input is slowed to the pace of the stage after the shuffle', () => {
  /** An endless input, and a stage that takes `capacity` records a batch, whose commits are heard `latency()` later. */
  function simulate(interval: number, capacity: number, latency: (now: number) => number) {
    let [now, sent, read, heard, mostWaiting, readByHalf] = [0, 0, 0, 0, 0, 0];
    const throttle = new Throttle(interval, 5 * interval, () => now);
    const commits = [];
    for (let batch = 0; batch < 2000; batch++, now += interval) {
      if (batch === 1000) readByHalf = read;
      commits.push({ offset: (read = Math.min(sent, read + capacity)), at: now + latency(now) });
      while (commits[0]?.at <= now) heard = commits.shift().offset;
      throttle.acknowledge(new Map([['p', heard]]));
      [throttle.taken] = throttle.trim([100 * capacity]);
      if (throttle.taken > 0) throttle.sent(new Map([['p', (sent += throttle.taken)]]));
      if (batch >= 1000) mostWaiting = Math.max(mostWaiting, sent - read);
    }
    return {
      busy: (read - readByHalf) / 1000 / capacity,
      secondsWaiting: ((mostWaiting / capacity) * interval) / 1000,
    };
  }

  const random = seeded(1);
  test.each([
    ['is slow', 1000, 200, () => 500, 15],
    ['is fast', 1000, 500_000, () => 500, 15],
    ['has short batches and an uneven delay', 100, 1000, () => 50 + random.below(1200), 15],
    ['takes long whatever it gets', 100, 1000, () => 5000, 60],
  ])('which %s', (_, interval, capacity, latency, seconds) => {
    const { busy, secondsWaiting } = simulate(interval, capacity, latency);
    expect(busy).toBeGreaterThan(0.8);
    expect(secondsWaiting).toBeLessThan(seconds);
  });
});
