import { isUtf8 } from 'node:buffer';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { jsonOf } from 'rxjs-microbatch/kafka';
import { JsonLearner } from '../../../src/sources/kafka/json/learner.js';
import { tape } from '../../../src/sources/kafka/json/tape.js';
import { settingsOf } from '../../../src/sources/kafka/json-of.js';
import { RangeDecoder } from '../../../src/sources/kafka/range-decoder.js';
import { MemoryGauge } from '../../../src/sources/memory-gauge.js';
import { batchOf, decodeAll, decoderOf, readerOf } from './batches.js';

const decode = async (texts, settings) =>
  decodeAll(await readerOf(await batchOf(texts.map((value) => ({ value })))), settings);
const valuesOf = async (texts, value) => (await decode(texts, { value })).map((message) => message.value);

function naivePick(value, fields) {
  if (fields === true || typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => naivePick(item, fields));
  const kept = Object.entries(value).filter(([name]) => Object.hasOwn(fields, name));
  return Object.fromEntries(kept.map(([name, inner]) => [name, naivePick(inner, fields[name])]));
}

/** What `JSON.parse` makes of the bytes, or nothing. */
function expected(bytes: Buffer, fields: unknown = true) {
  try {
    const value = isUtf8(bytes) ? JSON.parse(bytes.toString()) : undefined;
    return Array.isArray(value) ? value : naivePick(value, fields);
  } catch {
    return undefined;
  }
}

/** The order of names counts, and so does the sign of zero. */
const same = (a, b) => isDeepStrictEqual(a, b) && JSON.stringify(a) === JSON.stringify(b);

