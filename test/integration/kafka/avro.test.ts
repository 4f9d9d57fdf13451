// avroOf against Avro's own Java library, which writes the bytes and says what its reader makes of them.
import { avroOf } from 'rxjs-microbatch/kafka';
import { parseJson } from '../../../src/clients/formats/big-integers.js';
import { decodeValue, encodeValue } from '../../../src/state/codec.js';
import { mavenClasspath, runJava } from '../../services/java.js';
import { describeWithTools } from '../../services/jest.js';
import { framed, startRegistry } from '../../support/registry.js';

const field = (name, type, more = {}) => ({ name, type, ...more });
const record = (name, ...fields) => ({ type: 'record', name, fields });
const enumOf = (symbols, more = {}) => ({ type: 'enum', name: 'State', symbols, ...more });
const decimal = (scale, more = {}) => ({ type: 'bytes', logicalType: 'decimal', precision: 30, scale, ...more });

const EVERYTHING = record(
  'shop.Everything',
  ...['null', 'boolean', 'int', 'long', 'float', 'double', 'bytes', 'string'].map((type) => field(`a_${type}`, type)),
  field('hash', { type: 'fixed', name: 'Hash', namespace: 'other', size: 3 }),
  field('state', enumOf(['NEW', 'PAID'])),
  field('either', ['null', 'int', 'long', 'other.Hash', 'State', record('A', field('a', 'int')), record('B')]),
  field('lists', { type: 'array', items: { type: 'map', values: ['shop.A', 'string'] } }),
  field('nulls', { type: 'array', items: 'null' }),
  field('next', ['null', 'Everything']),
);

const V1 = record(
  'shop.Order',
  field('id', 'int'),
  field('buyer', 'string'),
  field('weight', 'float'),
  field('count', 'long'),
  field('dropped', { type: 'array', items: record('Line', field('sku', 'string')) }),
  field('state', enumOf(['NEW', 'PAID', 'LOST'])),
  field('note', 'string'),
  field('payment', ['null', record('Card', field('last', 'int'))]),
);
const V2 = record(
  'shop.Order',
  field('state', enumOf(['OTHER', 'PAID', 'NEW'], { default: 'OTHER' })),
  field('id', ['null', 'string', 'long']),
  field('customer', 'string', { aliases: ['buyer'] }),
  field('weight', 'double'),
  field('count', 'double'),
  field('note', 'bytes'),
  field('payment', ['null', record('Cash'), { ...record('Plastic', field('last', 'long')), aliases: ['Card'] }]),
  field('coupon', ['null', 'string'], { default: null }),
  field('tags', { type: 'map', values: { type: 'array', items: 'float' } }, { default: { a: [0.1] } }),
  field('to', record('Address', field('city', 'string'), field('zip', 'bytes', { default: 'ÿ' })), {
    default: { city: 'Oslo' },
  }),
);
const OLD_READER = record(
  'shop.Order',
  field('id', 'long'),
  field('state', enumOf(['NEW', 'PAID'])),
  field('note', 'bytes'),
);

const EDGES = record(
  'Edges',
  field('longs', { type: 'array', items: 'long' }),
  field('ints', { type: 'array', items: 'int' }),
  field('prices', { type: 'array', items: decimal(2) }),
  field('whole', decimal(0, { type: 'fixed', name: 'Whole', size: 9 })),
  field('at', { type: 'long', logicalType: 'timestamp-millis' }),
  field('third', 'double'),
  field('__proto__', { type: 'map', values: 'string' }),
);
const LONGS = [0, -1, 2 ** 48, -(2 ** 48) - 1, 2 ** 53 - 1, 1 - 2 ** 53, 2n ** 53n, 2n ** 63n - 1n, -(2n ** 63n)];
const EDGE_VALUES =
  `{"longs":[${LONGS}],"ints":[2147483647,-2147483648],"prices":["\\u0000","\\u00fb","\\u0004\\u00e2"],` +
  `"whole":"\\u0001${'\\u0000'.repeat(8)}","at":1700000000000,"third":${1 / 3},"__proto__":{"__proto__":"é😀"}}`;

