import { countByValue, createJob, foreachBatch, updateStateByKey } from 'rxjs-microbatch';

const bytes = (text) => new TextEncoder().encode(text);
const text = (value) => value && new TextDecoder().decode(value);
const changes = (values) => new Map(Object.entries(values).map(([key, value]) => [key, value && bytes(value)]));

/**
 * What every checkpoint store must do. Call it inside a `describe`.
 * @param makeStore Gives a store; tests use job names of their own, so it may share a server with others.
 */
export function storeContract(makeStore) {
  let store, job, sessions;
  const open = async (name = job) => sessions[sessions.push(await store.open(name)) - 1];
  const close = (session) => sessions.splice(sessions.indexOf(session), 1)[0].close();
  const contents = async (session) =>
    Object.fromEntries(
      await Promise.all((await session.keys()).map(async (key) => [key, text(await session.get(key))])),
    );

  beforeEach(async () => {
    store = await makeStore();
    job = `job-${crypto.randomUUID()}`;
    sessions = [];
  });
  afterEach(() => Promise.all(sessions.map((session) => session.close())));

  test('a new job has no keys', async () => {
    const session = await open();
    expect(await session.keys()).toEqual([]);
    expect(await session.get('head')).toBeUndefined();
  });

  test('keeps puts, replacements and deletes for the next session', async () => {
    const first = await open();
    await first.write(changes({ head: 'one', 'log/0': 'a', 'log/1': 'b' }));
    await first.write(changes({ head: 'two', 'log/0': undefined, 'never/there': undefined }));
    await close(first);
    expect(await contents(await open())).toEqual({ head: 'two', 'log/1': 'b' });
  });

  test('keeps every byte of many large values in one write, and of a view into a buffer', async () => {
    const large = Uint8Array.from({ length: 2 ** 20 + 8 }, (_, n) => n % 251);
    const values = new Map(Array.from({ length: 20 }, (_, n) => [`log/${n}`, large.subarray(n)]));
    const session = await open();
    await session.write(values);
    for (const [key, value] of values) expect(Buffer.compare(await session.get(key), value)).toBe(0);
  });

  test('takes ten thousand changes in one write', async () => {
    const keys = Array.from({ length: 10_000 }, (_, n) => `log/${n}`);
    const session = await open();
    await session.write(new Map(keys.map((key) => [key, bytes(key)])));
    expect(await session.keys()).toHaveLength(keys.length);
    await session.write(new Map(keys.map((key) => [key, undefined])));
    expect(await session.keys()).toEqual([]);
  });

  test('fences an earlier session, which then writes nothing', async () => {
    const stale = await open();
    await stale.write(changes({ head: 'old', 'log/0': 'kept' }));
    const owner = await open();
    await expect((async () => stale.write(changes({ head: 'stale', 'log/0': undefined })))()).rejects.toMatchObject({
      code: 'FENCED',
    });
    expect(await contents(owner)).toEqual({ head: 'old', 'log/0': 'kept' });

    await close(stale);
    await owner.write(changes({ head: 'new' }));
    expect(text(await owner.get('head'))).toBe('new');
  });

  test('an earlier session stays fenced after its successor has closed', async () => {
    const stale = await open();
    await close(await open());
    await expect((async () => stale.write(changes({ head: 'stale' })))()).rejects.toMatchObject({ code: 'FENCED' });
  });

  test('keeps jobs apart, whatever their names', async () => {
    const names = [job, job.toUpperCase(), `${job}/0`, `${job}%2f0`, `../${job}`, `{${job}}:*`, `${job} é😀`];
    for (const name of names) await (await open(name)).write(changes({ head: name }));
    for (const name of names) expect(await contents(await open(name))).toEqual({ head: name });
  });

  test('is read without fencing or creating anything', async () => {
    const reader = await store.read();
    sessions.push(reader);
    expect(await reader.get(job, 'head')).toBeUndefined();
    expect(await reader.jobs()).not.toContain(job);

    const names = [job, `${job.toUpperCase()}/0`, `{${job}}:* é😀%2f`];
    for (const name of names) {
      const session = await open(name);
      for (const head of ['one', 'two']) {
        await session.write(changes({ head }));
        expect(text(await reader.get(name, 'head'))).toBe(head);
      }
      expect(await reader.get(name, 'log/0')).toBeUndefined();
    }
    expect(await reader.jobs()).toEqual(expect.arrayContaining(names));
  });

  test('a job resumes its state from it', async () => {
    const run = async (words) => {
      const counting = createJob({ name: job, batchInterval: '10ms', checkpoint: store });
      let totals;
      await counting.run(
        counting.stream(words).pipe(
          countByValue(),
          updateStateByKey((counts, total = 0) => counts.reduce((a, b) => a + b, total), { name: 'totals' }),
          foreachBatch((batch) => (totals = Object.fromEntries(batch))),
        ),
      );
      return totals;
    };
    expect(await run(['a', 'b', 'a'])).toEqual({ a: 2, b: 1 });
    expect(await run(['a', 'c'])).toEqual({ a: 3, b: 1, c: 1 });
  });
}
