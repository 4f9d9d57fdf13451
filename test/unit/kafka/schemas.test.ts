import { avroOf, jsonOf } from 'rxjs-microbatch/kafka';
import { z } from 'zod';
import { framed, startRegistry } from '../../support/registry.js';
import { until } from '../../support/until.js';
import { thrownBy } from '../../support/virtual.js';
import { batchOf, decoderOf, readerOf } from './batches.js';

/** The values, and the reasons for the dead letters. */
async function decode(values, value, { warn = undefined, signal = undefined } = {}) {
  const reader = await readerOf(await batchOf(values.map((value) => ({ value }))));
  const decoder = decoderOf({ value }, warn, signal);
  expect(decoder.waits).toBe(true);
  const { messages, dead } = await decoder.all(reader.take());
  return { values: messages.map(({ value }) => value), dead: dead.map(({ error }) => error.cause.message) };
}

describe('jsonOf with a schema', () => {
  const order = z.object({ id: z.coerce.string(), lines: z.array(z.object({ cents: z.number() })).default([]) });

  test('gives what the schema makes of each message, or the reason why not', async () => {
    const usual = Array(50).fill('{"id":1}');
    const messages = [...usual, '{"id":2,"lines":[{"cents":"5"}]}', null, '{', '7'];
    expect(await decode(messages, jsonOf({ schema: order }))).toEqual({
      values: [...usual.map(() => ({ id: '1', lines: [] })), null],
      dead: [
        expect.stringMatching(/^it fails the schema \(lines\.0\.cents: .*expected number/),
        expect.stringContaining('JSON'),
        expect.stringContaining('expected object'),
      ],
    });
  });

  test('waits for a schema that is async, and goes with the other options', async () => {
    const schema = z.strictObject({ id: z.bigint().refine(async (id) => id > 0n, 'negative') });
    const messages = ['{"id":9007199254740993,"other":1}', '{"id":-9007199254740993}'];
    expect(await decode(messages, jsonOf({ schema, fields: ['id'], bigIntegers: 'bigint' }))).toEqual({
      values: [{ id: 9007199254740993n }],
      dead: ['it fails the schema (id: negative)'],
    });
  });

  test('takes any Standard Schema, and names five issues', () => {
    const issues = Array(7).fill({ message: 'no', path: [{ key: 'a' }, 0] });
    const schema = Object.assign(() => {}, { '~standard': { validate: () => ({ issues }) } });
    const error = thrownBy(() => jsonOf({ schema })(Buffer.from('1')));
    expect([error.message, error.cause]).toEqual([`it fails the schema (${'a.0: no; '.repeat(5)}and 2 more)`, issues]);
  });

  test.each([undefined, { type: 'object' }])('refuses %j', (schema) =>
    expect(() => jsonOf({ schema, fields: ['a'] })).toThrow('Use a Standard Schema'),
  );
});

describe('avroOf', () => {
  let registry, int;
  const avro = (options = {}) => avroOf({ registry: registry.url, ...options });
  beforeEach(async () => {
    registry = await startRegistry();
    int = registry.register('int');
  });
  afterEach(() => registry.stop());

  test('fetches each schema once for all who share it, and then needs no Promise', async () => {
    const [value, text] = [avro(), registry.register('string')];
    const messages = Array.from({ length: 600 }, (_, n) => (n % 2 ? framed(int, [2]) : framed(text, [2, 97])));
    const [first] = await Promise.all([decode(messages, value), decode(messages, value)]);
    expect(first.values).toEqual(messages.map((_, n) => (n % 2 ? 1 : 'a')));
    expect(value(framed(int, [3]))).toBe(-2);
    expect(registry.requests.sort()).toEqual(['/schemas/ids/1', '/schemas/ids/2']);
  });

  test('follows references, each once', async () => {
    const refer = (...subjects) => ({ references: subjects.map((subject) => ({ subject, version: 1 })) });
    const holding = (name, ...types) => ({
      type: 'record',
      name,
      fields: types.map((type, n) => ({ name: 'xy'[n], type })),
    });
    registry.register(holding('n.A', 'int'), { subject: 'a/1' });
    registry.register(holding('n.B', 'A'), { subject: 'b', ...refer('a/1') });
    const id = registry.register(holding('C', 'n.B', 'n.A'), refer('b', 'a/1'));
    expect(await avro()(framed(id, [2, 4]))).toEqual({ x: { x: { x: 1 } }, y: { x: 2 } });
    expect(registry.requests).toHaveLength(3);
  });

  test.each([
    ['bytes', undefined, Buffer.from('ab')],
    ['bytes', 'string', 'ab'],
    [{ type: 'bytes', logicalType: 'decimal', precision: 5, scale: 2 }, undefined, '249.30'],
  ])('a value that is just bytes has no length (%j as %s)', async (written, schema, value) =>
    expect(await avro({ schema })(framed(registry.register(written), [0x61, 0x62]))).toEqual(value),
  );

  const HUGE = [0xfe, 0xff, 0xff, 0xff, 0x0f];
  test.each([
    ['int', [2, 2], '1 bytes more'],
    ['int', [0x80, 0x80, 0x80, 0x80, 0x10], '2147483648 for an int'],
    ['long', Array(11).fill(0xff), 'more than 64 bits'],
    ['boolean', [2], '2 for a boolean'],
    ['string', [2, 0xff], 'not UTF-8'],
    ['string', [1], 'ends before'],
    ['string', HUGE, 'ends before'],
    [['null', 'int'], [4], 'no type that its union has'],
    [{ type: 'enum', name: 'E', symbols: ['A'] }, [1], 'unknown symbol'],
    [{ type: 'array', items: 'int' }, [...HUGE, 2], 'too short for 2147483647 items'],
    [{ type: 'array', items: 'null' }, [...HUGE, 0], 'too short'],
    [{ type: 'record', name: 'R', fields: [{ name: 'r', type: 'R' }] }, [], 'call stack'],
    ['Unknown', [], "needs schema 2, but the schema has 'Unknown'"],
  ])('%j with the bytes %j is a dead letter', async (schema, bytes, reason) => {
    const messages = [framed(registry.register(schema), bytes), framed(int, [2])];
    expect(await decode(messages, avro())).toEqual({ values: [1], dead: [expect.stringContaining(reason)] });
  });

  test('so is another format, and an id that the registry lacks, until it has it', async () => {
    const [value, protobuf] = [avro(), registry.register('', { schemaType: 'PROTOBUF' })];
    expect((await decode(['{"a":1}', '', framed(protobuf, [0]), framed(3, [2])], value)).dead).toEqual(
      ['zero byte', 'zero byte', 'PROTOBUF', 'does not have it'].map((text) => expect.stringContaining(text)),
    );
    expect(await value(framed(registry.register('int'), [2]))).toBe(1);
    // Having waited in vain once, it believes the first answer.
    await expect(value(framed(9, [2]))).rejects.toThrow('does not have it');
    expect(registry.requests.filter((path) => path.endsWith('/9'))).toHaveLength(1);
  });

  test('a node of the registry that has yet to hear of a new schema makes no dead letter', async () => {
    registry.outage = (response) => {
      registry.outage = undefined;
      response.writeHead(404).end('{"error_code":40403,"message":"Schema 1 not found"}');
    };
    expect(await decode([framed(int, [2])], avro())).toEqual({ values: [1], dead: [] });
  });

  test('a decimal keeps its worth under another scale, and a time cannot change its unit', async () => {
    const decimal = (scale) => ({ type: 'fixed', name: 'D', size: 1, logicalType: 'decimal', precision: 2, scale });
    expect(await avro({ schema: decimal(2) })(framed(registry.register(decimal(1)), [15]))).toBe('1.5');
    const time = (unit) => ({ type: 'long', logicalType: `timestamp-${unit}` });
    const micros = framed(registry.register(time('micros')), [2]);
    await expect(avro({ schema: JSON.stringify(time('millis')) })(micros)).rejects.toThrow(
      'written as timestamp-micros',
    );
  });

  const OUTAGES = {
    'answers 503': (response) => response.writeHead(503).end('<html>'),
    'hangs up': (response) => response.destroy(),
    'is replaced by a page of 404': (response) => response.writeHead(404).end('{"message":"no route"}'),
  };

  test.each(Object.entries(OUTAGES))('waits for a registry that %s', async (_, outage) => {
    const warn = jest.fn(() => (registry.outage = undefined));
    registry.outage = outage;
    const messages = Array(10).fill(framed(int, [2]));
    expect(await decode(messages, avro(), { warn })).toEqual({ values: Array(10).fill(1), dead: [] });
    expect([warn.mock.calls.length, registry.requests.length]).toEqual([1, 2]);
  });

  test('an outage that outlasts retryTimeout fails the job, even through a decoder of the user', async () => {
    const value = avro({ retryTimeout: 0 });
    registry.outage = OUTAGES['answers 503'];
    for (const decoder of [value, async (bytes) => (await value(bytes)) + 1]) {
      await expect(decode([framed(int, [2])], decoder)).rejects.toMatchObject({
        code: 'CONNECTION_FAILED',
        message: expect.stringMatching(/status 503.*raise retryTimeout/),
      });
    }
    registry.outage = undefined;
    expect(await value(framed(int, [2]))).toBe(1);
  });

  test('a job that ends stops waiting, makes no dead letter, and leaves the request to others', async () => {
    const [value, messages, held] = [avro(), [framed(int, [2])], []];
    const [first, second] = [new AbortController(), new AbortController()];
    registry.outage = (response) => held.push(response);
    const decodings = [first, second].map(({ signal }) => decode(messages, value, { signal }));
    await until(() => held.length > 0);
    first.abort();
    await expect(decodings[0]).rejects.toThrow('aborted');
    held[0].end('{"schema":"\\"int\\""}');
    expect((await decodings[1]).values).toEqual([1]);

    const last = decode([framed(9, [2])], value, { signal: second.signal });
    await until(() => held.length > 1);
    second.abort();
    await expect(last).rejects.toThrow('aborted');
    await until(() => held[1].closed);
  });

  test('logs in with the user of its URL, whose password no error shows', async () => {
    registry.outage = (response) => response.writeHead(401).end();
    const value = avro({ registry: registry.url.replace('//', '//me:hunter%402@') + '/' });
    const error = await decode([framed(int, [2])], value).catch((error) => error);
    expect([error.code, registry.requests]).toEqual(['AUTHENTICATION_FAILED', ['/schemas/ids/1']]);
    expect(error.message).not.toContain('hunter');
    expect(registry.authorization).toBe(`Basic ${btoa('me:hunter@2')}`);
  });

  test.each([{ registry: 'localhost:8081' }, { registry: undefined }, { schema: '{' }, { schema: z.string().array() }])(
    'refuses the options %#',
    (options) => expect(thrownBy(() => avro(options)).code).toBe('INVALID_OPTION'),
  );
});
