import { foreachBatch, foreachPartition, memoryCheckpoint } from 'rxjs-microbatch';
import { redisLookup } from 'rxjs-microbatch/redis';
import { runJob } from '../../support/database-jobs.js';

export function lookupSuite({ service, redis }) {
  const lookup = (options) => redisLookup({ connection: service().address, key: (record) => record, ...options });
  async function look(records, options?) {
    const found = [];
    await runJob(
      records,
      (stream) =>
        stream.pipe(
          lookup(options),
          foreachBatch((batch) => found.push(...batch)),
        ),
      { partitions: 2 },
    );
    expect(found.map(([record]) => record)).toEqual(records);
    return found.map(([, value]) => value);
  }
  const nodes = () => (redis().isCluster ? redis().nodes('master') : [redis()]);

  test('an exactly-once sink after it writes one partition, since a replay may find other values', async () => {
    const written = [];
    const sink = foreachPartition((records) => written.push([...records].length), { name: 'out' });
    const options = { partitions: 2, checkpoint: memoryCheckpoint() };
    await runJob(['a', 'b'], (stream) => stream.pipe(lookup(), sink), options);
    expect(written).toEqual([2]);
  });

  beforeEach(() =>
    Promise.all([
      redis().set('text', 'é'),
      redis().set('blank', ''),
      redis().hset('ann', 'name', 'Ann', 'plan', 'free'),
      redis().hset('odd', '__proto__', 'x'),
    ]),
  );

  test('reads strings, and shows a missing key as missing', async () => {
    expect(await look(['text', 'nobody', 'blank', null, 'text'])).toEqual(['é', undefined, '', undefined, 'é']);
  });

  test('reads chosen fields, and tells a hash without them from no hash', async () => {
    expect(await look(['ann', 'odd', 'nobody'], { fields: ['name', 'age'] })).toEqual([{ name: 'Ann' }, {}, undefined]);
  });

  test('reads whole hashes', async () => {
    const [ann, odd, nobody] = await look(['ann', 'odd', 'nobody'], { fields: 'all' });
    expect([ann, Object.entries(odd), nobody]).toEqual([
      { name: 'Ann', plan: 'free' },
      [['__proto__', 'x']],
      undefined,
    ]);
  });

  test('reads each distinct key once, for any number of outputs', async () => {
    await Promise.all(nodes().map((node) => node.config('RESETSTAT')));
    const keys = Array.from({ length: 12_000 }, (_, n) => `key${n % 6000}`);
    await runJob(keys, (stream) => {
      const enriched = stream.pipe(lookup({}));
      return [enriched.pipe(foreachBatch(() => {})), enriched.pipe(foreachBatch(() => {}))];
    });
    const stats = await Promise.all(nodes().map((node) => node.info('commandstats')));
    expect(stats.reduce((sum, text) => sum + Number(/cmdstat_get:calls=(\d+)/.exec(text)[1]), 0)).toBe(6000);
  });

  test('names a key of the wrong type', () =>
    expect(look(['text', 'ann'])).rejects.toMatchObject({
      code: 'SOURCE_FAILED',
      message: expect.stringMatching(/redisLookup failed in batch 1.*key 'ann': WRONGTYPE/),
    }));

  test('refuses a key that is not a string', () => expect(look([7])).rejects.toMatchObject({ code: 'INVALID_KEY' }));

  test('goes on after its connection is closed', async () => {
    const found = [];
    const kill = () => Promise.all(nodes().map((node) => node.client('KILL', 'TYPE', 'normal')));
    const collect = foreachBatch((batch) => (found.push(...batch.values()), kill()));
    await runJob(['text', 'text', 'text'], (stream) => stream.pipe(lookup({}), collect), { maxRecords: 1 });
    expect(found).toEqual(['é', 'é', 'é']);
  });
}