describe('the parser for a shape of JSON', () => {
  let cursors = -1;

  /** It gives nothing for a miss. The text stands between bytes that would carry a careless parser on. */
  function trainedOn(samples: string[], fields?) {
    const learner = new JsonLearner(fields && settingsOf.get(jsonOf({ fields }))!.only);
    for (let n = 0; n < 32; n++) learner.learn(samples[n % samples.length], JSON.parse(samples[n % samples.length]));
    return (text: string | Buffer, after = 'e1"}') => {
      const bytes = Buffer.concat(['-', text, after].map((part) => Buffer.from(part)));
      const cursor = { id: --cursors, bytes } as never;
      const build = learner.scan(cursor, 1, Buffer.byteLength(text));
      tape.at = 0;
      const value = build?.(cursor, 1, Buffer.byteLength(text));
      tape.at = 0;
      return value;
    };
  }

  test.each([
    ['{"id":1,"user":{"name":"ann","admin":false,"tags":{}},"score":-0.25,"note":null,"ok":true}'],
    ['{"id": 1, "at": {"x": 12345678901234567890.5, "y": [1e3, -2.5E-7, 1700000000000000]}}', '{"id":2}'],
    ['{}'],
    ['{"a":[]}', '{"a":[[1],[],[{"b":[2]},3]]}', '{"a":null}', '{"a":{"b":1}}'],
    ['{"a":1,"b":2,"c":3}', '{"c":1,"a":2}', '{"b":1}', '{}'],
    ['{"größe":"é山🎁","first name":"\\"\\\\\\/\\b\\f\\n\\r\\t\\u00e9\\ud83c\\udf81\\ud800","c":"\uFEFF\uFFFD\x7f"}'],
    ['{"a":{"__proto__":{"b":1}}}', '{"a":{ "7" : [ ], "toString":1,\n"7":{ } }}'],
    [`{"a":${'['.repeat(40)}${']'.repeat(40)}}`],
  ])('is learnt for %s', (...samples) => {
    const parse = trainedOn(samples);
    expect(samples.filter((text) => !same(parse(text), JSON.parse(text)))).toEqual([]);
  });

  test.each([
    '{"__proto__":1}',
    '{"a\\"+process.exit()+\\"":1}',
    '{"a":1,"a":2}',
    '{"b":1,"0":2}',
    '{"a":9007199254740993}',
    '{"a":{"0":[-9007199254740993.0]}}',
    '7',
  ])('is not made for %s', (sample) => expect(trainedOn([sample])(sample)).toBeUndefined());

  test('keeps the first place and the last value of a name that comes twice', () => {
    const parse = trainedOn(['{"a":1,"b":2}', '{"b":1,"a":2}']);
    expect(Object.entries(parse('{"a":1,"b":2,"a":3}'))).toEqual(Object.entries({ a: 3, b: 2 }));
  });

  test('takes just the sequences of bytes that are UTF-8', () => {
    const parse = trainedOn(['{"a":""}']);
    const edges = [0x41, 0x7f, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc0];
    const tails = [[], [0x80], [0xc0], [0xbf, 0xbf], [0x80, 0x41], [0x80, 0x80, 0x80]];
    const texts = Array.from({ length: 128 }, (_, n) => 128 + n)
      .flatMap((first) => edges.flatMap((second) => tails.map((tail) => [first, second, ...tail])))
      .map((codes) => Buffer.from(`{"a":"${String.fromCharCode(...codes)}"}`, 'latin1'));
    expect(texts.filter((text) => !same(parse(text), expected(text)))).toEqual([]);
  });

  const digits = fc.string({ unit: fc.constantFrom(...'00123456789..-+eE'), maxLength: 20 });
  const decimal = fc.tuple(fc.bigInt(-(10n ** 12n), 10n ** 12n), fc.nat()).map((parts) => parts.join('.'));
  const text = fc.oneof(
    fc.string({ maxLength: 60, size: 'max' }),
    fc.string({ unit: 'binary-ascii' }),
    fc.string({ unit: 'binary' }),
    fc.string({ unit: fc.constantFrom(...'\\\\u00dD8aFg"/né山') }),
  );
  const scalar = fc.oneof(
    fc.constantFrom('true', 'false', 'null', '0', '-0', '-0.0', '1e999', '999999999', '4294967297'),
    fc.integer().map(String),
    fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
    decimal,
    text.map((content) => JSON.stringify(content)),
  );
  const damage = fc.option(fc.tuple(fc.nat(), fc.nat(2), fc.constantFrom('', ...'"\\{}[],: \n\0x0\x80\xc3\xff')), {
    freq: 2,
  });

  function damaged(json: string, edit) {
    const bytes = Buffer.from(json);
    if (!edit) return bytes;
    const at = edit[0] % bytes.length;
    return Buffer.concat([bytes.subarray(0, at), Buffer.from(edit[2], 'latin1'), bytes.subarray(at + edit[1])]);
  }

  test('gives what JSON.parse does or nothing, for any values and any damage', () => {
    const odd = fc.constantFrom('fals', 'nul', '', '{}', '[]', '[1,]', '{"a"}', '{"a":1,}');
    const value = fc.oneof(
      scalar,
      scalar,
      scalar,
      odd,
      digits,
      text.map((content) => `"${content}"`),
    );
    const samples = ['{"first":1,"in":{"b":2}}', '{"first":1,"in":{"0":2}}'];
    const parsers = [undefined, { in: { b: true } }, { first: true }].flatMap((fields) =>
      samples.map((sample) => ({ fields, parse: trainedOn([sample], fields), hits: 0 })),
    );
    const property = fc.property(value, value, damage, fc.constantFrom('e1"}', '}}', ''), (a, b, edit, after) => {
      const bytes = damaged(`{"first":${a},"in":{"b":${b}}}`, edit);
      return parsers.every((parser) => {
        const parsed = parser.parse(bytes, after);
        return parsed === undefined || (++parser.hits && same(parsed, expected(bytes, parser.fields)));
      });
    });
    fc.assert(property, { seed: 2, numRuns: 8000 });
    for (const { hits } of parsers) expect(hits).toBeGreaterThan(1500);
  });

  test('gives what JSON.parse does or nothing, for any shapes and any fields', () => {
    const name = fc.constantFrom('a', 'b', 'ab', 'a_long_name', 'a_long_namf', 'é');
    const object = (names, inner, comma: string) =>
      fc
        .array(fc.tuple(names, inner), { maxLength: 3 })
        .map((pairs) => `{${pairs.map(([key, value]) => `"${key}":${comma.slice(1)}${value}`).join(comma)}}`);
    const innerName = fc.oneof({ arbitrary: name, weight: 40 }, fc.constantFrom('__proto__', '1', '\\u0061'));
    const valueOf = (depth: number, comma: string) => {
      if (depth === 0) return scalar;
      const inner = valueOf(depth - 1, comma);
      const array = fc.array(inner, { maxLength: 3 }).map((items) => `[${items.join(comma)}]`);
      return fc.oneof(scalar, array, object(innerName, inner, comma));
    };
    const message = fc.oneof(...[',', ',', ', '].map((comma) => object(name, valueOf(3, comma), comma)));
    const fieldsOf = (depth: number) =>
      fc.dictionary(name, depth === 0 ? fc.constant(true) : fc.oneof(fc.constant(true), fieldsOf(depth - 1)));
    let hits = 0;
    const list = (item, length: number) => fc.array(item, { minLength: length, maxLength: length });
    const fields = fc.option(fieldsOf(2), { nil: undefined, freq: 2 });
    const property = fc.property(list(message, 10), list(damage, 80), fields, (messages, edits, fields) => {
      const parse = trainedOn(messages.slice(2), fields);
      return edits.every((edit, n) => {
        const bytes = damaged(messages[n % messages.length], edit);
        const parsed = parse(bytes);
        return parsed === undefined || (++hits && same(parsed, expected(bytes, fields)));
      });
    });
    fc.assert(property, { seed: 3, numRuns: 150 });
    expect(hits).toBeGreaterThan(3000);
  });
});

