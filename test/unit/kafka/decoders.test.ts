import fc from 'fast-check';
import { batchOf, decodeAll, readerOf } from './batches.js';

const decode = async (records, settings) => decodeAll(await readerOf(await batchOf(records)), settings);

describe('text', () => {
  test('is UTF-8 at every length', async () => {
    const text = fc.oneof(
      fc.string({ maxLength: 60, size: 'max' }),
      fc.string({ unit: 'binary' }),
      fc.constant('\uFFFD'),
    );
    const property = fc.asyncProperty(fc.array(text, { minLength: 1 }), async (values) => {
      const messages = await decode(
        values.map((value) => ({ value })),
        { value: 'string' },
      );
      expect(messages.map(({ value }) => value)).toEqual(values);
    });
    await fc.assert(property, { seed: 1, numRuns: 300 });
  });

  test('that is not UTF-8 is refused, so that two keys never become one', async () => {
    const decoding = decode([{ key: Buffer.from([0xff]), value: '' }], { key: 'string' });
    await expect(decoding).rejects.toThrow(/key at topic 't' partition 0 offset 0: .* use 'buffer'/);
  });

  test('in headers can have any name', async () => {
    const headers = ['a', 'a', '__proto__'].map((name, n) => [name, String(n)]);
    const [message] = await decode([{ value: '', headers }], { headers: 'string' });
    expect(JSON.stringify(message.headers)).toBe('{"a":"1","__proto__":"2"}');
  });
});

test('a decoder that returns a promise without being async is told how to fix it', async () => {
  const decoding = decode([{ value: '' }], { value: () => Promise.reject(new Error('unheard')) });
  await expect(decoding).rejects.toMatchObject({
    code: 'INVALID_OPTION',
    message: expect.stringContaining('declared async'),
  });
});