const CASES = {
  'every type': [EVERYTHING, EVERYTHING],
  'an old version with a new schema': [V1, V2],
  'a new version with an old schema': [V2, OLD_READER],
  'a field that has no default': [OLD_READER, V1],
  edges: [EDGES, EDGES, EDGE_VALUES],
};

/** As Java prints a value: bytes as Latin-1, and a float with only the digits that tell it from the next. */
function printed(value) {
  if (Buffer.isBuffer(value)) return value.toString('latin1');
  if (typeof value === 'number') return Number.isSafeInteger(value) ? value : Math.fround(value);
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(printed);
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, printed(item)]));
}

/** Java prints `fixed` as a list of signed bytes. */
const fixedAsText = (json) =>
  json.replace(/\[(-?\d+), (-?\d+), (-?\d+)\]/g, (_, ...bytes) =>
    JSON.stringify(Buffer.from(bytes.slice(0, 3).map(Number)).toString('latin1')),
  );

describeWithTools(['java', 'maven'], 'avroOf, on what Java writes', () => {
  const written = {};
  let registry;
  beforeAll(async () => {
    registry = await startRegistry();
    const classpath = await mavenClasspath(['org.apache.avro:avro:1.12.0']);
    const lines = Object.values(CASES).map(([a, b, value = 'random']) => [a, b].map(JSON.stringify).concat(value));
    const input = lines.map((line) => line.join('\t')).join('\n');
    const output = (await runJava(classpath, 'test/integration/kafka/AvroWriter.java', [], { input })).split('\n');
    Object.entries(CASES).forEach(([name, [writer]], n) => {
      const id = registry.register(writer);
      written[name] = [...output[n].matchAll(/([0-9a-f]+) ([^\t]+)/g)].map(([, hex, read]) => ({
        bytes: framed(id, Buffer.from(hex, 'hex')),
        read: read === 'refused' ? read : printed(parseJson(fixedAsText(read), BigInt)),
      }));
    });
  }, 600_000);
  afterAll(() => registry.stop());

  async function decode(name, options) {
    const decoder = avroOf({ registry: registry.url, ...options });
    return Promise.all(written[name].map(({ bytes }) => decoder(bytes).catch(() => 'refused')));
  }

  test.each([
    ['every type', false, [false]],
    ['every type', true, [false]],
    ['an old version with a new schema', true, [false]],
    ['a new version with an old schema', true, [false, true]],
    ['a field that has no default', true, [true]],
  ])('reads %s as Java does (schema given: %s)', async (name, given, refusals) => {
    const values = await decode(name, given ? { schema: CASES[name][1] } : {});
    expect(values.map(printed)).toEqual(written[name].map(({ read }) => read));
    expect([...new Set(values.map((value) => value === 'refused'))].sort()).toEqual(refusals);
    expect(values).toHaveLength(40);
    expect(printed(decodeValue(encodeValue(values)))).toEqual(values.map(printed));
  });

  test('longs and decimals are exact, and any name is a field like another', async () => {
    const [value] = await decode('edges', {});
    expect(Object.entries(value)).toEqual([
      ['longs', LONGS],
      ['ints', [2 ** 31 - 1, -(2 ** 31)]],
      ['prices', ['0.00', '-0.05', '12.50']],
      ['whole', '18446744073709551616'],
      ['at', 1_700_000_000_000],
      ['third', 1 / 3],
      ['__proto__', JSON.parse('{"__proto__":"é😀"}')],
    ]);
    expect((await decode('edges', { bigIntegers: 'string' }))[0].longs.slice(-4, -2)).toEqual([
      1 - 2 ** 53,
      `${2 ** 53}`,
    ]);
  });

  test('a message that is cut short anywhere is refused', async () => {
    const decoder = avroOf({ registry: registry.url });
    const [{ bytes }] = written['an old version with a new schema'];
    await decoder(bytes);
    for (let length = 0; length < bytes.length; length++) expect(() => decoder(bytes.subarray(0, length))).toThrow();
  });
});