describe('a stream of JSON', () => {
  test('of mixed shapes, and its errors, are as JSON.parse has them', async () => {
    const values = Array.from({ length: 3000 }, (_, n) => [{ n }, { n, s: `é${n}` }, { s: `${n}`, n }, [n], n][n % 5]);
    const texts = values.map((value) => JSON.stringify(value));
    expect(JSON.stringify(await valuesOf(texts, 'json'))).toBe(JSON.stringify(values));
    await expect(valuesOf([...texts, '{"n":01}'], 'json')).rejects.toThrow('offset 3000');
  });

  test('goes to JSON.parse only until its shape is learnt, and again when that changes', async () => {
    const texts = Array.from({ length: 2000 }, (_, n) =>
      JSON.stringify({ n, ...(n % 2 ? { odd: [n] } : {}), ...(n < 1000 ? {} : { later: 'é' }) }),
    );
    const parse = jest.spyOn(JSON, 'parse');
    const values = await valuesOf(texts, 'json');
    const parsed = parse.mock.calls.filter(([text]) => text.startsWith('{"n":')).length;
    parse.mockRestore();
    expect(values.map((value) => JSON.stringify(value))).toEqual(texts);
    expect(parsed).toBe(32 + 64);
  });

  test('with a dead letter here and there gives the rest, however large, each time that it is read', async () => {
    const list = (length: number) => `{"list":[${Array(length).fill(1)}]}`;
    const odd = [null, '{"list":[1,]}', '[1]', Buffer.from('{"s":"\xff"}', 'latin1'), '{"id":9007199254740993}'];
    const large = [list(40_000), list(40_000), list(300_000), `{"s":"${'x'.repeat(2 ** 20)}"}`];
    const records = Array.from({ length: 1500 }, (_, n) => ({
      key: n % 101 === 100 ? '{' : n % 7 === 0 ? null : `{"n":${n}}`,
      value: large[n - 700] ?? (n % 20 === 0 ? odd[(n / 20) % 5] : `{"s":"é${n}","list":[${n}]}`),
    }));
    const batches = [0, 500, 1000].map((baseOffset) =>
      batchOf(records.slice(baseOffset, baseOffset + 500), { baseOffset, compression: 'gzip' }),
    );
    const spans = (await readerOf(Buffer.concat(await Promise.all(batches)), { offset: 3 })).take(1490);
    const decoder = decoderOf({ key: 'json', value: 'json' });
    const dead = [];
    const checked = [...decoder.check(spans, dead)];
    const chunks = () => decoder.build(spans, new Set(dead.map(({ offset }) => offset)), checked);

    const read = (part) => (part === null ? null : expected(Buffer.from(part)));
    const all = records
      .map(({ key, value }, offset) => ({ key: read(key), value: read(value), offset }))
      .slice(3, 1493);
    const isDead = ({ key, value }) => key === undefined || value === undefined;
    expect(dead.map(({ offset }) => offset)).toEqual(all.filter(isDead).map(({ offset }) => offset));
    // Two readings take turns, as they do in a join of a stream with itself.
    const [first, second] = [[], []];
    const other = chunks()[Symbol.iterator]();
    for (const chunk of chunks()) {
      first.push(...chunk);
      second.push(...other.next().value);
    }
    const parts = (messages) => messages.map(({ key, value, offset }) => ({ key, value, offset }));
    for (const messages of [first, second])
      expect(
        same(
          parts(messages),
          all.filter((m) => !isDead(m)),
        ),
      ).toBe(true);
  });
});

describe('jsonOf with fields', () => {
  const usual = Array.from({ length: 100 }, (_, id) =>
    JSON.stringify({ note: 'x', id, at: { note: 'y', x: id }, more: [{ id: 1, n: 2 }, null] }),
  );
  const odd = ['{"id":"é","note":[1],"at":7,"at.x":8}', '[{"note":1}]', 'null'];

  test.each([
    [['id', 'at', 'absent'], (id) => ({ id, at: { note: 'y', x: id } }), { id: 'é', at: 7 }],
    [['at.x'], () => ({}), { 'at.x': 8 }],
    [{ at: { x: true }, more: { n: true, absent: true } }, (x) => ({ at: { x }, more: [{ n: 2 }, null] }), { at: 7 }],
  ])(
    'gives only %j, before and after it has learnt the shape, and when called directly',
    async (fields, make, other) => {
      const value = jsonOf({ fields });
      const values = [...usual.map((_, id) => make(id)), other, [{ note: 1 }], null];
      expect(await valuesOf([...usual, ...odd], value)).toEqual(values);
      expect([...usual, ...odd].map((text) => value(Buffer.from(text)))).toEqual(values);
    },
  );

  test('still refuses a message whose other fields are not JSON', async () => {
    const decoding = valuesOf([...usual, usual[0].replace('"x"', '"x\n"')], jsonOf({ fields: ['id'] }));
    await expect(decoding).rejects.toMatchObject({ code: 'DECODE_FAILED' });
  });

  test('warns of a rounded integer only in a field that it builds', async () => {
    const spans = (await readerOf(await batchOf([{ value: '{"a":[{"big":9007199254740993,"n":1}]}' }]))).take();
    const warnings = (fields) => {
      const warn = jest.fn();
      Array.from(decoderOf({ value: jsonOf({ fields }) }, warn).chunks(spans));
      return warn.mock.calls.length;
    };
    expect([warnings({ a: { n: true } }), warnings({ a: { big: true } })]).toEqual([0, 1]);
  });

  test.each([[['id']], [{ id: true }]])(
    'a message that is an array comes whole, with the fields %j',
    async (fields) => {
      const item = { id: 1, other: 2 };
      // Enough of them for a parser to be made for their shape.
      const texts = [...Array(200).fill([item]), item].map((value) => JSON.stringify(value));
      const values = [...Array(200).fill([item]), { id: 1 }];
      const decoder = jsonOf({ fields });
      expect(await valuesOf(texts, decoder)).toEqual(values);
      expect(texts.map((text) => decoder(Buffer.from(text)))).toEqual(values);
    },
  );

  test('refuses what is neither true nor more fields', () => {
    const circle = {};
    circle['a'] = circle;
    expect(() => jsonOf({ fields: { a: { b: false } } })).toThrow(
      'jsonOf: fields.a.b is false. Use true, or an object',
    );
    expect(() => jsonOf({ fields: { a: ['b'] } })).toThrow('even for an array');
    expect(() => jsonOf({ fields: 'a' })).toThrow('Use an array of names, or an object');
    expect(() => jsonOf({ fields: circle })).toThrow('no circle');
  });
});

test('a batch with more to remember of its check than there is room for still gives each message once', async () => {
  // Each is over a megabyte, so it is decoded whole, and counts as several.
  const text = 'x'.repeat(2 ** 20);
  const values = Array.from({ length: 60 }, (_, n) => (n % 7 === 3 ? '{' : `{"n":${n},"s":"${n % 2 ? '' : text}"}`));
  const batches = await Promise.all(values.map((value, baseOffset) => batchOf([{ value }], { baseOffset })));
  const spans = (await readerOf(Buffer.concat(batches))).take();
  const delivered = [];
  const letters = { deliver: async (some) => void delivered.push(...some.map(({ offset }) => offset)) };
  const settings = { key: 'string', value: 'json', headers: 'raw', deadLetter() {} };
  const decoder = new RangeDecoder(settings, letters, {}, new AbortController().signal);
  const [{ range, messages }] = await decoder.decode(
    [{ range: { topic: 't', partition: 0 }, spans }],
    new MemoryGauge(),
  );

  const offsetsOf = (dead: boolean) => [...values.keys()].filter((n) => (values[n] === '{') === dead);
  expect([delivered, range.dead, messages.count()]).toEqual([offsetsOf(true), offsetsOf(true), 51]);
  const [first, second] = [messages.collect(), messages.collect()];
  expect(first.map(({ value }) => value.n)).toEqual(offsetsOf(false));
  expect([first[0] === second[0], first[50] === second[50]]).toEqual([true, false]);
});
